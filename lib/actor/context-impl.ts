// An actor's `ctx`. There is one for each instance, so it holds nothing but its cell.
import { inspect } from 'node:util';
import type { AgentDirectory } from '../agent/agent.js';
import { type LogLevel, reaches } from '../agent/log-record.js';
import { name as nonEmpty } from '../base/options.js';
import { actorsOf } from '../proxy/actor-ref.js';
import type { Actors } from '../proxy/actor-types.js';
import type { ActorContext, ReminderInfo } from './actor.js';
import type { Cell } from './cell.js';

export class ContextImpl implements ActorContext {
  readonly #cell: Cell;

  constructor(cell: Cell) {
    this.#cell = cell;
  }

  get ns(): AgentDirectory {
    return this.#cell.kind.thread.ns;
  }

  actors<A>(kind: string): Actors<A> {
    const { directory } = this.#cell.kind.thread;
    return actorsOf(directory.routeTo(nonEmpty(kind, 'ctx.actors: kind'), this.#cell)) as Actors<A>;
  }

  now(): number {
    return this.#cell.kind.thread.now();
  }

  logDebug(message: unknown): void {
    this.#log('debug', message);
  }

  logInfo(message: unknown): void {
    this.#log('info', message);
  }

  logWarning(message: unknown): void {
    this.#log('warning', message);
  }

  logError(message: unknown): void {
    this.#log('error', message);
  }

  remind(name: string, when: unknown, method: string, ...args: unknown[]): void {
    this.#cell.kind.reminders.set(this.#cell.key, name, when, method, args);
  }

  cancelReminder(name: string): boolean {
    return this.#cell.kind.reminders.cancel(this.#cell.key, nonEmpty(name, 'cancelReminder: name'));
  }

  reminders(): ReminderInfo[] {
    return this.#cell.kind.reminders.list(this.#cell.key);
  }

  deactivate(): void {
    this.#leave('deactivate');
  }

  erase(): void {
    this.#leave('erase');
  }

  async save(): Promise<void> {}

  /** An instance that has been deactivated may still run, from a timer, and must not end the one after it. */
  #leave(how: 'deactivate' | 'erase'): void {
    const { actor, current } = this.#cell;
    // A cell that is in a turn and has no actor yet is constructing it.
    if (actor ? actor.ctx === this : current) this.#cell.leave(how);
  }

  #log(level: LogLevel, given: unknown): void {
    const { kind, key } = this.#cell;
    const { thread } = kind;
    if (!reaches(level, thread.log.level)) return;
    const message = typeof given === 'string' ? given : inspect(given);
    const record = { agent: kind.name, key, level, time: new Date(thread.now()), message };
    thread.output({ type: 'log', record, relayed: false });
  }
}
