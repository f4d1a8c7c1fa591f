// Actors beside nact's: their weight, their calls, and how both change from thousands to a million.
import { Agent } from 'threadtroupe';
import { atLeast, atMost, milliseconds, rate, residentKiB, timeCalls, under } from '../harness/measures.js';
import { runKinds } from '../contenders/actors.js';
import { plainCalls } from '../contenders/floors.js';
import { strictServer } from '../contenders/threadtroupe.js';
import { nextMessage, startBare } from '../contenders/worker-threads.js';
import { BRANCHES, countPrimes, DRIVERS, expect, scattered } from '../contenders/workloads.js';

const nact = () => import('../contenders/nact.js');

/** Counting the primes below this takes about 100 µs. */
const PRIMES_BELOW = 4000;
const COMPUTED_TURNS = 4000;
/** Splitting a round into parts scales all work down, so a number of actors is scaled up by as much. */
const PARTS = 4;

/** A whole number for each driver. */
const evenly = (count) => Math.ceil(count / DRIVERS) * DRIVERS;

async function activate({ counters, drivers }, total) {
  await Promise.all(drivers.map((driver) => driver.activate(total)));
  expect(await counters.count(), total);
}

/** Of the `active` actors, `called` get the calls. They lie evenly among the others. */
const callsAmong =
  (active, called = active) =>
  async (scaled) => {
    const { counters, drivers } = await runKinds(1);
    const [total, calls] = [evenly(scaled(active)), evenly(scaled(200_000))];
    await Promise.all(drivers.map((driver) => driver.adopt(total, active / called)));
    expect(await counters.count(), total);
    return { round: () => rate(calls, () => Promise.all(drivers.map((driver) => driver.drive(calls / DRIVERS)))) };
  };

/** Makes a new reference for each call, as a server does for each request. */
const callsByKey = (active) => async (scaled) => {
  const [kinds, total] = [await runKinds(1), scaled(active)];
  await activate(kinds, total);
  const counts = new Int32Array(total).fill(1);
  let made = 0;
  const call = async () => {
    const id = scattered(++made, total);
    const expected = ++counts[id];
    expect(await kinds.counters.get(`c${id}`).add(1), expected);
  };
  return { round: () => timeCalls(scaled(100_000), DRIVERS, call) };
};

const callsToObjects = (objects) => (scaled) => {
  const [drive, calls] = [plainCalls(scaled(objects)), evenly(scaled(400_000))];
  return { round: async () => ((await milliseconds(() => drive(calls))) * 1e6) / calls };
};

const ringOf = (hops, send) => ({ round: () => rate(hops, async () => expect(await send(hops), hops)) });

/** Each leaf gives its number. `--scale` goes to the nearest full tree. */
function treeOf(wanted, sum) {
  const leaves = BRANCHES ** Math.round(Math.log(wanted) / Math.log(BRANCHES));
  return { round: () => milliseconds(async () => expect(await sum(leaves), (leaves * (leaves - 1)) / 2)) };
}

const skynet = (leaves) => async (scaled) => {
  const { drivers } = await runKinds(1);
  return treeOf(scaled(leaves), (count) => drivers[0].tree(count));
};

function computing(turns, ask) {
  const primes = countPrimes(PRIMES_BELOW);
  return { round: () => timeCalls(turns, DRIVERS, async (id) => expect(await ask(id % 1000, PRIMES_BELOW), primes)) };
}

/** Adds to each of `targets` in turn. They take calls in order, so the answer to each is known. */
function adding(calls, targets) {
  const counts = targets.map(() => 0);
  const call = async (id) => {
    const expected = ++counts[id % targets.length];
    expect(await targets[id % targets.length].add(1), expected);
  };
  return { round: () => timeCalls(calls, DRIVERS, call) };
}

export class CountingAgent extends Agent {
  static module = import.meta.url;
  state = { count: 0 };

  add(amount) {
    return (this.state.count += amount);
  }
}

export default [
  {
    name: 'actor-heap',
    title: 'Heap for each of 100,000 idle actors with a counter',
    unit: 'B',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    contenders: {
      threadtroupe: (scaled) => ({
        async round() {
          const [kinds, total] = [await runKinds(1), scaled(100_000)];
          const before = await kinds.drivers[0].heapUsed();
          await activate(kinds, total);
          return ((await kinds.drivers[0].heapUsed()) - before) / total;
        },
      }),
      nact: (scaled) => ({
        async round() {
          const [{ add, spawnCounter }, total] = [await nact(), scaled(100_000)];
          const heapUsed = () => (globalThis.gc(), process.memoryUsage().heapUsed);
          const before = heapUsed();
          await timeCalls(total, DRIVERS, async (id) => expect(await add(spawnCounter(id), 1), 1));
          return (heapUsed() - before) / total;
        },
      }),
    },
    targets: { threadtroupe: under(600, 'B') },
  },
  {
    name: 'actor-million',
    title: 'Resident memory of a process with a million idle actors',
    unit: 'MiB',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    contenders: {
      threadtroupe: (scaled) => ({
        async round() {
          await activate(await runKinds(1), scaled(1_000_000));
          return residentKiB() / 1024;
        },
      }),
    },
    targets: { threadtroupe: under(1024, 'MiB') },
  },
  {
    name: 'actor-calls',
    title: 'Calls between 10,000 actors, 100 in flight, one thread',
    unit: 'calls/s',
    contenders: {
      threadtroupe: callsAmong(10_000),
      async nact(scaled) {
        const [total, calls] = [evenly(scaled(10_000)), evenly(scaled(200_000))];
        const drive = (await nact()).spawnDrivers(total);
        await drive(total / DRIVERS);
        return { round: () => rate(calls, () => drive(calls / DRIVERS)) };
      },
    },
    targets: { nact: atLeast(2) },
  },
  {
    name: 'actor-scale',
    title: 'Calls to all actors in turn, by how many there are',
    unit: 'calls/s',
    parts: PARTS,
    contenders: { '1,000,000 actors': callsAmong(PARTS * 1_000_000), '10,000 actors': callsAmong(PARTS * 10_000) },
    targets: { '10,000 actors': atLeast(0.85) },
  },
  {
    name: 'actor-others',
    title: 'Calls to 10,000 actors, by how many others are active',
    unit: 'calls/s',
    parts: PARTS,
    contenders: {
      '990,000 others': callsAmong(PARTS * 1_000_000, PARTS * 10_000),
      'no others': callsAmong(PARTS * 10_000),
    },
    targets: { 'no others': atLeast(0.85) },
  },
  {
    name: 'actor-scattered',
    title: 'Calls from the host to keys in no order, by how many actors there are',
    unit: 'calls/s',
    sampleUnit: 'µs',
    parts: PARTS,
    contenders: { '1,000,000 actors': callsByKey(PARTS * 1_000_000), '10,000 actors': callsByKey(PARTS * 10_000) },
    targets: { '10,000 actors': atLeast(0.85) },
  },
  {
    name: 'actor-floor',
    title: 'A call to plain objects in no order, with no library, by how many there are',
    unit: 'ns',
    lowerIsBetter: true,
    parts: PARTS,
    contenders: {
      '1,000,000 objects': callsToObjects(PARTS * 1_000_000),
      '10,000 objects': callsToObjects(PARTS * 10_000),
    },
  },
  {
    name: 'actor-ring',
    title: 'A token round a ring of 1,000 actors, one thread',
    unit: 'hops/s',
    parts: 4,
    contenders: {
      async threadtroupe(scaled) {
        const { drivers } = await runKinds(1);
        return ringOf(scaled(300_000), (hops) => drivers[0].ring(hops));
      },
      nact: async (scaled) => ringOf(scaled(300_000), (await nact()).spawnRing()),
    },
    targets: { nact: atLeast(4) },
  },
  {
    name: 'actor-skynet',
    title: 'Skynet: a tree of actors with 100,000 leaves, summed, one thread',
    unit: 'ms',
    lowerIsBetter: true,
    fresh: true,
    contenders: {
      threadtroupe: skynet(100_000),
      nact: async (scaled) => treeOf(scaled(100_000), (await nact()).sumTree),
    },
    targets: { nact: atMost(0.33) },
  },
  {
    name: 'actor-large-tree',
    title: 'Skynet, by the number of leaves',
    unit: 'ms',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    contenders: { '1,000,000 leaves': skynet(1_000_000), '100,000 leaves': skynet(100_000) },
    targets: { '100,000 leaves': atMost(12) },
  },
  {
    name: 'actor-compute',
    title: 'Turns of 100 µs of computing in 1,000 actors, two threads',
    unit: 'turns/s',
    parts: 4,
    sampleUnit: 'µs',
    contenders: {
      async threadtroupe(scaled) {
        const { counters } = await runKinds(2);
        const actors = Array.from({ length: 1000 }, (_, id) => counters.get(`c${id}`));
        return computing(scaled(COMPUTED_TURNS), (id, below) => actors[id].countPrimes(below));
      },
      async nact(scaled) {
        const { askForPrimes, spawnCounter } = await nact();
        const actors = Array.from({ length: 1000 }, (_, id) => spawnCounter(id));
        return computing(scaled(COMPUTED_TURNS), (id, below) => askForPrimes(actors[id], below));
      },
      // The most that the two cores can do.
      async 'two threads, no calls'(scaled) {
        const data = { count: Math.ceil(scaled(COMPUTED_TURNS) / 2), below: PRIMES_BELOW };
        const workers = await Promise.all([1, 2].map(() => startBare('primesInLoop', data)));
        const work = async (worker) => {
          worker.postMessage('go');
          expect(await nextMessage(worker), data.count * countPrimes(PRIMES_BELOW));
        };
        return { round: () => rate(2 * data.count, () => Promise.all(workers.map(work))) };
      },
    },
    targets: { nact: atLeast(1.7) },
  },
  {
    name: 'actor-host',
    title: 'Calls from the host to 10,000 actors, 100 in flight, one thread',
    unit: 'calls/s',
    sampleUnit: 'µs',
    contenders: {
      async actors(scaled) {
        const { counters } = await runKinds(1);
        const actors = Array.from({ length: scaled(10_000) }, (_, id) => counters.get(`c${id}`));
        return adding(scaled(100_000), actors);
      },
      async "an agent's proxy"(scaled) {
        const ns = await strictServer();
        return adding(scaled(100_000), [await ns.runAgent(undefined, { base: CountingAgent })]);
      },
    },
    targets: { "an agent's proxy": atLeast(0.8) },
  },
];
