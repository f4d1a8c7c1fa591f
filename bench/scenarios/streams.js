// One-way throughput of PUSH/PULL and PUB/SUB, against postMessage, BroadcastChannel and ZeroMQ.
import { MessageChannel } from 'node:worker_threads';
import { atLeast, rate } from '../harness/measures.js';
import { boundedBuffers, textCopies } from '../contenders/floors.js';
import { collector, Runner, strictServer } from '../contenders/threadtroupe.js';
import { nextMessage, startBare } from '../contenders/worker-threads.js';
import { zeromqStream } from '../contenders/zeromq.js';

export async function oneWay(kind, receivers, payloadName, count, ns = undefined) {
  ns ??= await strictServer();
  const { address: reports, collect } = await collector(ns);
  const producer = await ns.runAgent('producer', { base: Runner });
  const address = await producer.bind(kind, { alias: 'out' });
  for (let index = 0; index < receivers; index++) {
    const consumer = await ns.runAgent(`consumer-${index}`, { base: Runner });
    await consumer.consume(address, reports, payloadName, count);
  }
  return {
    round: () => rate(count * receivers, () => Promise.all([collect(receivers), producer.produce(payloadName, count)])),
  };
}

function bare(producer, consumers, count) {
  const round = () =>
    rate(count * consumers.length, () => {
      producer.postMessage('go');
      return Promise.all(consumers.map(nextMessage));
    });
  return { round };
}

async function postMessage(payloadName, count) {
  const { port1, port2 } = new MessageChannel();
  const consumer = await startBare('consumer', { port: port2, payloadName, count });
  return bare(await startBare('producer', { port: port1, payloadName, count }), [consumer], count);
}

async function broadcast(count) {
  const data = { payloadName: 'small', count };
  const listeners = await Promise.all([1, 2, 3, 4].map(() => startBare('listener', data)));
  return bare(await startBare('producer', data), listeners, count);
}

/** A publisher without subscribers makes and encodes each message, and writes it nowhere. */
const encodingAlone = (payloadName, count) => ({
  'floor: encoding alone': async (scaled) => {
    const producer = await (await strictServer()).runAgent('producer', { base: Runner });
    await producer.bind('PUB', { alias: 'out' });
    return { round: () => rate(scaled(count), () => producer.produce(payloadName, scaled(count))) };
  },
});

const byHand = (prepare, count) => async (scaled) => {
  const run = await prepare(scaled(count));
  return { round: () => rate(scaled(count), run) };
};

function pushPull(payloadName, what, count, target, more = {}) {
  return {
    name: `push-${payloadName}`,
    title: `PUSH/PULL, ${what}`,
    unit: 'messages/s',
    parts: 4,
    contenders: {
      threadtroupe: (scaled) => oneWay('PUSH', 1, payloadName, scaled(count)),
      postMessage: (scaled) => postMessage(payloadName, scaled(count)),
      ...more,
    },
    targets: { postMessage: atLeast(target) },
  };
}

export default [
  pushPull('small', 'small object', 200_000, 5, {
    zeromq: (scaled) => zeromqStream(scaled(20_000)),
    ...encodingAlone('small', 200_000),
  }),
  pushPull('record', '2 kB record', 15_000, 2, encodingAlone('record', 15_000)),
  pushPull('text', '64 kB of text', 8000, 1.2, { 'floor: its four copies alone': byHand(textCopies, 8000) }),
  pushPull('buffer', '1 MB transferred', 3000, 0.9, {
    'postMessage within 8 MiB': byHand(boundedBuffers, 3000),
  }),
  {
    name: 'pub-sub',
    title: 'PUB/SUB to 4 subscribers',
    unit: 'deliveries/s',
    parts: 4,
    contenders: {
      threadtroupe: (scaled) => oneWay('PUB', 4, 'small', scaled(80_000)),
      BroadcastChannel: (scaled) => broadcast(scaled(80_000)),
    },
    targets: { BroadcastChannel: atLeast(4) },
  },
];
