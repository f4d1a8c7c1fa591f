// The `Clock` interface and the real clock. `now`, `until` and `within` stay on real time under a virtual clock, as
// shutdown deadlines, `turnTimeout` and the test kit's own timeouts must.
import { ignore } from '../base/promises.js';
import {
  clearImmediate,
  clearTimeout,
  hrtime,
  performance,
  setImmediate,
  setTimeout,
  systemNow,
} from '../base/timers.js';

export interface Clock {
  /** Milliseconds that never go back, with the same origin in every thread of the process. */
  monotonic(): number;
  /** Epoch milliseconds; may jump. */
  wall(): number;
  /** Calls `wake` once at about the monotonic time `deadline`, never from this call. Returns what cancels that. */
  wakeAt(deadline: number, wake: () => void): () => void;
}

/** `setTimeout` fires at once for anything longer. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
/** Timeouts count whole milliseconds, so a wait this short is polled with `setImmediate`. More would cost CPU. */
const MIN_TIMEOUT_MS = 0.25;

let origin: number | undefined;

/** Where this thread's `performance.now()` starts on the process's clock. */
function measureOrigin(): number {
  // A pause between the two readings can only lower the result, so the highest is the truest.
  let best = -Infinity;
  for (let attempt = 0; attempt < 5; attempt++) {
    best = Math.max(best, Number(hrtime.bigint()) / 1e6 - performance.now());
  }
  return best;
}

/** The monotonic time at which this thread's `performance.now()` gave `reading`. */
export function monotonicOf(reading: number): number {
  return (origin ??= measureOrigin()) + reading;
}

export function now(): number {
  return (origin ??= measureOrigin()) + performance.now();
}

export const realClock: Clock = {
  monotonic: now,
  wall: () => systemNow(),
  wakeAt(deadline, wake) {
    let timeout: NodeJS.Timeout | undefined;
    let immediate: NodeJS.Immediate | undefined;
    const check = (): void => (now() >= deadline ? wake() : sleep());
    const sleep = (): void => {
      const delay = deadline - now() - MIN_TIMEOUT_MS;
      if (delay > 0) timeout = setTimeout(check, Math.min(Math.ceil(delay), MAX_TIMEOUT_MS));
      else immediate = setImmediate(check);
    };
    sleep();
    return () => {
      clearTimeout(timeout);
      clearImmediate(immediate);
    };
  },
};

/** The milliseconds left until a monotonic time. */
export function until(deadline: number): number {
  return Math.max(0, deadline - now());
}

/** What the promise resolves to, or `undefined` once `ms` have passed. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let cancel = ignore;
  const late = new Promise<undefined>((resolve) => (cancel = realClock.wakeAt(now() + ms, () => resolve(undefined))));
  return Promise.race([promise, late]).finally(cancel);
}
