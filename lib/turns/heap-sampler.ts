// Writes the size of a thread's heap to its `ThreadStatus`, a few times a second while it takes turns, and never while
// it is idle.
import { setTimeout } from '../base/timers.js';
import type { ThreadStatus } from '../link/thread-status.js';

/** A sample takes some tens of microseconds. */
const INTERVAL_MS = 250;

export class HeapSampler {
  readonly #status: ThreadStatus;
  #due = 0;
  /** Takes one more sample, for the turns that came after the last. */
  #afterwards: NodeJS.Timeout | undefined;

  constructor(status: ThreadStatus) {
    this.#status = status;
  }

  turnEnded(time: number): void {
    if (time < this.#due) return;
    this.#due = time + INTERVAL_MS;
    this.#sample();
    if (this.#afterwards) this.#afterwards.refresh();
    else this.#afterwards = setTimeout(() => this.#sample(), INTERVAL_MS).unref();
  }

  #sample(): void {
    try {
      // `v8.getHeapStatistics` would add the loading of its module to the start of every thread.
      this.#status.heapUsed = process.memoryUsage().heapUsed;
    } catch {
      // It opens a file, and the process may have no descriptor left. The last figure then stays.
    }
  }
}
