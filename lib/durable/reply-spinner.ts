// Keeps a thread's event loop turning for a caller that awaits one durable call after another: while the store writes,
// and until the next call. On a fast disk those two wake-ups are a sixth of a call's time. Timers and I/O go on meanwhile.
import { performance, setImmediate } from '../base/timers.js';
import { spinBackoff } from '../link/adaptive-backoff.js';

/** Beside a longer wait, a wake-up is too small to be worth the CPU time. */
export const SPIN_MS = 0.5;
/** What it takes to wake the caller with its result, and for that to call again. */
const NEXT_CALL_MS = 0.1;
/** A request that comes later than this after the last reply starts no spin, so calls that merely come often cost no more. */
export const FOLLOWS_MS = 0.25;
/** Requests that overlap show a busy process, whose other threads need the cores. Nothing spins for this long then. */
export const PAUSE_MS = 100;

export class ReplySpinner {
  /** How many requests all threads have made of the store. Each adds its own. It may wrap. */
  readonly #requests: Int32Array;
  readonly #backoff = spinBackoff();
  /** That count, after the request that this thread spins for. */
  #latest = 0;
  #awaited: 'reply' | 'call' | undefined;
  #spinsUntil = 0;
  #pausedUntil = 0;
  #answeredAt = -Infinity;

  constructor(requestCount: SharedArrayBuffer) {
    this.#requests = new Int32Array(requestCount);
  }

  /** `isFirst` says that no earlier request of this thread is waiting. */
  asked(isFirst: boolean): void {
    const count = (Atomics.add(this.#requests, 0, 1) + 1) | 0;
    if (!isFirst) return;
    const time = performance.now();
    if (time < this.#pausedUntil || time - this.#answeredAt > FOLLOWS_MS) return;
    if (!this.#backoff.worthTrying) return this.#backoff.skip();
    if (!this.#awaited) setImmediate(this.#spin);
    this.#awaited = 'reply';
    this.#latest = count;
    this.#spinsUntil = time + SPIN_MS;
  }

  answered(): void {
    this.#answeredAt = performance.now();
    if (this.#awaited !== 'reply') return;
    this.#backoff.record(true);
    this.#awaited = 'call';
    this.#spinsUntil = this.#answeredAt + NEXT_CALL_MS;
  }

  readonly #spin = (): void => {
    const time = performance.now();
    const isAlone = Atomics.load(this.#requests, 0) === this.#latest;
    if (isAlone && time < this.#spinsUntil) return void setImmediate(this.#spin);
    if (this.#awaited === 'reply' && isAlone) this.#backoff.record(false);
    else if (this.#awaited === 'reply') this.#pausedUntil = time + PAUSE_MS;
    this.#awaited = undefined;
  };
}
