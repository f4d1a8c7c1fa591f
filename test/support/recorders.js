// Starts agents of the class `Recorder`, and steers them: holds one in a turn, or waits for what it has received.
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { Recorder } from '../fixtures/recorder.js';
import { sharedInts } from './data.js';
import { virtualServer } from './name-server.js';
import { LONG_TIMEOUT } from './waiting.js';

/** Starts a `Recorder`. */
export const runRecorder = (ns, name, options) => ns.runAgent(name, { base: Recorder, ...options });

/**
 * A name server with a recorder for each name, shared by the subtests of `t`. After each of them the endpoints are
 * closed and the records emptied.
 */
export async function sharedRecorders(t, names, server = virtualServer) {
  const { ns, seen } = await server(t);
  const agents = await Promise.all(names.map((name) => runRecorder(ns, name)));
  t.afterEach(async () => {
    await Promise.all(agents.map((agent) => agent.unsafe.release()));
    await Promise.all([ns.host, ...agents].map((owner) => owner.closeAll({ linger: 0 })));
    await Promise.all(agents.map((agent) => agent.setAttr({ received: [], errors: [] })));
    await ns.settle?.(LONG_TIMEOUT);
    for (const list of Object.values(seen)) list.length = 0;
  });
  const settle = () => ns.settle(LONG_TIMEOUT);
  return { ns, seen, settle, ...Object.fromEntries(names.map((name, index) => [name, agents[index]])) };
}

/** Resolves when the recorder is in `count` holds. */
export const waitForHolds = (agent, count = 1) =>
  waitForAttr(agent, 'holding', (holding) => holding === count, LONG_TIMEOUT);

/** Keeps a recorder in a turn until the function that this resolves to is called. */
export async function hold(agent) {
  await agent.oneway.hold();
  await waitForHolds(agent);
  return () => agent.unsafe.release();
}

/** Resolves when the recorder's thread is stuck in a loop. */
export async function spin(agent) {
  const flags = sharedInts();
  await agent.oneway.spin(flags);
  await waitFor(() => Atomics.load(flags, 0), LONG_TIMEOUT);
}

/** Resolves to what the recorder has recorded, once that is `count` messages or more. */
export const waitForRecorded = (agent, count) =>
  waitForAttr(agent, 'received', (all) => all.length >= count, LONG_TIMEOUT);
