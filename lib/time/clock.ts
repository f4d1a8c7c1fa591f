import { performance } from 'node:perf_hooks';

/** Time as the scheduler sees it. */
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
/** Timeouts count whole milliseconds. A rest this short passes in turns of the event loop: more would cost CPU. */
const MIN_TIMEOUT_MS = 0.25;

// Taken now, because `followClock` replaces it.
const systemNow = Date.now;
let origin: number | undefined;

/** Where this thread's `performance.now()` starts on the process's clock. */
function measureOrigin(): number {
  // A pause between the two readings can only lower the result, so the highest is the truest.
  let best = -Infinity;
  for (let attempt = 0; attempt < 5; attempt++) {
    best = Math.max(best, Number(process.hrtime.bigint()) / 1e6 - performance.now());
  }
  return best;
}

function monotonic(): number {
  return (origin ??= measureOrigin()) + performance.now();
}

/** The system's time. */
export const realClock: Clock = {
  monotonic,
  wall: () => systemNow(),
  wakeAt(deadline, wake) {
    let timeout: NodeJS.Timeout | undefined;
    let immediate: NodeJS.Immediate | undefined;
    const check = (): void => (monotonic() >= deadline ? wake() : sleep());
    const sleep = (): void => {
      const delay = deadline - monotonic() - MIN_TIMEOUT_MS;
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
