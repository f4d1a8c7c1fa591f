import { BYTES_BEFORE, CANCELLED, copyWords, FLAGS, type Frame, LENGTH, REPLY, wordsIn } from './frame.js';
import {
  BUSY,
  distance,
  DROPPED,
  INDEX,
  precedes,
  READER_ASLEEP,
  type Ring,
  SENT,
  SEQUENCE_MASK,
  TAKEN,
  type Terms,
  WRITER_ASLEEP,
  WRITTEN,
} from './ring.js';

/** The writing end of a ring. All that it knows can be read back from the ring, so a new thread can take over. */
export class RingWriter {
  readonly ring: Ring;
  terms: Terms;
  /** The number that the next frame gets. */
  next: number;
  #words: Int32Array;
  readonly #first: number;
  #bytes = 0;
  // What was last seen of the reader. Looking again only when it seems needed keeps its cache line with it.
  #taken: number;
  #takenBytes = 0;
  /** The words from #head to #limit are free. */
  #head: number;
  #limit = 0;
  /** While a frame before this one waits, the frames are not in ring order and the head may not wrap. */
  #fence: number | undefined;

  constructor(ring: Ring, terms: Terms) {
    this.ring = ring;
    this.terms = terms;
    this.#words = ring.view();
    this.#head = this.#first = INDEX + ring.slots;
    this.#taken = ring.taken;
    this.#fence = this.next = ring.written;
    for (let sequence = this.#taken; sequence !== this.next; sequence = (sequence + 1) & SEQUENCE_MASK) {
      const at = ring.placeOf(sequence);
      this.#head = Math.max(this.#head, at + wordsIn(this.#words[at + LENGTH]));
      this.#bytes = (this.#words[at + BYTES_BEFORE] + this.#words[at + LENGTH]) | 0;
    }
  }

  /** Whether a frame of this many bytes may be written now. An empty ring takes a frame of any size. */
  hasRoom(length: number, weight: number): boolean {
    if (this.#head + wordsIn(length) <= this.#limit && this.#hasCredit(weight)) return true;
    this.#lookAtReader();
    return this.#hasCredit(weight) && this.#findPlace(wordsIn(length));
  }

  /** Publishes a frame that `hasRoom` allowed. Returns false if the ring was sealed first. */
  write(frame: Frame, weight: number): boolean {
    const { state, totals, slots } = this.ring;
    const sequence = this.next;
    const at = this.#head;
    const count = wordsIn(frame.length);
    copyWords(frame.words, 0, this.#words, at, count);
    this.#words[at + BYTES_BEFORE] = this.#bytes;
    state[INDEX + (sequence & (slots - 1))] = at;
    const next = (sequence + 1) & SEQUENCE_MASK;
    if (Atomics.compareExchange(state, WRITTEN, sequence << 1, next << 1) !== sequence << 1) return false;
    totals[SENT]++;
    this.next = next;
    this.#head = at + count;
    this.#bytes = (this.#bytes + weight) | 0;
    return true;
  }

  /** True once for each time the reader went to sleep. */
  mustWakeReader(): boolean {
    const { state } = this.ring;
    return Atomics.load(state, READER_ASLEEP) === 1 && Atomics.exchange(state, READER_ASLEEP, 0) === 1;
  }

  /** Asks to be woken when half of what waits is taken: credit comes back in bulk. Look for room again after this. */
  sleep(): void {
    const { taken } = this.ring;
    const half = this.terms.prefetch > 0 ? 0 : (distance(taken, this.next) + 1) >> 1;
    Atomics.store(this.ring.state, WRITER_ASLEEP, ((taken + half) & SEQUENCE_MASK) + 1);
  }

  /** Takes the oldest waiting frame away from the reader and returns its number; -1 if none may be dropped. */
  dropOldest(): number {
    for (;;) {
      const oldest = this.ring.taken;
      if (oldest === this.next || this.#words[this.ring.placeOf(oldest) + FLAGS] & REPLY) return -1;
      if (Atomics.compareExchange(this.ring.state, TAKEN, oldest, (oldest + 1) & SEQUENCE_MASK) === oldest) {
        this.ring.totals[DROPPED]++;
        return oldest;
      }
    }
  }

  dropNewest(): void {
    this.ring.totals[SENT]++;
    this.ring.totals[DROPPED]++;
  }

  /** Marks a frame so that it is not run, unless the reader has it already. */
  cancel(sequence: number): void {
    if (!precedes(sequence, this.ring.taken)) Atomics.or(this.#words, this.ring.placeOf(sequence) + FLAGS, CANCELLED);
  }

  #hasCredit(length: number): boolean {
    const { highWaterMark, highWaterBytes, prefetch } = this.terms;
    const waiting = distance(this.#taken, this.next);
    // The reader raises BUSY before it takes a frame, and TAKEN was read before this: nothing is missed.
    if (prefetch > 0 && waiting + Atomics.load(this.ring.state, BUSY) >= prefetch) return false;
    if (waiting === 0) return true;
    const bytes = ((this.#bytes - this.#takenBytes) | 0) + length;
    return waiting < highWaterMark && waiting < this.ring.slots && bytes <= highWaterBytes;
  }

  #lookAtReader(): void {
    const taken = (this.#taken = this.ring.taken);
    this.#takenBytes = taken === this.next ? this.#bytes : this.#words[this.ring.placeOf(taken) + BYTES_BEFORE];
    if (this.#fence !== undefined && !precedes(taken, this.#fence)) this.#fence = undefined;
  }

  #findPlace(count: number): boolean {
    if (this.#taken === this.next) return this.#extend(this.#first, count);
    if (this.#fence !== undefined) return this.#extend(this.#head, count);
    const tail = this.ring.placeOf(this.#taken);
    const wrapped = this.#head <= tail;
    if (!wrapped && this.#head + count <= this.#words.length) return this.#extend(this.#head, count);
    const from = wrapped ? this.#head : this.#first;
    if (from + count <= tail) {
      this.#head = from;
      this.#limit = tail;
      return true;
    }
    if (!this.#extend(wrapped ? this.#words.length : this.#head, count)) return false;
    if (wrapped) this.#fence = this.next;
    return true;
  }

  /** Moves the head to `from`, after which all is free, and grows the memory if `count` words do not fit there. */
  #extend(from: number, count: number): boolean {
    const { memory } = this.ring;
    if (from + count > this.#words.length) {
      const needed = (from + count) * 4;
      if (needed > memory.maxByteLength) return false;
      memory.grow(Math.min(memory.maxByteLength, Math.max(needed, memory.byteLength * 2)));
      this.#words = this.ring.view();
    }
    this.#head = from;
    this.#limit = this.#words.length;
    return true;
  }
}
