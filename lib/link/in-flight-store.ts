// The frames that a thread has started and not finished. They lie in shared memory, so that the name server can read
// them when the thread is stuck or dead, and outside the rings, so that a long turn holds up no credit.
import { noteDiscarded } from '../base/shared-memory-gc.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { ByteReader } from '../codec/bytes.js';
import type { Revive, SerializerName } from '../codec/serializer.js';
import {
  BYTES_BEFORE,
  copyWords,
  decode,
  type DecodedFrame,
  FLAGS,
  type Frame,
  MUST_DELIVER,
  tryDecode,
  WAITING,
  wordsIn,
} from './frame.js';

// Only the thread that owns the store writes to it. Word 0 says where the blocks end. Each block is [size, link id,
// frame...], and is free while its link id is 0. SIZE and LINK_ID are offsets from the frame.
const END = 0;
const FIRST = 1;
const SIZE = -2;
export const LINK_ID = -1;
const BLOCK_HEADER = 2;
/** In place of a link id: the frame is one of this thread's own. */
export const UNSENT = -1;

const FIRST_WORDS = 1024;
/** A larger store is made smaller again when it has been mostly unused for `SHRINK_AFTER_MS`. */
const KEPT_WORDS = 64 * 1024;
const SHRINK_AFTER_MS = 2000;

export class InFlightStore {
  words!: Int32Array;
  /** Where the frame that was taken last lies. */
  latest = 0;
  #input!: ByteReader;
  #claimed = 0;
  /** The highest END since `#shrink` last looked. */
  #peak = 0;
  #shrinkTimer: NodeJS.Timeout | undefined;
  /** Free blocks, by the logarithm of their size. */
  #free: number[][] = [];
  readonly #onReallocated: ((memory: SharedArrayBuffer) => void) | undefined;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(FIRST_WORDS * 4);
  }

  constructor(memory = InFlightStore.allocate(), onReallocated?: (memory: SharedArrayBuffer) => void) {
    this.#use(memory);
    this.#onReallocated = onReallocated;
  }

  /** Returns where a frame of `count` words may be put. */
  claim(count: number): number {
    const order = 32 - Math.clz32(count + BLOCK_HEADER);
    let block = FIRST;
    if (this.#claimed++ > 0) {
      const reused = this.#free[order]?.pop();
      if (reused !== undefined) return reused;
      block = this.words[END];
    }
    const end = block + (1 << order);
    if (end > this.#peak) this.#peak = end;
    if (end > this.words.length) this.#resize(Math.max(end, this.words.length * 2), block);
    const at = block + BLOCK_HEADER;
    this.words[at + LINK_ID] = 0;
    this.words[at + SIZE] = end - block;
    this.words[END] = end;
    return at;
  }

  release(at: number): void {
    this.words[at + LINK_ID] = 0;
    if (--this.#claimed > 0) (this.#free[31 - Math.clz32(this.words[at + SIZE])] ??= []).push(at);
    else if (this.#free.length > 0) this.#free = [];
  }

  /** Keeps a copy of a frame that waits to be sent, so that it is a dead letter if the thread dies. `release` it. */
  keepUnsent({ words, length }: Frame): number {
    const count = wordsIn(length);
    const at = this.claim(count);
    copyWords(words, 0, this.words, at, count);
    this.words[at + LINK_ID] = UNSENT;
    return at;
  }

  /** From now on the frame is no dead letter, though it has not been released yet. */
  markHandled(at: number): void {
    this.words[at + FLAGS] &= ~MUST_DELIVER;
  }

  /** Makes the frame a dead letter if the thread dies before `markHandled`. */
  markUnhandled(at: number): void {
    this.words[at + FLAGS] |= MUST_DELIVER;
  }

  markWaiting(at: number, waiting: boolean): void {
    if (waiting) this.words[at + FLAGS] |= WAITING;
    else this.words[at + FLAGS] &= ~WAITING;
  }

  /** Identifies a frame among all that this thread has taken. */
  frameIdAt(at: number): string {
    return `${this.words[at + LINK_ID]} ${this.words[at + BYTES_BEFORE]}`;
  }

  flags(at: number): number {
    return this.words[at + FLAGS];
  }

  read(at: number, attachments: unknown[] | undefined, revive: Revive, format?: SerializerName): DecodedFrame {
    return decode(this.words, at, this.#input, attachments, revive, format);
  }

  tryRead(at: number, revive: Revive): DecodedFrame | undefined {
    return tryDecode(this.words, at, this.#input, revive);
  }

  /** The unfinished frames, each with the id of the link that brought it. */
  *unfinished(): Generator<{ at: number; link: number }> {
    const { words } = this;
    for (let at = FIRST + BLOCK_HEADER; at < words[END] && words[at + SIZE] > 0; at += words[at + SIZE]) {
      if (words[at + LINK_ID] !== 0) yield { at, link: words[at + LINK_ID] };
    }
  }

  dispose(): void {
    clearTimeout(this.#shrinkTimer);
    noteDiscarded(this.words.byteLength);
  }

  /** Moves to new memory of `count` words, keeping the first `used`. */
  #resize(count: number, used: number): void {
    const memory = new SharedArrayBuffer(count * 4);
    if (used > FIRST) new Int32Array(memory).set(this.words.subarray(0, used));
    this.#onReallocated?.(memory);
    noteDiscarded(this.words.byteLength);
    this.#use(memory);
    this.#shrinkLater();
  }

  #shrinkLater(): void {
    if (this.words.length > KEPT_WORDS) this.#shrinkTimer ??= setTimeout(this.#shrink, SHRINK_AFTER_MS).unref();
  }

  readonly #shrink = (): void => {
    const used = this.#claimed > 0 ? this.words[END] : FIRST;
    const needed = Math.max(this.#peak, used, FIRST_WORDS);
    this.#peak = 0;
    this.#shrinkTimer = undefined;
    if (needed * 4 <= this.words.length) this.#resize(needed, used);
    else this.#shrinkLater();
  };

  #use(memory: SharedArrayBuffer): void {
    this.words = new Int32Array(memory);
    this.#input = new ByteReader(new Uint8Array(memory));
  }
}
