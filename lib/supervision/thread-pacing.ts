// Paces the starting and ending of worker threads. Each takes milliseconds of the host's time, and a crowd of them
// takes every core.
import { availableParallelism } from 'node:os';
import { setImmediate } from '../base/timers.js';

/** Starts or ends a thread, and calls `done` once, when the costly part of that is over. */
type Task = (done: () => void) => void;

const waiting = new Set<Task>();
let underWay = 0;
let begunThisTurn = false;

function beginNext(): void {
  if (begunThisTurn || waiting.size === 0 || underWay >= availableParallelism()) return;
  begunThisTurn = true;
  underWay++;
  setImmediate(() => {
    begunThisTurn = false;
    beginNext();
  });
  const [task] = waiting;
  waiting.delete(task);
  task(() => {
    underWay--;
    beginNext();
  });
}

/**
 * Runs `task` at once or later: one in each turn of the event loop, while fewer are under way than there are cores.
 * The returned function cancels the task, if it has not begun.
 */
export function pace(task: Task): () => void {
  waiting.add(task);
  beginNext();
  return () => void waiting.delete(task);
}
