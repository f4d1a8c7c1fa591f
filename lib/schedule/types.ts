// The public types of timers, cron jobs and watches.
import type { Duration } from '../time/duration.js';
import type { Instant } from '../time/instant.js';

/** A function, which gets the agent first, or the name of one of the agent's methods, which does not. */
export type Action<A, Args extends unknown[] = []> = ((agent: A, ...args: Args) => unknown) | string;

/** When a job runs: before waiting messages, in line with them, or when nothing waits. */
export type Priority = 'priority' | 'standard' | 'idle';

/** The name of the call that started a timer. */
export type TimerKind = 'after' | 'each' | 'at' | 'cron' | 'job' | 'watch';

/** Options of `after` and `at`, which the other timers have too. */
export interface TimerOptions<Args extends unknown[] = []> {
  /** The timer's id. A pending timer with this id is replaced. */
  alias?: string;
  /** Passed to the action, after the agent. */
  args?: Args;
}

/** Options of `each`. */
export interface EachOptions<Args extends unknown[] = []> extends TimerOptions<Args> {
  /** `false` puts the first run one period from now. Default: `true`. */
  immediate?: boolean;
}

/** Options of `cron`. */
export interface CronOptions<Args extends unknown[] = []> extends TimerOptions<Args> {
  /** An IANA name such as `'Europe/Paris'`. Default: the `TZ` of the agent's `env`, or the process's zone. */
  timeZone?: string;
  /** Whether times that were missed give one run (the default) or none. */
  missed?: 'once' | 'skip';
  /** Of the jobs with this `alias` in the name server, or in its cluster, only one runs at each time. Needs `alias`. */
  singleton?: boolean;
}

/** Options of `job`. */
export interface JobOptions<Args extends unknown[] = []> extends TimerOptions<Args> {
  /** Default: `'standard'`. */
  priority?: Priority;
}

/** A pending timer, as `listTimers` gives it. */
export interface TimerInfo {
  /** Its alias, or the id generated for it. */
  id: string;
  /** The call that started it. */
  kind: TimerKind;
  /** When it is due. In the past for a run that waits for its turn. */
  next: Date;
}

/** What `watch` takes. `updateWatch` takes any of these but `alias`. */
export interface WatchOptions<A, Value = unknown, FuncData = unknown, CallData = unknown> {
  /** Runs when the watch fires. */
  call: Action<A, [value: Value, callData: CallData]>;
  /** Passed to `call`. Default: `funcData`. */
  callData?: CallData;
  /** Gives the value to check. */
  func?: ((agent: A, funcData: FuncData) => Value | PromiseLike<Value>) | string;
  /** Passed to `func`; without `func`, the value to check. */
  funcData?: FuncData;
  /** Says whether to fire. Default: when value and baseline differ by content. */
  cmp?: Action<A, [value: Value, baseline: Value]>;
  /** A fixed baseline. Default: the value at the start, then each value that fires. */
  cmpData?: Value;
  /** The time between checks. Default: one minute. */
  interval?: Duration;
  /** Added to the wait for the first check. Default: 0. */
  offset?: Duration;
  /** How often to fire before ending; -1 for no limit. Default: 1. */
  times?: number;
  /** The watch's id. A pending timer with this id is replaced. */
  alias?: string;
}

/** A watch at the moment of `getWatch`. Use `updateWatch` to change it. Through a proxy it has no functions. */
export interface Watch<A = never, Value = unknown, FuncData = unknown, CallData = unknown> extends Partial<
  Omit<WatchOptions<A, Value, FuncData, CallData>, 'alias'>
> {
  /** Its alias, or the id generated for it. */
  id: string;
  /** A copy of what the next value will be compared with. */
  baseline?: Value;
  /** Milliseconds between checks. */
  interval: number;
  /** Milliseconds added to the wait for the first check. */
  offset: number;
  /** Firings left; -1 for no limit. */
  times: number;
  /** When the next check is due. */
  next: Date;
}

/** Options of `nextRuns`. */
export interface NextRunsOptions {
  /** Runs are strictly after this time: a Date, epoch milliseconds or ISO 8601 text. Default: now. */
  from?: Instant;
  /** How many runs to give, at most 100,000. Default: 1. */
  count?: number;
  /** An IANA name such as `'Europe/Paris'`. Default: the process's zone. */
  timeZone?: string;
}
