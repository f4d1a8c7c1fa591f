// The public types of references to actors, derived from an actor's class.
import type { CallOptions } from '../patterns/types.js';
import type { TimeoutOptions } from '../time/duration.js';
import type { Answer, Method, StreamsFrom } from './answer-types.js';

type OwnMembers =
  'key' | 'ctx' | 'state' | 'onActivate' | 'onDeactivate' | 'onError' | 'toString' | 'toJSON' | 'valueOf';

/** The methods that `A` adds to `Actor`. */
type MethodsOf<A> = { [K in keyof A as K extends OwnMembers ? never : A[K] extends Method ? K : never]: A[K] };

/** An actor's methods as calls that nobody awaits. Each resolves once the call is on its way. */
export type OnewayActorRef<A> = {
  readonly [K in keyof MethodsOf<A>]: MethodsOf<A>[K] extends (...args: infer Args) => unknown
    ? (...args: Args) => Promise<void>
    : never;
};

/** What a reference has besides its actor's methods. */
export interface ActorRefControls<A> extends StreamsFrom<MethodsOf<A>> {
  /** The actor's key. */
  readonly key: string;
  /** Calls that do not wait for the method. What it throws goes to the actor's `onError` and to `agentError`. */
  readonly oneway: OnewayActorRef<A>;
  /** A reference whose calls have this timeout, signal or transfer list. */
  with(options: CallOptions): ActorRef<A>;
}

/** One actor, whether or not it is active: the methods of its class, each made async. */
export type ActorRef<A> = ActorRefControls<A> & {
  readonly [K in keyof MethodsOf<A>]: MethodsOf<A>[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Answer<Result>>
    : never;
};

/** The actors of one kind. */
export interface Actors<A> {
  /** The actor of that key, which is any text of 1 to 1,024 characters. Nothing is sent, and it is made on first use. */
  get(key: string): ActorRef<A>;
  /** How many are active. */
  count(): Promise<number>;
  /** The keys that a durable kind has in the store. */
  keys(options?: { prefix?: string }): AsyncIterableIterator<string>;
  /** Finishes the waiting calls within `timeout` (10 s), deactivates every actor, and frees the kind's name. */
  shutdown(options?: TimeoutOptions): Promise<void>;
}
