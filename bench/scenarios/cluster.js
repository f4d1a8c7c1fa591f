// Messages and calls across a cluster, against the bare NATS client. Two processes and a NATS server run on loopback,
// with superjson on both sides. The server's CPU time is not counted.
import { runNameServer } from 'threadtroupe';
import { atLeast, atMost, rate, timeCalls } from '../harness/measures.js';
import { bareClient, twoProcesses } from '../contenders/nats.js';
import { collector, Runner } from '../contenders/threadtroupe.js';
import { echoing, payloads } from '../contenders/workloads.js';

const MESSAGES = 50_000;
const CALLS = 2000;
/** The bare client has no flow control, so it waits for the server as often as a connection's default mark is reached. */
const FLUSH_EVERY = 4000;

const join = (servers) => runNameServer({ nats: { servers }, logLevel: 'error' });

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
