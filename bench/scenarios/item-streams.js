// `stream()` between two agents, against PUSH/PULL and an async iterator proxied by Comlink; and its memory.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { stream } from 'threadtroupe';
import { atLeast, atMost, lastingMiB, rate } from '../harness/measures.js';
import { Runner, strictServer } from '../contenders/threadtroupe.js';
import { nextMessage, startBare } from '../contenders/worker-threads.js';
import { check, expect, payloads } from '../contenders/workloads.js';
import { oneWay } from './streams.js';

/** As many messages as a PUSH may be ahead of its PULL by default. */
const PUSH_HIGH_WATER_MARK = 4000;

async function ours(highWaterMark, count) {
  const ns = await strictServer();
  const [producer, consumer] = await Promise.all([1, 2].map(() => ns.runAgent(undefined, { base: Runner })));
  return { round: () => rate(count, () => consumer.readItems(producer, highWaterMark, count)) };
}

async function comlink(count) {
  const { port1, port2 } = new MessageChannel();
  await startBare('comlinkItems', { port: port1 });
  const reader = await startBare('comlinkReader', { port: port2, count });
  return { round: () => rate(count, () => (reader.postMessage('go'), nextMessage(reader))) };
}

/** Peak resident memory in one fifth of a stream whose consumer gives up the thread after every few items. */
const peakIn = (fifth) => (scaled) => ({
  async round() {
    const ns = await strictServer();
    const producer = await ns.runAgent(undefined, { base: Runner });
    const each = Math.ceil(scaled(10_000_000) / 5);
    let [id, peak] = [0, 0];
    for await (const item of stream(producer, { highWaterMark: 256 }).items(each * fifth)) {
      check(payloads.small, item, id);
      if (id % 4 === 0) await nextTurn();
      if (id >= each * (fifth - 1) && (peak === 0 || id % 10_000 === 0)) peak = Math.max(peak, lastingMiB());
      id++;
    }
    expect(id, each * fifth);
    await ns.shutdown();
    return peak;
  },
});

export default [
  {
    name: 'stream-small',
    title: 'stream(), small object, 4,000 ahead as with PUSH/PULL',
    unit: 'items/s',
    parts: 4,
    contenders: {
      threadtroupe: (scaled) => ours(PUSH_HIGH_WATER_MARK, scaled(200_000)),
      'PUSH/PULL': (scaled) => oneWay('PUSH', 1, 'small', scaled(200_000)),
      Comlink: (scaled) => comlink(scaled(10_000)),
    },
    targets: { 'PUSH/PULL': atLeast(0.5), Comlink: atLeast(3) },
  },
  {
    name: 'stream-default',
    title: 'stream(), small object, 16 ahead as by default',
    unit: 'items/s',
    parts: 4,
    contenders: {
      threadtroupe: (scaled) => ours(undefined, scaled(200_000)),
      'PUSH/PULL': (scaled) => oneWay('PUSH', 1, 'small', scaled(200_000)),
      Comlink: (scaled) => comlink(scaled(10_000)),
    },
    targets: { 'PUSH/PULL': atLeast(0.5), Comlink: atLeast(3) },
  },
  {
    name: 'stream-memory',
    title: 'Resident memory over a stream of 10,000,000 items to a slow consumer',
    unit: 'MiB',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    timeout: 900_000,
    contenders: { 'last fifth': peakIn(5), 'second fifth': peakIn(2) },
    targets: { 'second fifth': atMost(1.15) },
  },
];
