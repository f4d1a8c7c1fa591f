// Waits for conditions, with limits that a passing test never reaches.
import { waitFor } from 'threadtroupe/testing';

/** Options for a call that must not time out, even on a busy machine. */
export const LONG_TIMEOUT = { timeout: 60_000 };

/**
 * Resolves to what `check` returns, once that is truthy. It gives up no later than a send or a call does by default, so
 * that what only their timeout sets going again still fails the test.
 */
export const eventually = (check) => waitFor(check, { timeout: 30_000 });

/** A function that says whether the promise has settled yet. */
export function trackSettled(promise) {
  let settled = false;
  const note = () => (settled = true);
  promise.then(note, note);
  return () => settled;
}
