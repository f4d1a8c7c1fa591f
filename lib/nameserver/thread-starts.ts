// Paces the creation of worker threads. Each takes milliseconds of the host's time, and a crowd of them takes every core.
import { availableParallelism } from 'node:os';

/** Creates a thread, and calls `booted` once, when that has got going or has failed to. */
type Start = (booted: () => void) => void;

const waiting = new Set<Start>();
let booting = 0;
let startedThisTurn = false;

function startNext(): void {
  if (startedThisTurn || waiting.size === 0 || booting >= availableParallelism()) return;
  startedThisTurn = true;
  booting++;
  setImmediate(() => {
    startedThisTurn = false;
    startNext();
  });
  const [start] = waiting;
  waiting.delete(start);
  start(() => {
    booting--;
    startNext();
  });
}

/** Runs `start` at once or later: one in each turn of the event loop, while fewer threads boot than there are cores. */
export function paceThreadStart(start: Start): void {
  waiting.add(start);
  startNext();
}

export function cancelThreadStart(start: Start): void {
  waiting.delete(start);
}
