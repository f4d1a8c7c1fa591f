// Gives back the memory that a burst made a ring take. A ring's buffer only grows, so an idle one is given a new buffer.
import { clearInterval, setInterval } from '../base/timers.js';
import { BYTES, type Ring } from '../link/ring.js';

const CHECK_EVERY_MS = 2000;
/** A smaller buffer is not worth replacing. */
const KEPT_BYTES = 256 * 1024;
/** A ring is idle if less than this share of its buffer was written between two checks. */
const IDLE_SHARE = 1 / 8;

/** The reading side of a link. */
interface RingHolder {
  readonly ring: Ring | undefined;
  renewBuffer(): void;
}

export class BufferTrimmer {
  /** The reading sides that have a writer, each with its ring's total of bytes at the last check. */
  readonly #sides = new Map<RingHolder, number>();
  #timer: NodeJS.Timeout | undefined;

  add(side: RingHolder): void {
    this.#sides.set(side, side.ring!.state[BYTES]);
    this.#timer ??= setInterval(() => this.#check(), CHECK_EVERY_MS).unref();
  }

  delete(side: RingHolder): void {
    if (this.#sides.delete(side) && this.#sides.size === 0) this.stop();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #check(): void {
    for (const [side, before] of this.#sides) {
      const ring = side.ring!;
      ring.follow();
      const total = ring.state[BYTES];
      this.#sides.set(side, total);
      const idle = ring.waiting === 0 && (total - before) >>> 0 < ring.byteLength * IDLE_SHARE;
      if (idle && ring.byteLength > KEPT_BYTES && ring.memory.buffers.length === 1) side.renewBuffer();
    }
  }
}
