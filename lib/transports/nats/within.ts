import { ignore } from '../../base/promises.js';
import { realClock } from '../../schedule/clock.js';

/** What the promise resolves to, or `undefined` once `ms` of real time have passed. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let cancel = ignore;
  const until = realClock.monotonic() + ms;
  const late = new Promise<undefined>((resolve) => (cancel = realClock.wakeAt(until, () => resolve(undefined))));
  return Promise.race([promise, late]).finally(cancel);
}
