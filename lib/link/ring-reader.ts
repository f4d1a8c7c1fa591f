// The reading end of a ring. It moves frames to the thread's `InFlightStore`, which returns their credit to the writer.
import { copyWords, FLAGS, HEADER_WORDS, LENGTH, wordsIn } from './frame.js';
import { type InFlightStore, LINK_ID } from './in-flight-store.js';
import { BUSY, DROPPED, precedes, READER_ASLEEP, type Ring, SEQUENCE_MASK, TAKEN, WRITER_ASLEEP } from './ring.js';

export class RingReader {
  readonly ring: Ring;
  /** The number of the frame that `peek` last looked for. */
  sequence: number;
  /** WRITTEN as last seen; read again only when that is used up. */
  #written: number;
  /** DROPPED as last seen. After any number of drops, `#written` may be too old to compare with. */
  #dropped = -1;
  #at = 0;
  #count = 0;

  constructor(ring: Ring) {
    this.ring = ring;
    this.#written = this.sequence = ring.taken;
  }

  /** The flags of the oldest waiting frame, or -1. */
  peek(): number {
    const { ring } = this;
    for (;;) {
      const sequence = (this.sequence = ring.taken);
      if (!precedes(sequence, this.#written) || ring.totals[DROPPED] !== this.#dropped) {
        this.#dropped = ring.totals[DROPPED];
        this.#written = ring.written;
      }
      if (!ring.follow() || sequence === this.#written) return -1;
      const at = ring.offsetOf(sequence);
      const words = at + HEADER_WORDS > ring.words.length ? ring.remap() : ring.words;
      const flags = words[at + FLAGS];
      this.#count = wordsIn(words[at + LENGTH]);
      this.#at = at;
      // If the writer dropped the frame meanwhile, what was read may be part of another.
      if (ring.taken === sequence) return flags;
    }
  }

  /**
   * Moves the frame that `peek` found to `inFlight` and returns its offset there; -1 if the writer dropped it first.
   */
  take(inFlight: InFlightStore, linkId: number): number {
    const { sequence, ring } = this;
    if (this.#at + this.#count > ring.words.length) ring.remap();
    const at = (inFlight.latest = inFlight.claim(this.#count));
    const { words } = inFlight;
    copyWords(ring.words, this.#at, words, at, this.#count);
    // A thread is terminated only at a call or a loop, and there is none between these two steps. So the frame is in
    // the ring or in flight, never both or neither.
    if (Atomics.compareExchange(ring.state, TAKEN, sequence, (sequence + 1) & SEQUENCE_MASK) === sequence) {
      words[at + LINK_ID] = linkId;
      return at;
    }
    inFlight.release(at);
    return -1;
  }

  addBusy(change: 1 | -1): void {
    Atomics.add(this.ring.state, BUSY, change);
  }

  /** True once for each time the writer went to sleep, when it has the room it asked for. */
  mustWakeWriter(): boolean {
    const { state } = this.ring;
    const wanted = Atomics.load(state, WRITER_ASLEEP);
    if (wanted === 0 || precedes(this.ring.taken, wanted - 1)) return false;
    return Atomics.exchange(state, WRITER_ASLEEP, 0) !== 0;
  }

  /** Asks for a wake-up at the next frame, or withdraws that. `peek` again after asking. */
  setAsleep(asleep: boolean): void {
    Atomics.store(this.ring.state, READER_ASLEEP, asleep ? 1 : 0);
  }
}
