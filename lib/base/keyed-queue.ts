// Runs async work one piece at a time for each key, and keeps nothing for a key that has none.
import { TransientMap } from './transient-map.js';

export class KeyedQueue {
  /** For each key with work in progress, the end of its last piece. It never rejects. */
  readonly #last = new TransientMap<string, Promise<void>>();

  /** Resolves when all the work that is queued now has ended. */
  async drained(): Promise<void> {
    await Promise.all(this.#last.values());
  }

  /** `work` never starts within this call. */
  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#last.get(key) ?? Promise.resolve()).then(work);
    const forget = (): void => void (this.#last.get(key) === ended && this.#last.delete(key));
    const ended = result.then(forget, forget);
    this.#last.set(key, ended);
    return result;
  }
}
