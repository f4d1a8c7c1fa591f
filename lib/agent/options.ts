// The options of `runAgent`, as users see them.
import type { ResourceLimits } from 'node:worker_threads';
import type { SerializerName } from '../codec/serializer.js';
import type { Transport } from '../messaging/address.js';
import type { Limits } from '../messaging/settings.js';
import type { ClassLocation } from '../shipping/class-module.js';
import type { Duration } from '../time/duration.js';
import type { LogLevel } from './log-record.js';
import type { Fields } from './proxy-types.js';

/** How often, and how soon, a crashed agent is started again. */
export interface RestartOptions {
  /** The most restarts in any stretch of `within`. Default: 3. */
  max?: number;
  /** Default: one minute. */
  within?: Duration;
  /** The wait before the first of them, doubled for each further one, up to `within`. Default: 100 ms. */
  backoff?: Duration;
}

/** Options of an agent for which its name server can set defaults. */
export interface AgentDefaults {
  /** For its endpoints. Default: `'structured'`, and `'superjson'` on `'tcp'` and `'ipc'`. */
  serializer?: SerializerName;
  /** For its binds. Default: `'inproc'`. */
  transport?: Transport;
  /** The interface for its tcp binds. Default: loopback. */
  host?: string;
  /** `false` makes proxy calls skip the queue unless they ask for `safe`. Default: `true`. */
  safe?: boolean;
  /** How many turns may be in progress at once. Default: 1. */
  concurrency?: number;
  /** The time without a turn after which `idle` runs. Default: 1 s. */
  pollTimeout?: Duration;
  /** How long what a closed endpoint sent may wait for a receiver; -1 is for ever. Default: 1 s. */
  linger?: Duration;
  /** Whether to start it again after a crash. Default: `false`. */
  restart?: boolean | RestartOptions;
  /** A turn that takes longer is a crash. Default: no limit. */
  turnTimeout?: Duration;
  /** `health()` and the inspector call it stuck while a turn has taken longer; `Infinity` for never. Default: 5 s. */
  stuckAfter?: Duration;
  /** Heap and stack sizes, as for a `Worker`. Default: Node's, with a young generation of 24 MB. */
  resourceLimits?: ResourceLimits;
  /** Its `process.env`. Default: a copy of the host's. */
  env?: Record<string, string | undefined>;
  /** Bounds on what it sends. */
  limits?: Partial<Limits>;
  /** Records below this level are dropped. Default: `'info'`. */
  logLevel?: LogLevel;
}

/** Options of `runAgent`. */
export interface AgentOptions<A, Attributes> extends AgentDefaults {
  /** The agent's class, or where its thread finds it. Default: `Agent`. */
  base?: (new () => A) | ClassLocation;
  /** Set on the agent after its constructor and before `onInit`. */
  attributes?: Attributes & Partial<Fields<NoInfer<A>>>;
}

/** The type of an agent of class `A` that was given `Attributes`. */
export type WithAttributes<A, Attributes> = keyof Attributes extends keyof A
  ? A
  : A & { [K in Exclude<keyof Attributes, keyof A>]: Widened<Attributes[K]> };

/** `[]` as an attribute is a list to be filled, not one that must stay empty. */
type Widened<T> = [T] extends [never[]] ? unknown[] : T;
