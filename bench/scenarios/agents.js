// What agents cost against plain workers: starting, idling, sharing jobs, passing a message round, and connecting.
import { setTimeout as pause } from 'node:timers/promises';
import { MessageChannel, Worker } from 'node:worker_threads';
import { atLeast, atMost, milliseconds, rate, residentKiB, under } from '../harness/measures.js';
import { wakeUps } from '../contenders/floors.js';
import { collector, Runner, strictServer } from '../contenders/threadtroupe.js';
import { nextMessage, startBare } from '../contenders/worker-threads.js';
import { countPrimes, expect } from '../contenders/workloads.js';

async function times(count, make) {
  const made = [];
  while (made.length < count) made.push(await make(made.length));
  return made;
}

/** Each gives a function that starts a thread, has one answer from it, and returns what ends it. */
const starters = {
  async threadtroupe() {
    const ns = await strictServer();
    return async () => {
      const agent = await ns.runAgent();
      expect(await agent.ping(), 'pong');
      return () => agent.kill();
    };
  },
  Worker: () => async () => {
    const worker = new Worker(new URL('../contenders/idle-worker.cjs', import.meta.url));
    await nextMessage(worker);
    worker.postMessage('ping');
    expect(await nextMessage(worker), 'ping');
    return () => worker.terminate();
  },
};

function withStarters(measure) {
  const contender = (prepare) => async (scaled) => {
    const start = await prepare();
    return { round: () => measure(start, scaled) };
  };
  return Object.fromEntries(Object.entries(starters).map(([name, prepare]) => [name, contender(prepare)]));
}

async function startTime(start, scaled) {
  const samples = await times(scaled(8), async () => {
    let end;
    const ms = await milliseconds(async () => (end = await start()));
    await end();
    return ms;
  });
  return { value: samples.reduce((sum, ms) => sum + ms) / samples.length, samples };
}

async function idleMemory(start, scaled) {
  await start();
  const before = residentKiB();
  const { length } = await times(scaled(20), start);
  return (residentKiB() - before) / length / 1024;
}

/** V8 tidies a thread's heap some seconds after it falls idle, which is a cost of starting and not of idling. */
async function idleCpu(start, scaled) {
  await times(scaled(50), start);
  await pause(scaled(15_000));
  const before = process.cpuUsage();
  const ms = await milliseconds(() => pause(scaled(5000)));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 10 / ms;
}

const JOB = 30_000;

function jobRound(count, run) {
  const primes = countPrimes(JOB);
  return {
    round: () => rate(count, async () => expect((await run()).filter((each) => each === primes).length, count)),
  };
}

/** Without `prefetch`, all jobs are dealt at once. With 1, a thread gets its next job when it has done the last. */
const jobContenders = (prefetch) => ({
  async threadtroupe(scaled) {
    const [ns, count] = [await strictServer(), scaled(600)];
    const { address: results, collect } = await collector(ns);
    const jobs = await ns.host.bind('PUSH', { alias: 'jobs' });
    await times(2, async () => {
      const worker = await ns.runAgent(undefined, { base: Runner });
      await worker.connect(results, { alias: 'results' });
      await worker.connect(jobs, {
        prefetch,
        handler: (agent, below) => agent.send('results', agent.countPrimes(below)),
      });
    });
    return jobRound(
      count,
      async () => (await Promise.all([collect(count), times(count, () => ns.host.send('jobs', JOB))]))[0],
    );
  },
  async Worker(scaled) {
    const [workers, count] = [await times(2, () => startBare('primes')), scaled(600)];
    return jobRound(count, async () => {
      const results = [];
      let left = count;
      const deal = (worker) => left-- > 0 && worker.postMessage(JOB);
      await new Promise((resolve) => {
        for (const worker of workers) {
          worker.removeAllListeners('message').on('message', (result) => {
            if (results.push(result) === count) resolve();
            deal(worker);
          });
        }
        for (let held = 0; held < (prefetch ?? count); held++) workers.forEach(deal);
      });
      return results;
    });
  },
});

const RING = 50;

const ringContenders = {
  async threadtroupe(scaled) {
    const [ns, hops] = [await strictServer(), scaled(400) * RING];
    const { address: finish, collect } = await collector(ns);
    const handler = (agent, { left, hops }) =>
      left === 0 ? agent.send('finish', hops) : agent.send('next', { left: left - 1, hops: hops + 1 });
    const agents = await times(RING, () => ns.runAgent());
    const inboxes = await Promise.all(agents.map((agent) => agent.bind('PULL', { handler })));
    await Promise.all(agents.map((agent, index) => agent.connect(inboxes[(index + 1) % RING], { alias: 'next' })));
    await agents[0].connect(finish, { alias: 'finish' });
    await ns.host.connect(inboxes[0], { alias: 'start' });
    const lap = () => Promise.all([collect(1), ns.host.send('start', { left: hops, hops: 0 })]);
    return { round: () => rate(hops, async () => expect((await lap())[0][0], hops)) };
  },
  async postMessage(scaled) {
    const hops = scaled(400) * RING;
    const channels = await times(RING, () => new MessageChannel());
    const [first] = await times(RING, (at) =>
      startBare('relay', { port: channels[at].port2, next: channels[(at + 1) % RING].port1 }),
    );
    const lap = () => {
      first.postMessage({ left: hops, hops: 0 });
      return nextMessage(first);
    };
    return { round: () => rate(hops, async () => expect(await lap(), hops)) };
  },
  async 'floor: wake-ups alone'(scaled) {
    const hops = scaled(400) * RING;
    const lap = await wakeUps(RING, hops);
    return { round: () => rate(hops, lap) };
  },
};

/** Two agents open `count` connections between them, and use each once. A first hundred warms them up. */
function connections(pick) {
  const contender = (usual) => async (scaled) => {
    const ns = await strictServer();
    const [asker, replier] = await times(2, () => ns.runAgent());
    const open = async (id) => {
      const address = await asker.connect(await replier.bind('REP', { handler: (_agent, value) => value }));
      expect(await asker.sendRecv(address, id), id);
    };
    const collect = () => Promise.all([asker, replier].map((agent) => agent.executeFunction(() => globalThis.gc())));
    await times(scaled(100), open);
    return {
      async round() {
        const count = scaled(usual);
        await collect();
        const before = residentKiB();
        const ms = await milliseconds(() => times(count, open));
        await collect();
        return pick({ ms, kib: residentKiB() - before }) / count;
      },
    };
  };
  return {
    lowerIsBetter: true,
    fresh: true,
    contenders: { '1,000 connections': contender(1000), '100 connections': contender(100) },
    targets: { '100 connections': atMost(1.25) },
  };
}

export default [
  {
    name: 'start',
    title: 'Time to start an agent',
    unit: 'ms',
    sampleUnit: 'ms',
    lowerIsBetter: true,
    contenders: withStarters(startTime),
    targets: { Worker: atMost(1.5) },
  },
  {
    name: 'idle-memory',
    title: 'Memory of an idle agent',
    unit: 'MiB',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 3,
    contenders: withStarters(idleMemory),
    targets: { Worker: atMost(1.4) },
  },
  {
    name: 'idle-cpu',
    title: 'CPU of 50 idle agents',
    unit: '% of a core',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    contenders: withStarters(idleCpu),
    targets: { threadtroupe: under(1, '%') },
  },
  {
    name: 'jobs',
    title: 'CPU-bound jobs on 2 pullers',
    unit: 'jobs/s',
    parts: 4,
    contenders: jobContenders(),
    targets: { Worker: atLeast(0.95) },
  },
  {
    name: 'jobs-prefetch',
    title: 'The same, one job at a time for each',
    unit: 'jobs/s',
    parts: 4,
    contenders: jobContenders(1),
  },
  {
    name: 'ring',
    title: 'A token ring of 50 agents',
    unit: 'hops/s',
    contenders: ringContenders,
    targets: { postMessage: atLeast(1) },
  },
  {
    name: 'connections-time',
    title: 'Time for each of 1,000 connections',
    unit: 'ms each',
    ...connections(({ ms }) => ms),
  },
  {
    name: 'connections-memory',
    title: 'Memory for each of 1,000 connections',
    unit: 'KiB each',
    ...connections(({ kib }) => kib),
  },
];
