// The public types of pools.
import type { Agent } from '../agent/agent.js';
import type { AgentOptions } from '../agent/options.js';
import type { Added, Calls, OnewayCalls } from '../agent/proxy-types.js';
import type { StreamsFrom } from '../proxy/answer-types.js';
import type { CallOptions } from '../patterns/types.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import type { TimeoutOptions } from '../time/duration.js';

/** Options of `runPool`: its own, and those of each member. `restart` is `true` unless it is set. */
export interface PoolOptions<A, Attributes> extends AgentOptions<A, Attributes> {
  /** How many agents. */
  size: number;
  /** Calls with the same key go to the same member, in order. For `undefined`, the least busy member is chosen. */
  key?: { key(method: string, args: unknown[]): unknown }['key'];
  /** The most calls that may wait for a member; one more fails with `QUEUE_FULL`. Default: 100,000. */
  maxQueue?: number;
}

/** The same calls on every member, each resolving to the list of their results. */
export type AllCalls<A> = {
  readonly [K in keyof Calls<A>]: Calls<A>[K] extends (...args: infer Args) => Promise<infer Result>
    ? (...args: Args) => Promise<Result[]>
    : Promise<Awaited<Calls<A>[K]>[]>;
} & { with(options: CallOptions): AllCalls<A> };

/** What a pool has besides its members' methods. */
export interface PoolControls<A> extends AsyncDisposable, StreamsFrom<Added<A>> {
  /** Calls go to each living member. */
  readonly all: AllCalls<A>;
  /** Calls wait for a free member. This is the default, unless the pool was started with `safe: false`. */
  readonly safe: Pool<A>;
  /** Calls go to a member at once, and skip its queue. */
  readonly unsafe: Pool<A>;
  /** Calls join a member's queue at once, and resolve without waiting for the result. */
  readonly oneway: OnewayCalls<A> & { with(options: CallOptions): OnewayCalls<A> };
  /** Calls have this timeout, signal or transfer list. The time spent waiting for a member counts. */
  with(options: CallOptions): Pool<A>;
  /** Resolves when the last member has ended for good, to how it did, under the pool's name. */
  readonly exited: Promise<ExitEvent>;
  /** Refuses new calls, lets those that were made finish, and shuts the members down. */
  shutdown(options?: TimeoutOptions): Promise<void>;
  /** Ends every member at once. */
  kill(): Promise<void>;
}

/** One proxy over several agents of type `A`. */
export type Pool<A = Agent> = PoolControls<A> & Calls<A>;
