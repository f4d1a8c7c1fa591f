// The writing end of a ring: counts credit, finds space and publishes frames. All its state can be read back from the
// ring, so a restarted agent's thread can take over.
import {
  ATTACHED,
  BYTES_BEFORE,
  CANCELLED,
  copyWords,
  FLAGS,
  type Frame,
  LENGTH,
  MUST_DELIVER,
  REPLY,
  wordsIn,
} from './frame.js';
import {
  BACKLOG,
  BUSY,
  BYTES,
  distance,
  DROPPED,
  type FlowControl,
  GENERATION,
  generationOf,
  INDEX,
  precedes,
  READER_ASLEEP,
  type Ring,
  SENT,
  SEQUENCE_MASK,
  slotsOf,
  TAKEN,
  viewOf,
  WRITER_ASLEEP,
  WRITTEN,
} from './ring.js';

export class RingWriter {
  readonly ring: Ring;
  flowControl: FlowControl;
  /** The number that the next frame gets. */
  next: number;
  #bytes: number;
  // The reader's progress as last seen. Reading it only when credit runs out leaves its cache line with the reader.
  #taken: number;
  #takenBytes: number;
  /** The words from #head to #limit are free. */
  #head = 0;
  #limit = 0;
  /** While a frame before this one waits, the frames are not in ring order and the head may not wrap. */
  #fence: number | undefined;

  constructor(ring: Ring, flowControl: FlowControl) {
    this.ring = ring;
    this.flowControl = flowControl;
    this.#bytes = this.#takenBytes = ring.state[BYTES];
    this.#taken = ring.taken;
    this.next = ring.written;
    // What waited in an earlier writer's thread died with it.
    this.backlog = 0;
    this.#findHead();
    this.moveToNewBuffer();
  }

  /** Moves to the last of the ring's buffers, if it is not there yet, and takes the waiting frames along. */
  moveToNewBuffer(): boolean {
    const { ring } = this;
    const buffer = ring.memory.buffers.at(-1)!;
    let words = viewOf(buffer);
    if (generationOf(words) === generationOf(ring.words) || ring.sealed) return false;
    const slots = slotsOf(words);
    let head = INDEX + slots;
    for (let sequence = ring.taken; sequence !== this.next; sequence = (sequence + 1) & SEQUENCE_MASK) {
      const at = ring.offsetOf(sequence);
      const count = wordsIn(ring.words[at + LENGTH]);
      if (head + count > words.length) words = grown(buffer, head + count)!;
      copyWords(ring.words, at, words, head, count);
      words[INDEX + (sequence & (slots - 1))] = head;
      head += count;
    }
    Atomics.store(ring.state, GENERATION, generationOf(words));
    ring.follow();
    this.#findHead();
    return true;
  }

  /** Whether a frame of this many bytes may be written now. An empty ring takes a frame of any size. */
  hasRoom(length: number, weight: number): boolean {
    if (this.#head + wordsIn(length) <= this.#limit && this.#hasCredit(weight)) return true;
    this.#refreshTaken();
    return this.#hasCredit(weight) && this.#findSpace(wordsIn(length));
  }

  /** Publishes a frame that `hasRoom` allowed. Returns false if the ring was sealed first. */
  write(frame: Frame, weight: number): boolean {
    const { state, totals, slots, words } = this.ring;
    const sequence = this.next;
    const at = this.#head;
    const count = wordsIn(frame.length);
    copyWords(frame.words, 0, words, at, count);
    words[at + BYTES_BEFORE] = this.#bytes;
    words[INDEX + (sequence & (slots - 1))] = at;
    const next = (sequence + 1) & SEQUENCE_MASK;
    if (Atomics.compareExchange(state, WRITTEN, sequence << 1, next << 1) !== sequence << 1) return false;
    totals[SENT]++;
    this.next = next;
    this.#head = at + count;
    state[BYTES] = this.#bytes = (this.#bytes + weight) | 0;
    return true;
  }

  /** True once for each time the reader went to sleep. */
  mustWakeReader(): boolean {
    const { state } = this.ring;
    return Atomics.load(state, READER_ASLEEP) === 1 && Atomics.exchange(state, READER_ASLEEP, 0) === 1;
  }

  /**
   * Asks for a wake-up when one frame is taken, or with `inBulk` half of those that wait. Look for room again after.
   */
  sleep(inBulk: boolean): void {
    const { taken } = this.ring;
    const half = inBulk && this.flowControl.prefetch === 0 ? (distance(taken, this.next) + 1) >> 1 : 0;
    Atomics.store(this.ring.state, WRITER_ASLEEP, ((taken + half) & SEQUENCE_MASK) + 1);
  }

  /** Whether the writer has asked for a wake-up that the reader has not given. */
  get asleep(): boolean {
    return Atomics.load(this.ring.state, WRITER_ASLEEP) !== 0;
  }

  set backlog(count: number) {
    Atomics.store(this.ring.state, BACKLOG, count);
  }

  /** Takes the oldest waiting frame away from the reader and returns its number; -1 if none may be dropped. */
  dropOldest(): number {
    for (;;) {
      const oldest = this.ring.taken;
      if (oldest === this.next || this.ring.words[this.ring.offsetOf(oldest) + FLAGS] & REPLY) return -1;
      if (!this.#take(oldest)) continue;
      this.ring.totals[DROPPED]++;
      return oldest;
    }
  }

  /** Takes a frame away from the reader, if all that waits before it is cancelled requests. Returns whether it did. */
  takeBack(sequence: number): boolean {
    const { ring } = this;
    for (let oldest = ring.taken; precedes(oldest, sequence); oldest = ring.taken) {
      // With either of the other flags, the reader has something to report or to close.
      if ((ring.words[ring.offsetOf(oldest) + FLAGS] & (CANCELLED | MUST_DELIVER | ATTACHED)) !== CANCELLED) break;
      this.#take(oldest);
    }
    return this.#take(sequence);
  }

  dropNewest(): void {
    this.ring.totals[SENT]++;
    this.ring.totals[DROPPED]++;
  }

  /** Marks a frame so that it is not run, unless it has left the ring. Returns whether it was there. */
  cancel(sequence: number): boolean {
    const { ring } = this;
    const { taken } = ring;
    if (distance(taken, sequence) >= distance(taken, this.next)) return false;
    Atomics.or(ring.words, ring.offsetOf(sequence) + FLAGS, CANCELLED);
    return true;
  }

  #take(oldest: number): boolean {
    return Atomics.compareExchange(this.ring.state, TAKEN, oldest, (oldest + 1) & SEQUENCE_MASK) === oldest;
  }

  /** Puts the head after the waiting frame that ends last. */
  #findHead(): void {
    const { ring } = this;
    this.#head = INDEX + ring.slots;
    this.#limit = 0;
    this.#fence = this.next;
    for (let sequence = ring.taken; sequence !== this.next; sequence = (sequence + 1) & SEQUENCE_MASK) {
      const at = ring.offsetOf(sequence);
      this.#head = Math.max(this.#head, at + wordsIn(ring.words[at + LENGTH]));
    }
  }

  #hasCredit(length: number): boolean {
    const { highWaterMark, highWaterBytes, prefetch } = this.flowControl;
    const waiting = distance(this.#taken, this.next);
    // The reader raises BUSY before it takes a frame, and TAKEN was read before this: nothing is missed.
    if (prefetch > 0 && waiting + Atomics.load(this.ring.state, BUSY) >= prefetch) return false;
    if (waiting === 0) return true;
    const bytes = ((this.#bytes - this.#takenBytes) | 0) + length;
    return waiting < highWaterMark && waiting < this.ring.slots && bytes <= highWaterBytes;
  }

  #refreshTaken(): void {
    const taken = (this.#taken = this.ring.taken);
    this.#takenBytes = taken === this.next ? this.#bytes : this.ring.words[this.ring.offsetOf(taken) + BYTES_BEFORE];
    if (this.#fence !== undefined && !precedes(taken, this.#fence)) this.#fence = undefined;
  }

  #findSpace(count: number): boolean {
    const [first, { length }] = [INDEX + this.ring.slots, this.ring.words];
    if (this.#taken === this.next) return this.#extend(first, count);
    if (this.#fence !== undefined) return this.#extend(this.#head, count);
    const tail = this.ring.offsetOf(this.#taken);
    const wrapped = this.#head <= tail;
    if (!wrapped && this.#head + count <= length) return this.#extend(this.#head, count);
    const from = wrapped ? this.#head : first;
    if (from + count <= tail) {
      this.#head = from;
      this.#limit = tail;
      return true;
    }
    if (!this.#extend(wrapped ? length : this.#head, count)) return false;
    if (wrapped) this.#fence = this.next;
    return true;
  }

  /** Moves the head to `from`, after which all is free, and grows the memory if `count` words do not fit there. */
  #extend(from: number, count: number): boolean {
    const { ring } = this;
    const words = from + count > ring.words.length ? grown(ring.words.buffer, from + count) : ring.words;
    if (!words) return false;
    ring.words = words;
    this.#head = from;
    this.#limit = words.length;
    return true;
  }
}

/** A view of the buffer once it has `count` words, or nothing if it cannot grow that far. */
function grown(memory: ArrayBufferLike, count: number): Int32Array | undefined {
  const buffer = memory as SharedArrayBuffer;
  if (count * 4 > buffer.maxByteLength) return undefined;
  if (count * 4 > buffer.byteLength) {
    buffer.grow(Math.min(buffer.maxByteLength, Math.max(count * 4, buffer.byteLength * 2)));
  }
  return viewOf(buffer);
}
