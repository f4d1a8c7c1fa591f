// The test kit's clock, which moves only when told to. Each thread has its own instance over the same shared memory.
import { ignore } from '../base/promises.js';
import { clearImmediate, setImmediate } from '../base/timers.js';
import type { Clock } from './clock.js';

// Shared cells, written only by the name server's thread. A move changes just one, so no reader sees half of it.
const MONOTONIC = 0;
const WALL_OFFSET = 1;

export class VirtualClock implements Clock {
  readonly #cells: Float64Array;

  /** Memory for a clock whose monotonic time is 0 and whose wall time is `wallNow`. */
  static allocate(wallNow: number): SharedArrayBuffer {
    const shared = new SharedArrayBuffer(2 * Float64Array.BYTES_PER_ELEMENT);
    new VirtualClock(shared).setWall(wallNow);
    return shared;
  }

  constructor(shared: SharedArrayBuffer) {
    this.#cells = new Float64Array(shared);
  }

  monotonic(): number {
    return this.#cells[MONOTONIC];
  }

  /** Whole milliseconds, like `Date.now()`. */
  wall(): number {
    return Math.floor(this.monotonic()) + this.#cells[WALL_OFFSET];
  }

  /** Wakes only for a deadline already reached: after moving time, the test kit has every thread poll its deadlines. */
  wakeAt(deadline: number, wake: () => void): () => void {
    if (deadline > this.monotonic()) return ignore;
    const immediate = setImmediate(wake);
    return () => clearImmediate(immediate);
  }

  /** Moves time forward to `monotonic`, and the wall clock along. An earlier time changes nothing. */
  set(monotonic: number): void {
    if (monotonic > this.monotonic()) this.#cells[MONOTONIC] = monotonic;
  }

  /** Moves the wall clock alone, in either direction. */
  setWall(epochMs: number): void {
    this.#cells[WALL_OFFSET] = Math.floor(epochMs) - Math.floor(this.monotonic());
  }
}

/** Makes `Date.now()`, `new Date()` and `Date()` in this thread read `clock`. Dates stay ordinary Dates. */
export function followClock(clock: Clock): void {
  const SystemDate = Date;
  SystemDate.now = () => clock.wall();
  globalThis.Date = SystemDate.prototype.constructor = new Proxy(SystemDate, {
    apply: () => new SystemDate(clock.wall()).toString(),
    construct: (target, args, newTarget) =>
      Reflect.construct(target, args.length > 0 ? args : [clock.wall()], newTarget) as Date,
  });
}
