// Round trips (requests, service calls, proxy calls and pool tasks) against postMessage, ZeroMQ, Comlink and piscina.
import { MessageChannel } from 'node:worker_threads';
import { atLeast, timeCalls } from '../harness/measures.js';
import { Runner, strictServer } from '../contenders/threadtroupe.js';
import { nextMessage, startBare } from '../contenders/worker-threads.js';
import { countPrimes, echoing, expect } from '../contenders/workloads.js';
import { zeromqRequests } from '../contenders/zeromq.js';

const common = { unit: 'calls/s', sampleUnit: 'µs', parts: 4 };
const REQUESTS = 20_000;

const requestContenders = {
  async threadtroupe(scaled) {
    const ns = await strictServer();
    const asker = await ns.runAgent('asker', { base: Runner });
    const replier = await ns.runAgent('replier', { base: Runner });
    await asker.connect(await replier.bind('REP', { handler: 'echo' }), { alias: 'out' });
    return { round: () => asker.ask(scaled(REQUESTS)) };
  },
  async postMessage(scaled) {
    const { port1, port2 } = new MessageChannel();
    await startBare('echo', { port: port2 });
    const asker = await startBare('asker', { port: port1, count: scaled(REQUESTS) });
    return {
      round() {
        asker.postMessage('go');
        return nextMessage(asker);
      },
    };
  },
};

async function startPiscina(threads) {
  const { Piscina } = await import('piscina');
  const filename = new URL('../contenders/piscina-tasks.js', import.meta.url).href;
  return new Piscina({ filename, minThreads: threads, maxThreads: threads });
}

/** Each gives a function that the host calls to have a value echoed by one other thread. */
const echoes = {
  async proxy() {
    const agent = await (await strictServer()).runAgent('echo', { base: Runner });
    return (value) => agent.echo(value);
  },
  async service() {
    const ns = await strictServer();
    await ns.runAgent('echo', { base: Runner });
    const client = ns.service('echo');
    return (value) => client.echo(value);
  },
  async Comlink() {
    const { wrap } = await import('comlink');
    const { default: nodeEndpoint } = await import('comlink/dist/umd/node-adapter.js');
    const remote = wrap(nodeEndpoint(await startBare('comlink')));
    return (value) => remote.echo(value);
  },
  async piscina() {
    const pool = await startPiscina(1);
    return (value) => pool.run(value, { name: 'echo' });
  },
};

function hostCalls(name, title, ours, inFlight, count, targets) {
  const contender = (which) => async (scaled) => {
    const call = echoing(await echoes[which]());
    return { round: () => timeCalls(scaled(count), inFlight, call) };
  };
  const peers = Object.fromEntries(Object.keys(targets).map((peer) => [peer, contender(peer)]));
  return { ...common, name, title, contenders: { threadtroupe: contender(ours), ...peers }, targets };
}

function shortTasks(count, run) {
  const [below, primes] = [2000, countPrimes(2000)];
  return { round: () => timeCalls(count, 100, async () => expect(await run(below), primes)) };
}

export default [
  {
    ...common,
    name: 'request',
    title: 'REQ/REP, one at a time',
    contenders: { ...requestContenders, zeromq: (scaled) => zeromqRequests(scaled(REQUESTS / 5)) },
    targets: { postMessage: atLeast(5) },
  },
  {
    ...common,
    name: 'request-pinned',
    title: 'REQ/REP, pinned to one core',
    pinned: true,
    contenders: requestContenders,
    targets: { postMessage: atLeast(1) },
  },
  hostCalls('service', 'Service calls, 100 in flight', 'service', 100, 30_000, { Comlink: atLeast(5) }),
  hostCalls('proxy-many', 'Proxy calls, 100 in flight', 'proxy', 100, 30_000, {
    Comlink: atLeast(6),
    piscina: atLeast(1),
  }),
  hostCalls('proxy-single', 'Proxy calls, one at a time', 'proxy', 1, 8000, { Comlink: atLeast(1) }),
  {
    ...common,
    name: 'pool',
    title: 'Short CPU-bound tasks on a pool of 2',
    contenders: {
      async threadtroupe(scaled) {
        const pool = await (await strictServer()).runPool('primes', { base: Runner, size: 2 });
        return shortTasks(scaled(10_000), (below) => pool.countPrimes(below));
      },
      async piscina(scaled) {
        const pool = await startPiscina(2);
        return shortTasks(scaled(10_000), (below) => pool.run(below, { name: 'countPrimes' }));
      },
    },
    targets: { piscina: atLeast(1.2) },
  },
];
