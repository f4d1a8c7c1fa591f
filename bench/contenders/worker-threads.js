// The contenders that are written by hand on node:worker_threads. `startBare(role, data)` starts a thread in one role.
import { once } from 'node:events';
import { BroadcastChannel, parentPort, Worker, workerData } from 'node:worker_threads';
import { timeCalls } from '../harness/measures.js';
import { countPrimes, echoing, payloads, readSmallItems, receiver, smallItems } from './workloads.js';

const report = (result) => parentPort.postMessage(result);

const roles = {
  producer({ port = new BroadcastChannel('bench'), payloadName, count }) {
    const { make, moved } = payloads[payloadName];
    parentPort.on('message', () => {
      for (let id = 0; id < count; id++) {
        const value = make(id);
        port.postMessage(value, moved?.(value));
      }
    });
  },
  consumer: ({ port, payloadName, count }) => port.on('message', receiver(payloadName, count, report)),
  listener({ payloadName, count }) {
    const receive = receiver(payloadName, count, report);
    new BroadcastChannel('bench').onmessage = ({ data }) => receive(data);
  },
  asker({ port, count }) {
    let answer;
    port.on('message', (value) => answer(value));
    const ask = (value) =>
      new Promise((resolve) => {
        answer = resolve;
        port.postMessage(value);
      });
    parentPort.on('message', async () => report(await timeCalls(count, 1, echoing(ask))));
  },
  echo: ({ port }) => port.on('message', (value) => port.postMessage(value)),
  primes: () => parentPort.on('message', (below) => report(countPrimes(below))),
  primesInLoop({ count, below }) {
    const all = () => Array.from({ length: count }, () => countPrimes(below));
    parentPort.on('message', () => report(all().reduce((sum, primes) => sum + primes)));
  },
  relay({ port, next }) {
    const pass = (token) =>
      token.left === 0 ? report(token.hops) : next.postMessage({ left: token.left - 1, hops: token.hops + 1 });
    port.on('message', pass);
    parentPort.on('message', pass);
  },
  async comlink() {
    const { expose } = await import('comlink');
    const { default: nodeEndpoint } = await import('comlink/dist/umd/node-adapter.js');
    expose({ echo: (value) => value }, nodeEndpoint(parentPort));
  },
  async comlinkItems({ port }) {
    const { expose, proxy } = await import('comlink');
    expose((count) => proxy(smallItems(count)), port);
  },
  async comlinkReader({ port, count }) {
    const items = (await import('comlink')).wrap(port);
    parentPort.on('message', async () => {
      const iterator = await items(count);
      report(await readSmallItems({ [Symbol.asyncIterator]: () => ({ next: () => iterator.next() }) }, count));
    });
  },
};

/** `file` is the module that has the role. */
export async function startBare(role, data = {}, file = import.meta.url) {
  const transferList = [data.port, data.next].filter(Boolean);
  const worker = new Worker(new URL(file), { workerData: { file, role, data }, transferList });
  await once(worker, 'message');
  return worker;
}

export async function nextMessage(worker) {
  return (await once(worker, 'message'))[0];
}

if (workerData?.file === import.meta.url) {
  await roles[workerData.role](workerData.data);
  report('ready');
}
