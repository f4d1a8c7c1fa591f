// The public `Actor` class, and the type of its `ctx`.
import type { AgentDirectory } from '../agent/agent.js';
import { BUILT_IN } from '../agent/members.js';
import { invalid } from '../base/errors.js';
import type { Actors } from '../proxy/actor-types.js';
import type { Duration } from '../time/duration.js';
import type { Instant } from '../time/instant.js';

/** When a reminder runs: once after a delay or at a time, or again and again. */
export type ReminderTime =
  { after: Duration } | { at: Instant } | { every: Duration } | { cron: string; timeZone?: string };

/** A pending reminder, as `reminders` gives it. */
export interface ReminderInfo {
  /** The name given to `remind`. */
  name: string;
  /** When it is due. In the past for one that waits for its turn. */
  next: Date;
}

/** All that an actor can ask of the framework. */
export interface ActorContext {
  /** The actors of a kind. If there is no such kind, calls on them fail with `NOT_FOUND`. */
  actors<A = Record<string, (...args: unknown[]) => unknown>>(kind: string): Actors<A>;
  /** Finds agents and services. */
  readonly ns: AgentDirectory;
  /** The wall clock in epoch milliseconds; virtual under the test kit. */
  now(): number;
  /** Logs a record that names the actor's kind and key. */
  logDebug(message: unknown): void;
  /** Logs a record that names the actor's kind and key. */
  logInfo(message: unknown): void;
  /** Logs a record that names the actor's kind and key. */
  logWarning(message: unknown): void;
  /** Logs a record that names the actor's kind and key. */
  logError(message: unknown): void;
  /** Calls the method later, activating the actor if need be. It replaces a reminder of the same name. */
  remind(name: string, when: ReminderTime, method: string, ...args: unknown[]): void;
  /** Returns whether there was such a reminder. */
  cancelReminder(name: string): boolean;
  /** The actor's pending reminders. */
  reminders(): ReminderInfo[];
  /** Deactivates the actor after this turn. Waiting calls go to a new instance. */
  deactivate(): void;
  /** Like `deactivate`, and deletes the actor's stored state and its reminders. */
  erase(): void;
  /** Commits what the turn has done so far. Does nothing if the kind is not durable. */
  save(): Promise<void>;
}

// A user's class may extend the Actor of another copy of this package, so its key and `ctx` are passed on globalThis.
const HANDOVER = Symbol.for('threadtroupe.actorUnderConstruction');
const handover = ((globalThis as { [HANDOVER]?: { key: string; ctx: ActorContext | undefined } })[HANDOVER] ??= {
  key: '',
  ctx: undefined,
});

/** @internal */
export function constructActor(type: new () => Actor, key: string, ctx: ActorContext): Actor {
  handover.key = key;
  handover.ctx = ctx;
  try {
    return new type();
  } finally {
    handover.ctx = undefined;
  }
}

/**
 * An object with a key and a mailbox, which shares a thread with many others and does one turn at a time. Extend it and
 * pass the class to `runActors` as `base`.
 */
export class Actor {
  /** @internal */
  static readonly [BUILT_IN]: string = 'Actor';
  /** Which actor of its kind this is. */
  declare readonly key: string;
  /** Other actors, reminders, the log and the clock. */
  declare readonly ctx: ActorContext;
  /** The actor's data. Give it an initial value in your class. */
  declare state: unknown;

  constructor() {
    const { key, ctx } = handover;
    if (!ctx) throw invalid(`An actor is not made with new: use runActors(kind, { base: ${new.target.name} })`);
    handover.ctx = undefined;
    this.key = key;
    this.ctx = ctx;
  }

  /** Hook: runs before the first call. If it throws, the waiting calls fail, and the next call tries again. */
  onActivate(): unknown {
    return undefined;
  }

  /** Hook: runs before the actor leaves memory. Not after a crash. */
  onDeactivate(): unknown {
    return undefined;
  }

  /** Hook: a oneway call or a reminder threw, and `source` names it. */
  onError(_error: unknown, _source: string): unknown {
    return undefined;
  }
}
