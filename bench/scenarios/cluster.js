// Messages and calls across a cluster, against the bare NATS client. Two processes and a NATS server run on loopback,
// with superjson on both sides. The server's CPU time is not counted.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runNameServer } from 'threadtroupe';
import { atLeast, atMost, rate, timeCalls } from '../harness/measures.js';
import { collector, Runner } from '../contenders/threadtroupe.js';
import { echoing, payloads } from '../contenders/workloads.js';

const MESSAGES = 50_000;
const CALLS = 2000;
/** The bare client has no flow control, so it waits for the server as often as a connection's default mark is reached. */
const FLUSH_EVERY = 4000;

/** Uses the one on the PATH, or else the one that the tests have unpacked. */
async function startServer() {
  const folder = mkdtempSync(`${tmpdir()}/threadtroupe-nats-`);
  const unpacked = fileURLToPath(new URL('../../.cache/debian/nats-server/usr/sbin', import.meta.url));
  const env = { ...process.env, PATH: [process.env.PATH, '/usr/sbin', unpacked].join(delimiter) };
  const server = spawn('nats-server', ['-js', '-a', '127.0.0.1', '-p', '-1', '-sd', folder], { env });
  process.on('exit', () => (server.kill('SIGKILL'), rmSync(folder, { recursive: true, force: true })));
  await once(server, 'spawn');
  let log = '';
  server.stderr.on('data', (text) => (log += text));
  while (!log.includes('Server is ready')) await once(server.stderr, 'data');
  return /client connections on (\S+)/.exec(log)[1];
}

/** Starts the server and the second process. `setUp(servers)` resolves to what runs one round. */
async function twoProcesses(contender, count, setUp) {
  const url = await startServer();
  const peer = fork(new URL('../contenders/cluster-peer.js', import.meta.url), [contender, url, String(count)]);
  await once(peer, 'message');
  const cpuMs = async () => {
    peer.send('cpu');
    const [{ user, system }] = await once(peer, 'message');
    return (user + system) / 1000;
  };
  const run = await setUp(url);
  return {
    async round() {
      const before = await cpuMs();
      return { ...(await run()), otherCpuMs: (await cpuMs()) - before };
    },
    close: () => peer.disconnect(),
  };
}

const join = (servers) => runNameServer({ nats: { servers }, logLevel: 'error' });

async function bareClient(servers) {
  const [{ connect }, { SuperJSON }] = await Promise.all([import('@nats-io/transport-node'), import('superjson')]);
  return { connection: await connect({ servers, noAsyncTraces: true }), SuperJSON };
}

async function roundTrips(count, ask) {
  const { value, samples } = await timeCalls(count, 1, echoing(ask));
  return { value: 1e6 / value, samples };
}

export default [
  {
    name: 'cluster-push',
    title: 'PUSH/PULL across two processes',
    unit: 'messages/s',
    contenders: {
      threadtroupe: (scaled, count = scaled(MESSAGES)) =>
        twoProcesses('threadtroupe', count, async (servers) => {
          const ns = await join(servers);
          const [near, far] = [await ns.runAgent('near', { base: Runner }), await ns.proxy('far')];
          const { address, collect } = await collector(ns);
          await far.consume(await near.bind('PUSH', { alias: 'out' }), address, 'small', count);
          return async () => ({
            value: await rate(count, () => Promise.all([collect(1), near.produce('small', count)])),
          });
        }),
      NATS: (scaled, count = scaled(MESSAGES)) =>
        twoProcesses('NATS', count, async (servers) => {
          const { connection, SuperJSON } = await bareClient(servers);
          const stream = async () => {
            const done = new Promise((callback) => connection.subscribe('done', { max: 1, callback }));
            for (let id = 0; id < count; id++) {
              connection.publish('stream', SuperJSON.stringify(payloads.small.make(id)));
              if (id % FLUSH_EVERY === 0) await connection.flush();
            }
            await done;
          };
          return async () => ({ value: await rate(count, stream) });
        }),
    },
    targets: { NATS: atLeast(1) },
  },
  {
    name: 'cluster-service',
    title: 'A service round trip across two processes',
    unit: 'µs',
    sampleUnit: 'µs',
    lowerIsBetter: true,
    contenders: {
      threadtroupe: (scaled) =>
        twoProcesses('threadtroupe', 0, async (servers) => {
          const service = (await join(servers)).service('far');
          return () => roundTrips(scaled(CALLS), (value) => service.echo(value));
        }),
      NATS: (scaled) =>
        twoProcesses('NATS', 0, async (servers) => {
          const { connection, SuperJSON } = await bareClient(servers);
          const ask = async (value) => {
            const reply = await connection.request('echo', SuperJSON.stringify(value), { timeout: 30_000 });
            return SuperJSON.parse(reply.string());
          };
          return () => roundTrips(scaled(CALLS), ask);
        }),
    },
    targets: { NATS: atMost(1.5) },
  },
];
