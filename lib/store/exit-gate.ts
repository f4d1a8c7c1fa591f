// Keeps a process from exiting while a thread is inside SQLite. Node terminates all threads at exit, and a native
// library that is interrupted can abort the process.

const BUSY = 0;
const SHUT = 1;
/** A thread that has died while busy never says that it is done. */
const LONGEST_WAIT_MS = 30_000;

export class ExitGate {
  readonly memory: SharedArrayBuffer;
  readonly #flags: Int32Array;

  constructor(memory = new SharedArrayBuffer(8)) {
    this.memory = memory;
    this.#flags = new Int32Array(memory);
  }

  /** In the thread that uses SQLite. Throws once the gate is shut. */
  readonly guard = <T>(work: () => T): T => {
    Atomics.store(this.#flags, BUSY, 1);
    try {
      if (Atomics.load(this.#flags, SHUT)) throw new Error('the process is exiting');
      return work();
    } finally {
      Atomics.store(this.#flags, BUSY, 0);
      if (Atomics.load(this.#flags, SHUT)) Atomics.notify(this.#flags, BUSY);
    }
  };

  /** In the thread that is exiting. Blocks until the work in progress is done. */
  shut(): void {
    Atomics.store(this.#flags, SHUT, 1);
    Atomics.wait(this.#flags, BUSY, 1, LONGEST_WAIT_MS);
  }
}
