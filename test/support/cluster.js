import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import tap from 'tap';
import { connectNameServer, runNameServer } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { startNats } from './nats-server.js';
import { needTool } from './programs.js';

export { rejection } from './name-server.js';

needTool('nats-server');
tap.setTimeout(240_000);

/** Without the hooks that tap loads into every process it can reach. */
const { NODE_OPTIONS: _hooks, ...USER_ENV } = process.env;

/** Short enough to wait for, and long enough for a loaded machine to keep. */
export const SHORT_LEASE_MS = 2500;

export const until = (check) => waitFor(check, { timeout: '60s' });
/** Resolves once the name server has logged such a message `times` times. */
export const said = (seen, pattern, times = 1) =>
  until(() => seen.log.filter(({ message }) => pattern.test(message)).length >= times);
export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

async function observed(t, run, options) {
  const seen = { log: [], exit: [], agentError: [], deadLetter: [] };
  const ns = await run({ log: (record) => seen.log.push(record), ...options });
  for (const event of Object.keys(seen).slice(1)) ns.on(event, (details) => seen[event].push(details));
  t.teardown(() => ns.shutdown({ timeout: 500 }));
  return { ns, seen };
}

/** `run(fn, ...args)` calls `fn(scope, ...args)` in that process: see fixtures/cluster-node.js. It travels as text. */
async function startProcess(t, options) {
  const child = fork(new URL('../fixtures/cluster-node.js', import.meta.url), [JSON.stringify(options)], {
    env: USER_ENV,
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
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

/** Ways to start a name server with these options, which ends with the test. */
export function membersOf(t, base) {
  return {
    ...base,
    join: (options) => observed(t, runNameServer, { ...base, ...options }),
    attach: (options) => observed(t, connectNameServer, { ...base, ...options }),
    spawn: (options) => startProcess(t, { ...base, ...options }),
  };
}

/** A name server in this process, with that `nats` option. */
export const joinWith = (t, nats) => membersOf(t, { nats }).join();

/** Starts a NATS server. Each `cluster(t, options)` on it is a new namespace, with `lease` in milliseconds. */
export async function natsServer(parent, serverOptions) {
  const server = await startNats(parent, serverOptions);
  let count = 0;
  const cluster = async (t, { lease, namespace = `test-${++count}`, ...client } = {}) => {
    const base = { nats: { servers: server.url, ...client }, namespace };
    if (lease) {
      const connection = await connect(base.nats);
      await new Kvm(connection).create(`threadtroupe_names_${namespace}`, { ttl: lease });
      await connection.close();
    }
    return membersOf(t, base);
  };
  return { ...server, cluster };
}

/**
 * A way to the test's NATS server that can be cut and mended, like a network between machines. After `stall` it
 * takes connections and says nothing, like a server that is frozen; `freeze` also leaves the open ones open and unread.
 * `sent` is what clients wrote, if `records`. `passes(text, toServer)` says whether that gets through, or what does instead.
 */
export async function cable(t, url, { records = false } = {}) {
  const sockets = new Set();
  let state = 'whole';
  const server = createServer((near) => {
    line.connections++;
    if (state === 'cut') return near.destroy();
    sockets.add(near.on('error', () => {}).on('close', () => sockets.delete(near)));
    if (state === 'stalled') return void near.resume();
    const far = createConnection(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('close', () => (sockets.delete(from), to.destroy()));
      from.on('data', (bytes) => {
        if (records && from === near) line.sent += bytes.toString('latin1');
        const passed = line.passes?.(bytes.toString('latin1'), from === near) ?? true;
        if (passed) to.write(passed === true ? bytes : passed, 'latin1');
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    state = 'cut';
    for (const socket of sockets) socket.destroy();
  };
  const stall = () => (cut(), sockets.clear(), (state = 'stalled'));
  const freeze = () => {
    state = 'stalled';
    for (const socket of sockets) socket.pause();
  };
  t.teardown(() => (cut(), server.close()));
  const host = `127.0.0.1:${server.address().port}`;
  const mend = () => (state = 'whole');
  const line = { nats: { servers: host }, host, cut, mend, stall, freeze, sockets, sent: '', connections: 0 };
  return line;
}
