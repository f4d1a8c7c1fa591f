// The figures of one kind of actor, in shared memory, so that `stats()` and a crash report need ask no thread.

/** The figures of one kind of actor, over all threads. */
export interface ActorStats {
  /** Its name. */
  kind: string;
  /** Actors that are in memory. */
  active: number;
  /** Calls and reminders that their thread has read, and that wait for their actor. */
  queued: number;
  /** Calls and reminders begun. */
  turns: number;
  /** Its `agentError` events. */
  errors: number;
}

// A row of doubles for each thread, which alone writes it while it lives. Rows do not share a cache line.
export const ACTIVE = 0;
export const QUEUED = 1;
export const TURNS = 2;
export const ERRORS = 3;
const ROW_BYTES = 128;

export class KindCounters {
  /** The active actors of all threads. They all write it, atomically, so that `maxActive` holds exactly. */
  readonly #total: Int32Array;
  readonly rows: Float64Array[];

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer((threads + 1) * ROW_BYTES);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#total = new Int32Array(memory, 0, 1);
    const length = memory.byteLength / ROW_BYTES - 1;
    this.rows = Array.from({ length }, (_, thread) => new Float64Array(memory, (thread + 1) * ROW_BYTES, 4));
  }

  get active(): number {
    return this.#sum(ACTIVE);
  }

  /** Counts one more active actor, unless there are `max` already. */
  tryAdd(row: Float64Array, max: number): boolean {
    for (let total = Atomics.load(this.#total, 0); total < max;) {
      const found = Atomics.compareExchange(this.#total, 0, total, total + 1);
      if (found === total) return ++row[ACTIVE] > 0;
      total = found;
    }
    return false;
  }

  remove(row: Float64Array, count = 1): void {
    row[ACTIVE] -= count;
    Atomics.sub(this.#total, 0, count);
  }

  /** For a thread that has ended. Returns how many actors it had. */
  clear(thread: number): number {
    const row = this.rows[thread];
    const active = row[ACTIVE];
    this.remove(row, active);
    row[QUEUED] = 0;
    return active;
  }

  stats(kind: string): ActorStats {
    return { kind, active: this.active, queued: this.#sum(QUEUED), turns: this.#sum(TURNS), errors: this.#sum(ERRORS) };
  }

  #sum(column: number): number {
    return this.rows.reduce((sum, row) => sum + row[column], 0);
  }
}
