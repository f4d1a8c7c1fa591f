// The public types of proxies and service clients, derived from an agent's class.
import type { Address } from '../messaging/address.js';
import type * as Patterns from '../patterns/types.js';
import type { Answer, Known, Method, StreamsFrom } from '../proxy/answer-types.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import type * as Timers from '../schedule/types.js';
import type { Duration, TimeoutOptions } from '../time/duration.js';
import type { Instant } from '../time/instant.js';
import type { Agent } from './agent.js';

/** The members that `A` adds to `Agent`. */
export type Added<A> = Omit<A, keyof Agent>;

/** The attributes of `A`. */
export type Fields<A> = { [K in keyof Added<A> as Known<Added<A>[K]> extends Method ? never : K]: Added<A>[K] } & Pick<
  Agent,
  'logLevel'
>;

/** The methods of `S`, each made async. */
export type ServiceClient<S> = StreamsFrom<S> & {
  readonly [K in keyof S as S[K] extends Method ? K : never]: S[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Answer<Result>>
    : never;
};

type Members<A> = {
  readonly [K in keyof A]-?: Known<A[K]> extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Answer<Result>>
    : Promise<Known<A[K]>>;
};

/** Functions for `setMethod`, by name. */
export type NewMethods<A> = Record<string, { method(agent: A, ...args: never[]): unknown }['method']>;

/** Those functions as methods: without the agent. */
export type Installed<M> = {
  [K in keyof M]: M[K] extends (agent: never, ...args: infer Args) => infer Result ? (...args: Args) => Result : never;
};

// The members of `Agent` that are not generic, so that a mapped type can make them async.
type PlainBasics = 'name' | 'ping' | 'isRunning' | 'now' | 'exportMethod' | 'hasSocket';
type PlainTimers = 'stopTimer' | 'stopAllTimers' | 'listTimers' | 'getWatch' | 'cancelWatch';
type PlainLogging = 'logLevel' | 'setLogger' | 'logDebug' | 'logInfo' | 'logWarning' | 'logError';
type PlainCalls = Members<Pick<Agent, PlainBasics | PlainTimers | PlainLogging>>;

/** `Agent`'s own methods through a proxy. Each is described on {@link Agent}. */
export interface AgentCalls<A> extends PlainCalls, Patterns.EndpointCalls<'agent', A> {
  /** Reads an attribute, or fails with `NOT_FOUND`. It skips the queue. */
  getAttr<K extends keyof A & string>(name: K): Promise<Known<A[K]>>;
  /** Reads an attribute, or fails with `NOT_FOUND`. It skips the queue. */
  getAttr(name: string): Promise<unknown>;
  /** Sets attributes. */
  setAttr(attributes: Partial<Fields<A>> & Record<string, unknown>): Promise<void>;
  /** Resolves to this proxy, typed with the methods that were given by name. */
  setMethod<M extends NewMethods<A>>(methods: M): Promise<AgentProxy<A & Installed<M>>>;
  /** Adds or replaces methods, given as named functions or `{ name: fn }`. Each gets the agent first. */
  setMethod<M extends NewMethods<A>>(named: NewMethods<A>[string], methods: M): Promise<AgentProxy<A & Installed<M>>>;
  /** Adds or replaces methods, given as named functions or `{ name: fn }`. Each gets the agent first. */
  setMethod(...methods: (NewMethods<A>[string] | NewMethods<A>)[]): Promise<AgentProxy<A>>;
  /** Runs `fn(...args)` in the agent's thread. */
  executeFunction<Args extends unknown[], R>(fn: (...args: Args) => R, ...args: Args): Promise<Answer<R>>;
  /** Runs `fn(agent, ...args)` in the agent's thread. */
  executeAsMethod<Args extends unknown[], R>(fn: (agent: A, ...args: Args) => R, ...args: Args): Promise<Answer<R>>;
  /** Resolves when the agent has stopped. */
  stop(): Promise<void>;
  /** The address of one of the agent's endpoints. */
  addr<Message = unknown, Reply = unknown>(alias: Patterns.Alias): Promise<Address<Message, Reply>>;

  /** Runs `action` once, after `delay`. Resolves to the timer's id. */
  after<Args extends unknown[] = []>(
    delay: Duration,
    action: Timers.Action<A, Args>,
    options?: Timers.TimerOptions<Args>,
  ): Promise<string>;
  /** Runs `action` now and then every `period`, without drift or overlap. Resolves to the timer's id. */
  each<Args extends unknown[] = []>(
    period: Duration,
    action: Timers.Action<A, Args>,
    options?: Timers.EachOptions<Args>,
  ): Promise<string>;
  /** Runs `action` once, at a time on the wall clock. Resolves to the timer's id. */
  at<Args extends unknown[] = []>(
    time: Instant,
    action: Timers.Action<A, Args>,
    options?: Timers.TimerOptions<Args>,
  ): Promise<string>;
  /** Runs `action` at each time that matches the cron text. Resolves to the timer's id. */
  cron<Args extends unknown[] = []>(
    spec: string,
    action: Timers.Action<A, Args>,
    options?: Timers.CronOptions<Args>,
  ): Promise<string>;
  /** Runs `action` once, in a later turn. Resolves to the job's id. */
  job<Args extends unknown[] = []>(action: Timers.Action<A, Args>, options?: Timers.JobOptions<Args>): Promise<string>;
  /** Checks a value at intervals, and calls back when it changes. Resolves to the watch's id. */
  watch<Value, FuncData, CallData>(options: Timers.WatchOptions<A, Value, FuncData, CallData>): Promise<string>;
  /** Changes a watch, also from its own callback. */
  updateWatch<Value, FuncData, CallData>(
    id: string,
    changes: Partial<Omit<Timers.WatchOptions<A, Value, FuncData, CallData>, 'alias'>>,
  ): Promise<void>;
}

/** Everything that can be called or read on an agent of type `A`. */
export type Calls<A> = AgentCalls<A> & Members<Added<A>>;

type Unawaited<C> = {
  readonly [K in keyof C as C[K] extends Method ? K : never]: C[K] extends (...args: infer Args) => unknown
    ? (...args: Args) => Promise<void>
    : never;
};

/** Written out, since a mapped type forgets that `args` are those of `fn`. */
interface OnewayCode<A> {
  /** Runs `fn(...args)` in the agent's thread. */
  executeFunction<Args extends unknown[]>(fn: (...args: Args) => unknown, ...args: Args): Promise<void>;
  /** Runs `fn(agent, ...args)` in the agent's thread. */
  executeAsMethod<Args extends unknown[]>(fn: (agent: A, ...args: Args) => unknown, ...args: Args): Promise<void>;
}

/** The same calls, resolving when they are queued. */
export type OnewayCalls<A> = OnewayCode<A> & Unawaited<Omit<Calls<A>, keyof OnewayCode<A>>>;

/** What a proxy has besides its agent's members. */
export interface ProxyControls<A> extends AsyncDisposable, StreamsFrom<Added<A>> {
  /** Calls wait their turn. This is the default, unless the agent was started with `safe: false`. */
  readonly safe: AgentProxy<A>;
  /** Calls skip the queue, and may run while a turn is waiting for something. */
  readonly unsafe: AgentProxy<A>;
  /** Calls keep their place in the queue, and resolve without waiting for the result. */
  readonly oneway: OnewayCalls<A> &
    Pick<ProxyControls<A>, 'shutdown'> & { with(options: Patterns.CallOptions): OnewayCalls<A> };
  /** Calls have this timeout, signal or transfer list. */
  with(options: Patterns.CallOptions): AgentProxy<A>;
  /** Resolves when the agent has ended for good. */
  readonly exited: Promise<ExitEvent>;
  /** Lets the agent handle what it has been sent, runs `onStop` and ends it. After `timeout` (10 s) it is killed. */
  shutdown(options?: TimeoutOptions): Promise<void>;
  /** Ends the agent's thread at once, even if it is stuck. */
  kill(): Promise<void>;
}

/** An agent of type `A` from any thread: methods are async, and attributes are read by awaiting them. */
export type AgentProxy<A = Agent> = ProxyControls<A> & Calls<A>;
