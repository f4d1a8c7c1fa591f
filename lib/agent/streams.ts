// The public `stream`, with its types.
import type { Suspended } from '../messaging/response.js';
import type { Received, StreamsFrom } from '../proxy/answer-types.js';
import { streamsOf } from '../proxy/stream.js';
import type { Duration } from '../time/duration.js';

/** Options of `stream`. */
export interface StreamOptions {
  /** The most items that the producer may be ahead. Default: 16. */
  highWaterMark?: number;
  /** Ends the stream, and rejects `next()` with its reason. */
  signal?: AbortSignal;
  /** The longest wait for one item. Default: the timeout of the target's calls. */
  timeout?: Duration;
}

type ItemOf<Result> = 0 extends 1 & Result
  ? unknown
  : Result extends Suspended<infer Items>
    ? ItemOf<Items>
    : Result extends AsyncIterable<infer Item> | Iterable<infer Item>
      ? Received<Awaited<Item>>
      : unknown extends Result
        ? unknown
        : never;

type StreamOf<Method> = Method extends (...args: infer Args) => infer Result
  ? [ItemOf<Awaited<Result>>] extends [never]
    ? never
    : (...args: Args) => AsyncIterableIterator<ItemOf<Awaited<Result>>>
  : never;

/** The methods of `A` that give items, each returning an iterator. */
export type Streams<A> = {
  readonly [K in keyof A as [StreamOf<A[K]>] extends [never] ? never : K]: StreamOf<A[K]>;
};

/**
 * The methods of a proxy, a pool, a service client or an actor, each returning an iterator over what the method yields, or over
 * the iterable or stream that it returns.
 */
export function stream<A>(target: StreamsFrom<A>, options?: StreamOptions): Streams<A> {
  return streamsOf(target, options) as Streams<A>;
}
