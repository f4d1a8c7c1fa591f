import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import tap from 'tap';
import { connectNameServer, runNameServer } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { startNats } from '../support/nats-server.js';
import { needTool } from '../support/tools.js';

export { rejection } from '../support/server.js';

needTool('nats-server');
tap.setTimeout(240_000);

/** Without the hooks that tap loads into every process it can reach. */
const { NODE_OPTIONS: _hooks, ...USER_ENV } = process.env;

/** Short enough to wait for, and long enough for a loaded machine to keep. */
export const SHORT_LEASE_MS = 2500;

export const until = (check) => waitFor(check, { timeout: '60s' });
export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

async function observed(t, run, options) {
  const seen = { log: [], exit: [], agentError: [], deadLetter: [] };
  const ns = await run({ log: (record) => seen.log.push(record), ...options });
  for (const event of Object.keys(seen).slice(1)) ns.on(event, (details) => seen[event].push(details));
  t.teardown(() => ns.shutdown({ timeout: 500 }));
  return { ns, seen };
}

/** `run(fn, ...args)` calls `fn(scope, ...args)` in that process: see process.js. It travels as text. */
async function startProcess(t, options) {
  const child = fork(new URL('process.js', import.meta.url), [JSON.stringify(options)], {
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
    return {
      ...base,
      join: (options) => observed(t, runNameServer, { ...base, ...options }),
      attach: (options) => observed(t, connectNameServer, { ...base, ...options }),
      spawn: (options) => startProcess(t, { ...base, ...options }),
    };
  };
  return { ...server, cluster };
}

/**
 * A way to the test's NATS server that can be cut and mended, like a network between machines. After `stall` it
 * takes connections and says nothing, like a server that is frozen.
 */
export async function cable(t, url) {
  const sockets = new Set();
  let whole = true;
  let stalled = false;
  const server = createServer((near) => {
    if (stalled) return void sockets.add(near.on('error', () => {}).on('close', () => sockets.delete(near)));
    if (!whole) return near.destroy();
    const far = createConnection(Number(new URL(url).port), '127.0.0.1');
    for (const socket of [near, far]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {}).on('close', () => (sockets.delete(socket), near.destroy(), far.destroy()));
    }
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    whole = false;
    for (const socket of sockets) socket.destroy();
  };
  const stall = () => (cut(), sockets.clear(), (stalled = true));
  t.teardown(() => (cut(), server.close()));
  return { nats: { servers: `127.0.0.1:${server.address().port}` }, cut, mend: () => (whole = true), stall, sockets };
}
