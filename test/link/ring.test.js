import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import t from 'tap';
import { CANCELLED, REPLY } from '../../build/lib/link/frame.js';
import { InFlightStore } from '../../build/lib/link/in-flight-store.js';
import { RingReader } from '../../build/lib/link/ring-reader.js';
import { RingWriter } from '../../build/lib/link/ring-writer.js';
import { DROPPED, Ring, SEQUENCE_MASK, TAKEN, WRITTEN } from '../../build/lib/link/ring.js';
import { frameOf, inspectFrame, takeFrame, FLOW_CONTROL } from './frames.js';

const LARGEST = 20_000;

/** A ring whose first frame gets the number `start`. */
function openRing(given, start = 0) {
  const flowControl = { ...FLOW_CONTROL, ...given };
  const memory = Ring.allocate(flowControl, LARGEST + 100, start);
  const ring = new Ring(memory);
  const newWriter = () => new RingWriter(new Ring(memory), flowControl);
  const newReader = () => new RingReader(new Ring(memory));
  return {
    ring,
    flowControl,
    newWriter,
    newReader,
    writer: newWriter(),
    reader: newReader(),
    inFlight: new InFlightStore(),
  };
}

const offer = (writer, frame) => writer.hasRoom(frame.length, frame.length) && writer.write(frame, frame.length);

/** Does the steps to a ring and to a plain list, and checks after each that the two agree. */
function compareWithList(given, start, steps) {
  const { ring, flowControl, newWriter, newReader, inFlight, ...ends } = openRing(given, start);
  const list = [];
  const totals = { sent: 0, received: 0, dropped: 0 };
  let sealed = false;
  const actions = {
    write(size) {
      const frame = frameOf(totals.sent, size, size % 11 === 10 ? REPLY : 0);
      const bytes = list.reduce((sum, { length }) => sum + length, frame.length);
      const credit =
        list.length === 0 || (list.length < flowControl.highWaterMark && bytes <= flowControl.highWaterBytes);
      const room = ends.writer.hasRoom(frame.length, frame.length);
      // Memory that can grow no further may be too fragmented for a frame, but not once it is empty.
      ring.follow();
      const cramped = list.length > 0 && ring.byteLength + frame.length > ring.words.buffer.maxByteLength;
      assert.ok(room === credit || (credit && cramped), 'there is room when there is credit');
      if (!room) return;
      const sequence = ends.writer.next;
      assert.equal(ends.writer.write(frame, frame.length), !sealed);
      if (sealed) return;
      list.push({ length: frame.length, sequence, contents: inspectFrame(frame.words, 0) });
      totals.sent++;
    },
    read() {
      if (list.length > 0) totals.received++;
      assert.deepEqual(takeFrame(ends.reader, inFlight), list.shift()?.contents);
    },
    drop() {
      const droppable = list.length > 0 && !(list[0].contents.flags & REPLY);
      assert.equal(ends.writer.dropOldest(), droppable ? list.shift().sequence : -1);
      if (droppable) totals.dropped++;
    },
    cancel(pick) {
      const chosen = list[pick % (list.length + 1)];
      // Past the end of the list stands the frame that was taken last, which must be left alone.
      ends.writer.cancel(chosen?.sequence ?? (ring.taken - 1) & SEQUENCE_MASK);
      if (chosen) chosen.contents.flags |= CANCELLED;
    },
    newBuffer(pick) {
      ring.addBuffer(flowControl, LARGEST + 100);
      // Otherwise it is left to the next writer.
      if (pick % 4 > 0) ends.writer.moveToNewBuffer();
    },
    newWriter: () => (ends.writer = newWriter()),
    newReader: () => (ends.reader = newReader()),
    seal(pick) {
      if (pick % 10 > 0) return;
      ring.seal();
      sealed = true;
    },
  };
  for (const [action, argument] of steps) {
    actions[action](argument);
    assert.deepEqual(ring.counts(), { ...totals, waiting: list.length });
  }
  do actions.read();
  while (list.length > 0);
  assert.equal(ends.reader.peek(), -1);
}

t.test('a ring behaves as a bounded list, through wraps, growth, drops, seals, new buffers and new ends', async () => {
  const weights = { write: 40, read: 28, drop: 5, cancel: 3, newWriter: 3, newReader: 3, newBuffer: 3, seal: 1 };
  const action = fc.oneof(
    ...Object.entries(weights).map(([name, weight]) => ({ weight, arbitrary: fc.constant(name) })),
  );
  const size = fc.oneof(fc.nat(16), fc.nat(600), fc.nat(600), fc.nat(3000), fc.nat(LARGEST));
  const flowControl = fc.record({
    highWaterMark: fc.constantFrom(1, 3, 20, 1000),
    highWaterBytes: fc.constantFrom(1, 1500, 5000, 30_000, 2 ** 20),
  });
  const steps = fc.array(fc.tuple(action, size), { maxLength: 400, size: 'max' });
  const start = fc.constantFrom(0, 1000, SEQUENCE_MASK - 20);
  fc.assert(fc.property(flowControl, start, steps, compareWithList), { seed: 4, numRuns: 400, endOnFailure: true });
});

t.test('a ring starts small, and steady traffic wraps instead of growing it', async (t) => {
  const { ring, writer, reader, inFlight } = openRing();
  const { byteLength } = ring;
  t.ok(byteLength < 20 * 1024, 'an index of 16 KiB, and little else');
  for (let id = 0; id < 5000; id++) {
    assert.ok(offer(writer, frameOf(id, id % 200)));
    if (id >= 3) assert.equal(takeFrame(reader, inFlight).id, id - 3);
  }
  t.equal(ring.byteLength, byteLength);
});

t.test('a ring holds highWaterMark frames, however many that is', async (t) => {
  for (const highWaterMark of [4096, 4097, 9000]) {
    const { writer, reader, inFlight } = openRing({ highWaterMark }, SEQUENCE_MASK - 500);
    let count = 0;
    while (offer(writer, frameOf(count))) count++;
    t.equal(count, highWaterMark);
    for (let id = 0; id < count; id++) assert.equal(takeFrame(reader, inFlight).id, id);
  }
});

t.test('a frame that is dropped between peek and take is not delivered', async (t) => {
  const { writer, reader, inFlight } = openRing();
  offer(writer, frameOf(0));
  reader.peek();
  writer.dropOldest();
  offer(writer, frameOf(1));
  t.equal(reader.take(inFlight, 1), -1);
  t.strictSame([...inFlight.unfinished()], []);
  t.equal(takeFrame(reader, inFlight).id, 1);
});

t.test('after half of all sequence numbers were dropped, the reader stops where the writer is', async (t) => {
  const { ring, writer, reader, inFlight, newWriter } = openRing();
  for (const id of [0, 1, 2]) offer(writer, frameOf(id));
  t.equal(takeFrame(reader, inFlight).id, 0);
  const later = 2 ** 28 + 2 ** 20;
  [ring.state[TAKEN], ring.state[WRITTEN], ring.totals[DROPPED]] = [later, later << 1, later - 1];
  offer(newWriter(), frameOf(7));
  t.strictSame([takeFrame(reader, inFlight).id, takeFrame(reader, inFlight)], [7, undefined]);
});

t.test('cancelling a frame of long ago marks no other', async (t) => {
  const { writer, reader, inFlight } = openRing({}, 2 ** 28 + 4096);
  offer(writer, frameOf(1));
  t.equal(writer.cancel(0), false);
  t.equal(takeFrame(reader, inFlight).flags, 0);
});

t.test('a reader that has not been given the new buffer waits for it', async (t) => {
  const { ring, flowControl, writer, inFlight } = openRing();
  const reader = new RingReader(new Ring({ ...ring.memory }));
  offer(writer, frameOf(1, 5000));
  ring.addBuffer(flowControl, LARGEST);
  writer.moveToNewBuffer();
  t.equal(reader.peek(), -1);
  reader.ring.memory.buffers = ring.memory.buffers;
  t.strictSame(takeFrame(reader, inFlight), { id: 1, size: 5000, flags: 0 });
});

t.test('under prefetch, frames in progress count against the credit', async (t) => {
  const { ring, writer, reader, inFlight } = openRing({ prefetch: 2 });
  t.strictSame(
    [0, 1, 2].map((id) => offer(writer, frameOf(id))),
    [true, true, false],
  );
  for (const finish of [() => reader.addBusy(-1), () => ring.forgetBusy()]) {
    reader.addBusy(1);
    takeFrame(reader, inFlight);
    t.equal(offer(writer, frameOf(2)), false);
    finish();
    t.equal(offer(writer, frameOf(2)), true);
  }
});

t.test('each sleep is answered by one wake-up, and a writer gets its credit back in bulk', async (t) => {
  const { writer, reader, inFlight } = openRing({ highWaterMark: 10 }, SEQUENCE_MASK - 2);
  reader.setAsleep(true);
  t.strictSame([writer.mustWakeReader(), writer.mustWakeReader()], [true, false]);
  while (offer(writer, frameOf(0)));
  writer.sleep(true);
  const wakes = [];
  for (let taken = 1; takeFrame(reader, inFlight); taken++) if (reader.mustWakeWriter()) wakes.push(taken);
  t.strictSame(wakes, [5]);
});

t.test('frames stay whole, in order and counted while another thread writes, drops and changes buffers', async (t) => {
  const { ring, flowControl, reader, inFlight } = openRing({ highWaterMark: 4, highWaterBytes: 3000 });
  const count = 50_000;
  for (let spare = 0; spare < 200; spare++) ring.addBuffer(flowControl, LARGEST);
  const workerData = { memory: ring.memory, flowControl, count };
  const worker = new Worker(new URL('../fixtures/ring-writer.js', import.meta.url), { workerData });
  await once(worker, 'message');
  let [last, received] = [-1, 0];
  while (last < count - 1) {
    const found = takeFrame(reader, inFlight);
    if (!found) continue;
    assert.ok(found.id > last);
    last = found.id;
    received++;
  }
  await once(worker, 'exit');
  t.strictSame(ring.counts(), { sent: count, received, waiting: 0, dropped: count - received });
});

t.test('the in-flight store lists exactly the frames that were started and not finished', async () => {
  const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(3000)), { maxLength: 200, size: 'max' });
  const property = fc.property(steps, (plan) => {
    const { writer, reader } = openRing();
    let memory = InFlightStore.allocate();
    const inFlight = new InFlightStore(memory, (moved) => (memory = moved));
    const started = [];
    for (const [id, [starts, size]] of plan.entries()) {
      if (starts) {
        offer(writer, frameOf(id, size));
        reader.peek();
        started.push({ at: reader.take(inFlight, id + 1), link: id + 1 });
      } else if (started.length > 0) inFlight.release(started.splice(size % started.length, 1)[0].at);
    }
    const outside = new InFlightStore(memory);
    const found = [...outside.unfinished()].sort((one, other) => one.link - other.link);
    assert.deepEqual(found, started);
    for (const { at, link } of found) assert.equal(inspectFrame(outside.words, at).id, link - 1);
  });
  fc.assert(property, { seed: 5, numRuns: 100 });
});
