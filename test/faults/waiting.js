// Waits that end in an error instead of hanging.
import { setTimeout as pause } from 'node:timers/promises';

/** Nothing in a round takes nearly this long unless it hangs. */
const HANG_TIMEOUT_MS = 60_000;

/** Resolves to whether `done` held within `ms`. */
export async function holdsWithin(ms, done) {
  for (const deadline = performance.now() + ms; !done(); await pause(1)) if (performance.now() > deadline) return false;
  return true;
}

const hung = (describe) => new Error(`Hung for ${HANG_TIMEOUT_MS} ms: ${describe()}`);

export async function until(done, describe) {
  if (!(await holdsWithin(HANG_TIMEOUT_MS, done))) throw hung(describe);
}

export function inTime(promise, describe) {
  let timer;
  const late = new Promise((_, reject) => (timer = setTimeout(() => reject(hung(describe)), HANG_TIMEOUT_MS)));
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
