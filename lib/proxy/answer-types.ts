// The public types of what a caller gets back, from an agent or an actor.
import type { Marked } from '../messaging/marks.js';
import type { Suspended } from '../messaging/response.js';

export type Known<T> = 0 extends 1 & T ? unknown : T;

type Unwrapped<T> =
  T extends Suspended<infer Value>
    ? Value
    : T extends Generator<infer Value> | AsyncGenerator<infer Value>
      ? Awaited<Value>
      : T;

/** What a caller gets from a method that returns `Result`. */
export type Answer<Result> = 0 extends 1 & Awaited<Result> ? unknown : Received<Unwrapped<Awaited<Result>>>;

/** What the other side gets for a value: a copy, or a proxy if `byReference` has marked it. */
export type Received<T> = 0 extends 1 & T ? unknown : T extends Marked ? Reference<T> & Disposable : T;

type Reference<T> = (T extends (...args: infer Args) => infer Result
  ? (...args: Args) => Promise<Received<Awaited<Result>>>
  : unknown) & {
  readonly [K in Exclude<keyof T, keyof Marked | symbol>]: T[K] extends Method ? Reference<T[K]> : Promise<T[K]>;
};

/** In types, tells `stream` whose methods a target has. No value has this key. */
export interface StreamsFrom<A> {
  readonly '#methods'?: A;
}

export type Method = (...args: never[]) => unknown;
