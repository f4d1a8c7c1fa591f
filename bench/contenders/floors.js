// Floors: a part of threadtroupe's work, done alone and by hand. No tuning of the rest can make it quicker than that.
import { MessageChannel, parentPort, workerData } from 'node:worker_threads';
import { nextMessage, startBare } from './worker-threads.js';
import { DRIVERS, expect, payloads, receiver, scattered } from './workloads.js';
import { sqliteAdder } from './sqlite.js';

/** As the default `highWaterBytes`. */
const BOUND_BYTES = 8 * 2 ** 20;
const TEXT_BYTES = 65_536;
/** Two counters, each in a cache line of its own. */
const [WRITTEN, TAKEN] = [0, 16];

const report = (result) => parentPort.postMessage(result);

function waitWhile(counters, index, isTooFew) {
  for (let seen; isTooFew((seen = Atomics.load(counters, index)));) Atomics.wait(counters, index, seen, 0.1);
}

const slotOf = (ring, sequence) => Buffer.from(ring, (sequence * TEXT_BYTES) % BOUND_BYTES, TEXT_BYTES);

const roles = {
  textWriter({ counters, ring, count }) {
    const scratch = Buffer.alloc(TEXT_BYTES);
    parentPort.on('message', () => {
      for (let id = 0; id < count; id++) {
        scratch.write(payloads.text.make(id).text, 'latin1');
        const sequence = counters[WRITTEN];
        waitWhile(counters, TAKEN, (taken) => sequence - taken >= BOUND_BYTES / TEXT_BYTES);
        slotOf(ring, sequence).fill(scratch);
        Atomics.add(counters, WRITTEN, 1);
      }
    });
  },
  textReader({ counters, ring, count }) {
    const [inFlight, receive] = [Buffer.from(new SharedArrayBuffer(TEXT_BYTES)), receiver('text', count, report)];
    parentPort.on('message', () => {
      for (let id = 0; id < count; id++) {
        const sequence = counters[TAKEN];
        waitWhile(counters, WRITTEN, (written) => written === sequence);
        inFlight.fill(slotOf(ring, sequence));
        Atomics.add(counters, TAKEN, 1);
        receive({ id, text: inFlight.toString('latin1') });
      }
    });
  },
  bufferWriter({ port, counters, count }) {
    parentPort.on('message', () => {
      for (let id = 0; id < count; id++) {
        const value = payloads.buffer.make(id);
        waitWhile(counters, TAKEN, (taken) => (counters[WRITTEN] - taken) * value.buffer.byteLength >= BOUND_BYTES);
        port.postMessage(value, [value.buffer]);
        counters[WRITTEN]++;
      }
    });
  },
  bufferReader({ port, counters, count }) {
    const receive = receiver('buffer', count, report);
    port.on('message', (value) => (Atomics.add(counters, TAKEN, 1), receive(value)));
  },
  waker({ port, next, counters }) {
    const pass = () => (Atomics.sub(counters, 0, 1) === 0 ? report('done') : next.postMessage(null));
    port.on('message', pass);
    parentPort.on('message', pass);
  },
  forwarder({ next }) {
    parentPort.on('message', (call) => next.postMessage(call));
    next.on('message', report);
  },
  adder({ port, path }) {
    const add = sqliteAdder(path);
    port.on('message', ([key, note]) => port.postMessage(add(key, note)));
  },
};

const start = (role, data) => startBare(role, data, import.meta.url);
const newCounters = () => new Int32Array(new SharedArrayBuffer(128));

async function pair(payloadName, writerData, readerData) {
  const workers = [await start(`${payloadName}Writer`, writerData), await start(`${payloadName}Reader`, readerData)];
  return () => {
    for (const worker of workers) worker.postMessage('go');
    return nextMessage(workers[1]);
  };
}

/** Copies text as a link does: to a scratch buffer, to a ring, to the in-flight store and to a string. */
export function textCopies(count) {
  const data = { counters: newCounters(), ring: new SharedArrayBuffer(BOUND_BYTES), count };
  return pair('text', data, data);
}

/** `postMessage`, with as few buffers on their way as a link allows. */
export function boundedBuffers(count) {
  const [{ port1, port2 }, counters] = [new MessageChannel(), newCounters()];
  return pair('buffer', { port: port1, counters, count }, { port: port2, counters, count });
}

/** A ring of threads that only wake each other. */
export async function wakeUps(size, hops) {
  const [counters, channels] = [newCounters(), Array.from({ length: size }, () => new MessageChannel())];
  const workers = [];
  for (const [at, { port2 }] of channels.entries()) {
    workers.push(await start('waker', { port: port2, next: channels[(at + 1) % size].port1, counters }));
  }
  return () => {
    counters[0] = hops;
    workers[0].postMessage('go');
    return nextMessage(workers[hops % size]);
  };
}

/** The hand-written transaction, where the store's is: two threads away from its caller. */
export async function distantAdder(path) {
  const { port1, port2 } = new MessageChannel();
  await start('adder', { port: port2, path });
  const forwarder = await start('forwarder', { next: port1 });
  return (key, note) => (forwarder.postMessage([key, note]), nextMessage(forwarder));
}

/** The least that a call to an actor takes: a reference, a queue, an object with a state, and a promise. */
export function plainCalls(total) {
  const actors = Array.from({ length: total }, () => ({ state: { count: 0 } }));
  const references = actors.map((actor) => ({ actor }));
  const waiting = [];
  const runWaiting = () => waiting.splice(0).forEach(({ actor, resolve }) => resolve(++actor.state.count));
  const add = ({ actor }) =>
    new Promise((resolve) => {
      if (waiting.push({ actor, resolve }) === 1) queueMicrotask(runWaiting);
    });
  let made = 0;
  const drive = async (calls) => {
    for (let left = calls; left > 0; left--) {
      const call = made++;
      expect(await add(references[scattered(call, total)]), Math.floor(call / total) + 1);
    }
  };
  return (calls) => Promise.all(Array.from({ length: DRIVERS }, () => drive(calls / DRIVERS)));
}

if (workerData?.file === import.meta.url) {
  roles[workerData.role](workerData.data);
  report('ready');
}
