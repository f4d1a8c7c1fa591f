// The consuming end of a stream: keeps the items that have come, hands them out, and returns credit for them. It knows
// nothing of links.
import { type Abortable, abortListenersOf } from '../base/abort-listeners.js';
import { type Deferred, deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import type { Deadline, Deadlines } from '../time/deadlines.js';
import type { TurnTracker } from '../turns/turn.js';

/** Where credit goes back to: a `Request`, or a `Producer` in the same thread. */
export interface CreditTaker {
  grant(count: number): void;
}

/** A consumer, as whoever brings its items sees it. */
export interface ItemSink extends Abortable {
  /** The credit that the producer starts with. */
  readonly highWaterMark: number;
  push(item: unknown, from: CreditTaker): void;
}

export interface ConsumerParts {
  highWaterMark: number;
  runtime: { deadlines: Deadlines; turns: TurnTracker };
  /** The longest wait for one item. */
  timeout: number | undefined;
  timeoutError(): unknown;
}

type Result = IteratorResult<unknown, undefined>;

export class Consumer implements ItemSink {
  readonly highWaterMark: number;
  readonly #parts: ConsumerParts;
  readonly #controller = new AbortController();
  readonly #items = new Queue<unknown>();
  /** Each holds the iterator, so that one which is waited on is not collected. */
  readonly #waiting = new Queue<Deferred<Result> & { iterator: object }>();
  #signals: AbortSignal[] = [];
  #from: CreditTaker | undefined;
  #uncredited = 0;
  #deadline: Deadline | undefined;
  /** Set when no more items will come. The error is thrown once, after the items. */
  #ending: { error?: unknown } | undefined;

  constructor(parts: ConsumerParts) {
    this.#parts = parts;
    this.highWaterMark = parts.highWaterMark;
  }

  /** Aborts when the consumer wants no more. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Fails the stream when one of these aborts, also if its items have all come. Throws if one has. */
  listenTo(signals: AbortSignal[]): void {
    for (const signal of signals) signal.throwIfAborted();
    for (const signal of (this.#signals = signals)) abortListenersOf(signal).add(this);
  }

  push(item: unknown, from: CreditTaker): void {
    if (this.#ending) return;
    this.#from = from;
    const waiter = this.#waiting.shift();
    if (!waiter) return this.#items.push(item);
    waiter.resolve(this.#handOut(item));
    this.#restartTimeout();
  }

  /** The producer has ended, or with `failure` failed. The items that it sent come first. */
  end(failure?: { error: unknown }): void {
    if (this.#ending) return;
    this.#ending = failure ?? {};
    for (const { resolve, reject } of this.#waiting.drain()) this.#last().then(resolve, reject);
    this.#restartTimeout();
  }

  /** Fails the stream at once, and drops the items that wait. */
  failed(reason: unknown): void {
    this.#cut({ error: reason });
  }

  close(): void {
    this.#cut({});
  }

  next(iterator: object): Promise<Result> {
    if (this.#items.size > 0) return Promise.resolve(this.#handOut(this.#items.shift()));
    if (this.#ending) return this.#last();
    const { promise, resolve, reject } = deferred<Result>();
    this.#waiting.push({ promise, resolve, reject, iterator });
    if (this.#waiting.size === 1) this.#restartTimeout();
    return this.#parts.runtime.turns.waitFor(promise);
  }

  /** Credit goes back half a window at a time, so that the producer works while the other half is consumed. */
  #handOut(value: unknown): Result {
    if (2 * ++this.#uncredited >= this.highWaterMark) {
      const count = this.#uncredited;
      this.#uncredited = 0;
      this.#from!.grant(count);
    }
    return { value, done: false };
  }

  #last(): Promise<Result> {
    const ending = this.#ending!;
    this.#ending = {};
    this.#letGo();
    return 'error' in ending ? Promise.reject(ending.error) : Promise.resolve({ value: undefined, done: true });
  }

  #cut(ending: { error?: unknown }): void {
    const running = !this.#ending;
    this.#items.drain();
    this.#letGo();
    this.#ending = undefined;
    this.end(ending as { error: unknown });
    if (running) this.#controller.abort(ending.error);
  }

  #letGo(): void {
    dropped.unregister(this);
    for (const signal of this.#signals.splice(0)) abortListenersOf(signal).delete(this);
  }

  #restartTimeout(): void {
    const { timeout, runtime } = this.#parts;
    this.#deadline?.cancel();
    this.#deadline = undefined;
    if (timeout === undefined || timeout === Infinity || this.#waiting.size === 0) return;
    this.#deadline = runtime.deadlines.after(timeout, () => this.failed(this.#parts.timeoutError()));
  }
}

/** Closes the stream of an iterator that was dropped without being finished. */
const dropped = new FinalizationRegistry<Consumer>((consumer) => consumer.close());

/** What the user holds of a consumer. */
export class StreamIterator implements AsyncIterableIterator<unknown> {
  readonly #consumer: Consumer;

  constructor(consumer: Consumer) {
    this.#consumer = consumer;
    dropped.register(this, consumer, consumer);
  }

  next(): Promise<Result> {
    return this.#consumer.next(this);
  }

  async return(value?: unknown): Promise<IteratorResult<unknown>> {
    this.#consumer.close();
    return { value: await value, done: true };
  }

  throw(error?: unknown): Promise<never> {
    this.#consumer.close();
    return Promise.reject(error);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }
}
