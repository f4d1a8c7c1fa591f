// Shutdown deadlines, `turnTimeout` and the test kit's own timeouts stay on real time under a virtual clock.
import { ignore } from '../base/promises.js';
import { realClock } from './clock.js';

export function now(): number {
  return realClock.monotonic();
}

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
