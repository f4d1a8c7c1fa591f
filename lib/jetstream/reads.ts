// Reads of entries, which can each be a megabyte. NATS cuts off a client that falls 64 MiB behind, and the reads that
// are then repeated would have it cut off again. So only so many bytes are asked for at once.
import { hasCode } from '../base/errors.js';
import { KeyedQueue } from '../base/keyed-queue.js';
import { type Deferred, deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';

/** An answer is a third larger, and the sessions with other processes need room too. */
const BYTES_AT_ONCE = 24 * 2 ** 20;
/** What counts for an entry whose size is not known, and the least for one that may have grown since it was. */
const UNKNOWN_BYTES = 2 ** 20;
const LEAST_BYTES = 2 ** 17;

export class Reads<T> {
  readonly #byPath = new KeyedQueue();
  readonly #notBegun = new Map<string, Promise<T>>();
  readonly #waiting = new Queue<{ bytes: number; room: Deferred<void> }>();
  #bytes = 0;

  /** `bytesOf` says how large an entry was when it was last seen. */
  constructor(
    private readonly fetch: (path: string) => Promise<T>,
    private readonly bytesOf: (path: string) => number | undefined,
  ) {}

  /** All who ask before a read begins share it. One that has begun may miss a write, so nobody joins that. */
  read(path: string): Promise<T> {
    let reading = this.#notBegun.get(path);
    if (!reading) this.#notBegun.set(path, (reading = this.#byPath.run(path, () => this.#read(path))));
    return reading;
  }

  async #read(path: string): Promise<T> {
    const bytes = Math.min(Math.max(this.bytesOf(path) ?? UNKNOWN_BYTES, LEAST_BYTES), BYTES_AT_ONCE);
    const room = deferred();
    this.#waiting.push({ bytes, room });
    this.#admit();
    await room.promise.finally(() => this.#notBegun.delete(path));
    try {
      return await this.fetch(path);
    } catch (error) {
      // The store does not answer, and those that wait must not each find that out in turn.
      if (hasCode(error, 'NO_RESPONDER')) for (const other of this.#waiting.drain()) other.room.reject(error);
      throw error;
    } finally {
      this.#bytes -= bytes;
      this.#admit();
    }
  }

  #admit(): void {
    for (let next; (next = this.#waiting.peek()) && this.#bytes + next.bytes <= BYTES_AT_ONCE;) {
      this.#bytes += next.bytes;
      this.#waiting.shift()!.room.resolve();
    }
  }
}
