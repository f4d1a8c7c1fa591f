import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { AgentError } from 'threadtroupe';
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { Puppet } from '../fixtures/recording-agent.js';
import { rejection, virtualServer } from './name-server.js';

/** Long enough for any machine; a test that passes never waits for it. */
export const PATIENT = { timeout: 60_000 };

export const range = (count) => Array.from({ length: count }, (_, index) => index);

export const sharedInts = (count = 1) => new Int32Array(new SharedArrayBuffer(4 * count));

export const puppet = (ns, name, options) => ns.runAgent(name, { base: Puppet, ...options });

/**
 * A name server with a puppet for each name, shared by the subtests of `t`. After each of them the endpoints are
 * closed and the records emptied.
 */
export async function troupe(t, names, server = virtualServer) {
  const { ns, seen } = await server(t);
  const agents = await Promise.all(names.map((name) => puppet(ns, name)));
  t.afterEach(async () => {
    await Promise.all(agents.map((agent) => agent.unsafe.release()));
    await Promise.all([ns.host, ...agents].map((owner) => owner.closeAll({ linger: 0 })));
    await Promise.all(agents.map((agent) => agent.setAttr({ received: [], errors: [] })));
    await ns.settle?.(PATIENT);
    for (const list of Object.values(seen)) list.length = 0;
  });
  const settle = () => ns.settle(PATIENT);
  return { ns, seen, settle, ...Object.fromEntries(names.map((name, index) => [name, agents[index]])) };
}

/** Resolves when the puppet is in `count` holds. */
export const held = (agent, count = 1) => waitForAttr(agent, 'holding', (holding) => holding === count, PATIENT);

/** Keeps a puppet in a turn until the function that this resolves to is called. */
export async function hold(agent) {
  await agent.oneway.hold();
  await held(agent);
  return () => agent.unsafe.release();
}

/** Resolves when the puppet's thread is stuck in a loop. */
export async function spin(agent) {
  const flags = sharedInts();
  await agent.oneway.spin(flags);
  await waitFor(() => Atomics.load(flags, 0), PATIENT);
}

/** Resolves to what the puppet has recorded, once that is `count` messages or more. */
export const received = (agent, count) => waitForAttr(agent, 'received', (all) => all.length >= count, PATIENT);

/** Asserts that the call rejects with an `AgentError` of this code, whose message has each of `parts`. */
export async function refused(t, call, code, ...parts) {
  t.currentAssert = refused;
  const error = await rejection(call);
  const missing = parts.filter((part) => !String(error?.message).includes(part));
  const found = { ours: error instanceof AgentError, code: error?.code, missing };
  t.strictSame(found, { ours: true, code, missing: [] }, `${code}: ${error?.message}`);
  return error;
}

/** A function that says whether the promise has settled yet. */
export function watching(promise) {
  let settled = false;
  const note = () => (settled = true);
  promise.then(note, note);
  return () => settled;
}

/** Runs Node in a process of its own, and resolves to how it ended. `started` is given the child. */
export function runNode(args, { started, env } = {}) {
  const options = { cwd: fileURLToPath(new URL('../fixtures', import.meta.url)), env, killSignal: 'SIGKILL' };
  return new Promise((resolve) => {
    const child = execFile(process.execPath, args, { ...options, timeout: 200_000 }, (_error, stdout, stderr) =>
      resolve({ code: child.exitCode, signal: child.signalCode, stdout, stderr }),
    );
    started?.(child);
  });
}

/** Runs the text of `main` as a program. It is given the package's exports, and `Puppet`. */
export function runProgram(main, { flags = [], ...options } = {}) {
  const source = `await (${main})({ ...(await import('threadtroupe')), ...(await import('./recording-agent.js')) })`;
  return runNode([...flags, '--input-type=module', '--eval', source], options);
}
