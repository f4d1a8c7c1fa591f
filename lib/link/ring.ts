// A ring is one direction of a link: the frames sent and not yet started, in memory that outlives both threads.
//
// Invariants:
// - Frames are numbered. Those from TAKEN up to WRITTEN are waiting; the index gives the offset of each.
// - One thread writes at a time. It fills in a frame and its index slot, then publishes it by advancing WRITTEN.
// - Whoever advances TAKEN owns that frame: the reader, the writer taking back its oldest, or the name server.
//   A reader copies first and advances after, so a copy torn by a drop is thrown away.
// - Once sealed, WRITTEN never moves: a frame is either in the ring or still with its sender.
// - A side that goes to sleep sets its flag and then looks again; the other moves its counter and then reads the flag.
// - The index and the frames lie in a buffer, which can grow but not shrink. To replace it, the name server makes a new
//   one and tells both sides. The writer copies what waits, advances GENERATION, and never touches the old one again.
import { noteDiscarded } from '../base/shared-memory-gc.js';

// Words of the header, in groups that each have a cache line.
/** The count of frames written, times two, plus 1 when sealed. Moved by the writer; sealed by the name server. */
export const WRITTEN = 0;

/** The count of frames taken out. Advanced by the reader, by a writer that drops, or by the name server. */
export const TAKEN = 16;
/** Frames started and not finished. Written by the reader, and only under `prefetch`. */
export const BUSY = 17;
/** A running total of the attachments taken off the link's port, which wraps. Written by the reader. */
const RECEIVED_KIB = 18;
/** The generation of the buffer in use. Written by the writer. */
export const GENERATION = 19;

/** 1 when the reader needs a wake-up for the next frame. Set by the reader, cleared by either. */
export const READER_ASLEEP = 32;
/** 0, or 1 plus the value of TAKEN at which the writer needs a wake-up. Set by the writer, cleared by the reader. */
export const WRITER_ASLEEP = 33;
/** A running count of the cancellations posted to the link's port, which wraps. Written by the writer. */
export const CANCELS = 34;

/** A running total of the bytes written, which wraps. Written by the writer. */
export const BYTES = 50;
/** Frames that wait in the writer's thread for room here. Written by the writer. */
export const BACKLOG = 51;
const HEADER_BYTES = 256;

// Totals in the header, as doubles, written by the writer. The reader checks DROPPED, so that lies beside TAKEN.
export const DROPPED = 10;
export const SENT = 24;

// Words of a buffer. The name server writes the first two, and the writer the index and the frames after it.
const OWN_GENERATION = 0;
const SLOTS = 1;
export const INDEX = 2;

/** Sequence numbers wrap here, which keeps them small integers. */
export const SEQUENCE_MASK = 2 ** 29 - 1;
/** The counters start just short of wrapping, so that every ring wraps early and a fault in that shows at once. */
const FIRST_SEQUENCE = SEQUENCE_MASK - 20;
const FIRST_TOTAL = 2 ** 31 - 2000;

export function distance(from: number, to: number): number {
  return (to - from) & SEQUENCE_MASK;
}

/** Holds only for numbers less than 2^28 apart: not for one that was kept while any amount of traffic went by. */
export function precedes(a: number, b: number): boolean {
  return distance(b, a) > SEQUENCE_MASK >> 1;
}

/** What a full ring does to the next message. */
export type Overflow = 'wait' | 'dropNewest' | 'dropOldest';

/** The limits on a ring's writer. What it may still write under them is its credit. */
export interface FlowControl {
  highWaterMark: number;
  highWaterBytes: number;
  overflow: Overflow;
  /** The most frames waiting or in progress; 0 for no such limit. */
  prefetch: number;
}

/** The shared memory of a ring, as it is handed to a thread. */
export interface RingMemory {
  header: SharedArrayBuffer;
  /** The buffer in use, then any that the writer has yet to move to. */
  buffers: SharedArrayBuffer[];
}

/** A ring has room for this many frames whatever its flow control. */
export const FEWEST_SLOTS = 4096;
const FIRST_DATA_BYTES = 2048;

/** The library types of ES2024 leave out the second parameter. */
type Growable = new (bytes: number, options: { maxByteLength: number }) => SharedArrayBuffer;

function slotsFor({ highWaterMark }: FlowControl): number {
  return 2 ** Math.ceil(Math.log2(Math.max(highWaterMark, FEWEST_SLOTS)));
}

function mostDataBytes({ highWaterBytes }: FlowControl, largestFrame: number): number {
  return FIRST_DATA_BYTES + Math.ceil((2 * highWaterBytes + largestFrame) / 8) * 8;
}

/** A buffer grows in place, so every thread that holds it sees all of it. Only touched pages cost memory. */
function allocateBuffer(generation: number, slots: number, mostData: number): SharedArrayBuffer {
  const start = (INDEX + slots) * 4;
  const buffer = new (SharedArrayBuffer as Growable)(start + FIRST_DATA_BYTES, { maxByteLength: start + mostData });
  new Int32Array(buffer, 0, INDEX).set([generation, slots]);
  return buffer;
}

/** All of a buffer at its present size. A view of fixed length is the fast kind. */
export function viewOf(buffer: SharedArrayBuffer): Int32Array {
  return new Int32Array(buffer, 0, buffer.byteLength >> 2);
}

export function generationOf(words: Int32Array): number {
  return words[OWN_GENERATION];
}

export function slotsOf(words: Int32Array): number {
  return words[SLOTS];
}

export class Ring {
  readonly memory: RingMemory;
  /** The header. */
  readonly state: Int32Array;
  readonly totals: Float64Array;
  /** The buffer in use as of the last `follow`, at its size then. */
  words: Int32Array;
  slots: number;
  #generation: number;

  static allocate(flowControl: FlowControl, largestFrame: number, firstSequence = FIRST_SEQUENCE): RingMemory {
    const header = new SharedArrayBuffer(HEADER_BYTES);
    const state = new Int32Array(header);
    state[WRITTEN] = firstSequence << 1;
    state[TAKEN] = firstSequence;
    state[BYTES] = state[RECEIVED_KIB] = state[GENERATION] = FIRST_TOTAL;
    const buffer = allocateBuffer(FIRST_TOTAL, slotsFor(flowControl), mostDataBytes(flowControl, largestFrame));
    return { header, buffers: [buffer] };
  }

  constructor(memory: RingMemory) {
    this.memory = memory;
    this.state = new Int32Array(memory.header);
    this.totals = new Float64Array(memory.header);
    this.words = viewOf(memory.buffers[0]);
    this.slots = slotsOf(this.words);
    this.#generation = generationOf(this.words);
    this.follow();
  }

  get written(): number {
    return Atomics.load(this.state, WRITTEN) >> 1;
  }

  get taken(): number {
    return Atomics.load(this.state, TAKEN);
  }

  get waiting(): number {
    return distance(this.taken, this.written);
  }

  get backlog(): number {
    return Atomics.load(this.state, BACKLOG);
  }

  get receivedKiB(): number {
    return Atomics.load(this.state, RECEIVED_KIB);
  }

  set receivedKiB(total: number) {
    Atomics.store(this.state, RECEIVED_KIB, total);
  }

  get sealed(): boolean {
    return (Atomics.load(this.state, WRITTEN) & 1) === 1;
  }

  /** The size of the buffer in use. */
  get byteLength(): number {
    return this.words.buffer.byteLength;
  }

  seal(): void {
    Atomics.or(this.state, WRITTEN, 1);
  }

  /** Call when the reader is gone: the frames that it had started no longer count against `prefetch`. */
  forgetBusy(): void {
    Atomics.store(this.state, BUSY, 0);
  }

  /** The word at which a waiting frame starts. */
  offsetOf(sequence: number): number {
    return this.words[INDEX + (sequence & (this.slots - 1))];
  }

  /** Extends `words` to the present size of the buffer. */
  remap(): Int32Array {
    return (this.words = viewOf(this.words.buffer as SharedArrayBuffer));
  }

  /**
   * Goes to the buffer that the writer uses, and lets go of earlier ones. Call it after reading WRITTEN. Returns false
   * if that buffer has yet to reach this thread.
   */
  follow(): boolean {
    return this.state[GENERATION] === this.#generation || this.#switchBuffer();
  }

  /**
   * Adds an empty buffer for the writer to move to. It holds as much as the last one, and all that the limits allow.
   */
  addBuffer(flowControl: FlowControl, largestFrame: number): void {
    const { buffers } = this.memory;
    const last = viewOf(buffers.at(-1)!);
    const slots = Math.max(slotsOf(last), slotsFor(flowControl));
    const mostData = Math.max(dataLimitOf(last), mostDataBytes(flowControl, largestFrame));
    this.memory.buffers = [...buffers, allocateBuffer((generationOf(last) + 1) | 0, slots, mostData)];
  }

  /** Whether the last buffer can hold all that the limits allow. */
  canHold(flowControl: FlowControl, largestFrame: number): boolean {
    const last = viewOf(this.memory.buffers.at(-1)!);
    return slotsOf(last) >= slotsFor(flowControl) && dataLimitOf(last) >= mostDataBytes(flowControl, largestFrame);
  }

  counts(): { sent: number; received: number; waiting: number; dropped: number } {
    const { waiting } = this;
    const [sent, dropped] = [this.totals[SENT], this.totals[DROPPED]];
    return { sent, received: Math.max(0, sent - waiting - dropped), waiting, dropped };
  }

  #switchBuffer(): boolean {
    const generation = Atomics.load(this.state, GENERATION);
    const views = this.memory.buffers.map(viewOf);
    const index = views.findIndex((words) => generationOf(words) === generation);
    if (index < 0) return false;
    const left = this.byteLength;
    this.memory.buffers = this.memory.buffers.slice(index);
    this.words = views[index];
    this.slots = slotsOf(this.words);
    this.#generation = generation;
    noteDiscarded(left);
    return true;
  }
}

function dataLimitOf(words: Int32Array): number {
  return (words.buffer as SharedArrayBuffer).maxByteLength - (INDEX + slotsOf(words)) * 4;
}
