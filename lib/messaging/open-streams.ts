// The streams that a thread is producing, and how they end when their agent does.
import { setTimeout } from '../base/timers.js';

export interface OpenStream {
  /** Fails the stream for its consumer, and closes its source. */
  stop(): void;
  /** Gives up a turn that still waits for an item. */
  abandonTurn(): void;
}

/** How long a stream may go on once its agent is ending, and then how long an item that is being made may take. */
const GRACE_MS = 250;

export class OpenStreams {
  readonly #streams = new Set<OpenStream>();
  #phase: 'running' | 'ending' | 'ended' = 'running';

  get size(): number {
    return this.#streams.size;
  }

  /** Returns false if streams are no longer served. */
  add(stream: OpenStream): boolean {
    if (this.#phase === 'ended') return false;
    this.#streams.add(stream);
    if (this.#phase === 'ending') this.#stopSoon([stream]);
    return true;
  }

  delete(stream: OpenStream): void {
    this.#streams.delete(stream);
  }

  /** From now on each stream has a short time to finish. */
  windDown(): void {
    if (this.#phase !== 'running') return;
    this.#phase = 'ending';
    if (this.size > 0) this.#stopSoon([...this.#streams]);
  }

  /** Stops all streams, and refuses new ones. Returns whether there were any, which then need a turn to close. */
  end(): boolean {
    const streams = [...this.#streams];
    this.#phase = 'ended';
    for (const stream of streams) stream.stop();
    return streams.length > 0;
  }

  #stopSoon(streams: OpenStream[]): void {
    setTimeout(() => streams.forEach((stream) => this.#streams.has(stream) && stream.stop()), GRACE_MS).unref();
    setTimeout(() => streams.forEach((stream) => stream.abandonTurn()), 2 * GRACE_MS).unref();
  }
}
