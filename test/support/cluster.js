// Starts clusters on a real NATS server, with members in this process and in others.
import { once } from 'node:events';
import tap from 'tap';
import { connectNameServer, runNameServer } from 'threadtroupe';
import { serverForTest } from './name-server.js';
import { setLease, startNats } from './nats-server.js';
import { forkNode } from './processes.js';

tap.setTimeout(240_000);

/** Short enough to wait for, and long enough for a loaded machine to keep. */
export const SHORT_LEASE_MS = 2500;

const SHUTDOWN_TIMEOUT_MS = 500;

/** A name server in a new process. `run(fn, ...args)` calls `fn(scope, ...args)` there, from its text. */
async function startClusterNode(t, options) {
  const child = forkNode(new URL('../fixtures/cluster-node.js', import.meta.url), options, 'pipe');
  const calls = [];
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
  const ended = Promise.all([once(child, 'exit'), once(child.stderr, 'end')]).then(([[code]]) => {
    for (const call of calls) call.reject(new Error(`The process has ended with code ${code}: ${stderr}`));
    return { code, stderr };
  });
  child.on('message', ({ id, value, error }) =>
    error ? calls[id].reject(Object.assign(new Error(), error)) : calls[id].resolve(value),
  );
  const answer = () => new Promise((resolve, reject) => calls.push({ resolve, reject }));
  const signal = (name) => void child.kill(name);
  const kill = () => (signal('SIGKILL'), ended);
  t.teardown(kill);
  await answer();
  return {
    signal,
    kill,
    run(fn, ...args) {
      child.send({ id: calls.length, source: String(fn), args });
      return answer();
    },
    /** Has it shut down, and resolves when it has exited unaided. */
    leave: () => (child.disconnect(), ended),
  };
}

/**
 * Starts members of the cluster that `base` names, which end with the test: `join` runs a name server in this process,
 * `attach` connects one without agents, and `spawn` runs one in a new process.
 */
export function clusterMembers(t, base) {
  return {
    ...base,
    join: (options) => serverForTest(t, runNameServer, { ...base, ...options }, SHUTDOWN_TIMEOUT_MS),
    attach: (options) => serverForTest(t, connectNameServer, { ...base, ...options }, SHUTDOWN_TIMEOUT_MS),
    spawn: (options) => startClusterNode(t, { ...base, ...options }),
  };
}

/** A name server in this process, with that `nats` option. */
export const joinWith = (t, nats) => clusterMembers(t, { nats }).join();

/** Starts a NATS server. Each `cluster(t, options)` on it is a new namespace, with `lease` in milliseconds. */
export async function natsServer(parent, serverOptions) {
  const server = await startNats(parent, serverOptions);
  let count = 0;
  const cluster = async (t, { lease, namespace = `test-${++count}`, ...client } = {}) => {
    const base = { nats: { servers: server.url, ...client }, namespace };
    if (lease) await setLease(base, lease);
    return clusterMembers(t, base);
  };
  return { ...server, cluster };
}
