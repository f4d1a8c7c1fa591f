// Actors in another process, against the bare NATS client, and what it takes to move them. The caller, the host and the
// NATS server are three processes on loopback. The server's CPU time is not counted.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectNameServer } from 'threadtroupe';
import { bareClient, startPeer, startServer, twoProcesses } from '../contenders/nats.js';
import { expect } from '../contenders/workloads.js';
import { atLeast, atMost, milliseconds, timeCalls, under } from '../harness/measures.js';

const ACTORS = 1000;

const actorsAt = async (servers, kind) =>
  (await connectNameServer({ nats: { servers }, logLevel: 'error' })).actors(kind);

/** `add(key)` resolves to the key's new count, which is known, since no key has two calls in flight. */
function adding(calls, add) {
  const counts = new Array(ACTORS).fill(0);
  let next = 0;
  const call = async () => {
    const index = next++ % ACTORS;
    const expected = ++counts[index];
    expect(await add(`k${index}`), expected);
  };
  return () => timeCalls(calls, 100, call);
}

const callsTo = (kind, calls) => (scaled) =>
  twoProcesses('actors', 0, async (servers) => {
    const actors = await actorsAt(servers, kind);
    return adding(scaled(calls), (key) => actors.get(key).add(1));
  });

async function bareUpdates(scaled) {
  const [{ connection, SuperJSON }, { Kvm }] = [await bareClient(await startServer()), await import('@nats-io/kv')];
  const [bucket, known] = [await new Kvm(connection).create('bench'), new Map()];
  const add = async (key) => {
    const { count = 0, revision = 0 } = known.get(key) ?? {};
    const written = await bucket.put(key, SuperJSON.stringify({ count: count + 1 }), { previousSeq: revision });
    known.set(key, { count: count + 1, revision: written });
    return count + 1;
  };
  return { round: adding(scaled(10_000), add) };
}

/** Counts every message that passes through the server, while the host has that many durable actors in memory. */
const idleTraffic = (count) => (scaled) =>
  twoProcesses('actors', 0, async (servers) => {
    const ns = await connectNameServer({ nats: { servers }, logLevel: 'error' });
    const actors = await ns.actors('stored');
    await timeCalls(scaled(count), 500, (id) => actors.get(`k${id}`).add(1));
    await ns.shutdown();
    const { connection } = await bareClient(servers);
    const all = connection.subscribe('>', { callback() {} });
    const seconds = Math.max(1, scaled(6));
    return async () => {
      const before = all.getReceived();
      await sleep(1000 * seconds);
      return { value: (all.getReceived() - before) / seconds };
    };
  });

/** From the signal to one of two hosts until all actors have answered, with the default lease of 10 s. */
const handOver = (signal) => async (scaled) => {
  const servers = await startServer();
  const [leaving, staying] = await Promise.all([startPeer('actors', servers), startPeer('actors', servers)]);
  const actors = await actorsAt(servers, 'stored');
  const all = Array.from({ length: scaled(ACTORS) }, (_, id) => actors.get(`k${id}`));
  await Promise.all(all.map((actor) => actor.add(1)));
  const read = (actor) => actor.add(0).catch((error) => (signal === 'SIGKILL' ? actor.add(0) : Promise.reject(error)));
  return {
    round: () =>
      milliseconds(async () => {
        leaving.kill(signal);
        await once(leaving, 'exit');
        for (const count of await Promise.all(all.map(read))) expect(count, 1);
      }),
    close: () => staying.disconnect(),
  };
};

export default [
  {
    name: 'cluster-actors',
    title: 'Calls to 1,000 actors in another process, 100 in flight',
    unit: 'calls/s',
    sampleUnit: 'µs',
    contenders: {
      threadtroupe: callsTo('counter', 20_000),
      NATS: (scaled) =>
        twoProcesses('NATS', 0, async (servers) => {
          const { connection, SuperJSON } = await bareClient(servers);
          const ask = (key) => connection.request('add', SuperJSON.stringify({ key, amount: 1 }), { timeout: 30_000 });
          return adding(scaled(20_000), async (key) => SuperJSON.parse((await ask(key)).string()));
        }),
    },
    targets: { NATS: atLeast(1) },
  },
  {
    name: 'cluster-durable',
    title: 'Durable calls to 1,000 actors in another process, 100 in flight',
    unit: 'calls/s',
    sampleUnit: 'µs',
    // V8 is still optimizing this long path after 50,000 calls, on the cores that the calls need.
    warmUps: 10,
    parts: 4,
    contenders: { threadtroupe: callsTo('stored', 10_000), 'key-value updates': bareUpdates },
    targets: { 'key-value updates': atLeast(0.7) },
  },
  {
    name: 'cluster-idle',
    title: 'Traffic to NATS, by the number of idle actors',
    unit: 'messages/s',
    lowerIsBetter: true,
    warmUps: 0,
    mostRounds: 1,
    contenders: { '50,000 actors': idleTraffic(50_000), '100 actors': idleTraffic(100) },
    targets: { '100 actors': atMost(1.25) },
  },
  {
    name: 'cluster-leave',
    title: 'The hand-over of 500 durable actors at a shutdown',
    unit: 'ms',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 3,
    contenders: { threadtroupe: handOver('SIGTERM') },
  },
  {
    name: 'cluster-kill',
    title: 'The hand-over of 500 durable actors at a kill',
    unit: 'ms',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    contenders: { threadtroupe: handOver('SIGKILL') },
    targets: { threadtroupe: under(15_000, 'ms') },
  },
];
