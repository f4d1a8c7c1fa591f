// One direction of a link: the frames that were sent and not yet started, in memory that outlives both threads.
//
// Invariants:
// - Frames are numbered. Those from TAKEN up to WRITTEN are waiting; the index gives the place of each.
// - One thread writes at a time. It fills in a frame and its index slot, then publishes it by advancing WRITTEN.
// - Whoever advances TAKEN owns that frame: the reader, the writer dropping its oldest, or the name server.
//   A reader copies first and advances after, so a copy torn by a drop is thrown away.
// - Once sealed, WRITTEN never moves: a frame is either in the ring or still its sender's.
// - A side that goes to sleep sets its flag and then looks again; the other moves its counter and then reads the flag.

// Words of the header. Each group has a cache line to itself.
/** The count of frames written, times two, plus 1 when sealed. Moved by the writer; sealed by the name server. */
export const WRITTEN = 0;
export const TAKEN = 16;
/** Frames started and not finished. Kept by the reader, and only under `prefetch`. */
export const BUSY = 17;
const HEARD_KIB = 18;
/** 1 when the reader needs a wake-up for the next frame. */
export const READER_ASLEEP = 32;
/** 0, or 1 plus the value of TAKEN at which the writer needs a wake-up. */
export const WRITER_ASLEEP = 33;
const SLOTS = 34;
// Totals, as doubles, kept by the writer.
export const SENT = 24;
export const DROPPED = 25;
export const INDEX = 64;

/** Sequence numbers wrap here, which keeps them small integers. */
export const SEQUENCE_MASK = 2 ** 29 - 1;

export function distance(from: number, to: number): number {
  return (to - from) & SEQUENCE_MASK;
}

export function precedes(a: number, b: number): boolean {
  return distance(b, a) > SEQUENCE_MASK >> 1;
}

/** What a full ring does to the next message. */
export type Overflow = 'wait' | 'dropNewest' | 'dropOldest';

/** The credit that a ring's writer has. */
export interface Terms {
  highWaterMark: number;
  highWaterBytes: number;
  overflow: Overflow;
  /** The most frames waiting or in progress; 0 for no such limit. */
  prefetch: number;
}

/** A ring may outlast the terms that it was made for, and has room for this many frames under any. */
export const FEWEST_SLOTS = 4096;
const FIRST_DATA_BYTES = 2048;

/** The library types of ES2024 leave out the second parameter. */
type Growable = new (bytes: number, options: { maxByteLength: number }) => SharedArrayBuffer;

export class Ring {
  readonly memory: SharedArrayBuffer;
  /** The header and the index. */
  readonly state: Int32Array;
  readonly totals: Float64Array;
  readonly slots: number;

  /** The memory grows in place, so every thread that holds it sees all of it; only touched pages cost anything. */
  static allocate(terms: Terms, largestFrame: number): SharedArrayBuffer {
    const slots = 2 ** Math.ceil(Math.log2(Math.max(terms.highWaterMark, FEWEST_SLOTS)));
    const first = (INDEX + slots) * 4 + FIRST_DATA_BYTES;
    const most = Math.ceil((first + 2 * terms.highWaterBytes + largestFrame) / 8) * 8;
    const memory = new (SharedArrayBuffer as Growable)(first, { maxByteLength: most });
    new Int32Array(memory, 0, INDEX)[SLOTS] = slots;
    return memory;
  }

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory;
    this.slots = new Int32Array(memory, 0, INDEX)[SLOTS];
    this.state = new Int32Array(memory, 0, INDEX + this.slots);
    this.totals = new Float64Array(memory, 0, INDEX / 2);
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

  /** The writer's running total of attachments, as far as the reader has taken them off the port. */
  get heardKiB(): number {
    return Atomics.load(this.state, HEARD_KIB);
  }

  set heardKiB(total: number) {
    Atomics.store(this.state, HEARD_KIB, total);
  }

  get sealed(): boolean {
    return (Atomics.load(this.state, WRITTEN) & 1) === 1;
  }

  seal(): void {
    Atomics.or(this.state, WRITTEN, 1);
  }

  /** For when the reader is gone: what it had started no longer counts against `prefetch`. */
  forgetBusy(): void {
    Atomics.store(this.state, BUSY, 0);
  }

  /** The word at which a waiting frame starts. */
  placeOf(sequence: number): number {
    return this.state[INDEX + (sequence & (this.slots - 1))];
  }

  /** All of the memory at its present size. A view of fixed length is the fast kind. */
  view(): Int32Array {
    return new Int32Array(this.memory, 0, this.memory.byteLength >> 2);
  }

  counts(): { sent: number; received: number; waiting: number; dropped: number } {
    const { waiting } = this;
    const [sent, dropped] = [this.totals[SENT], this.totals[DROPPED]];
    return { sent, received: Math.max(0, sent - waiting - dropped), waiting, dropped };
  }
}
