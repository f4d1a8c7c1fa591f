// An actor's `ctx`. There is one for each instance, so it holds nothing but its cell.
import { inspect } from 'node:util';
import type { AgentDirectory } from '../agent/agent.js';
import { type LogLevel, reaches } from '../agent/log-record.js';
import { AgentError } from '../base/errors.js';
import { name as nonEmpty } from '../base/options.js';
import { describeActor } from '../proxy/actor-kind.js';
import { actorsOf } from '../proxy/actor-ref.js';
import type { Actors } from '../proxy/actor-types.js';
import type { ActorContext, ReminderInfo } from './actor.js';
import type { Cell } from './cell.js';
import type { Durable } from './durability.js';
import { firstRun, type ReminderSchedule, repeats } from './reminder-time.js';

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
    const { kind, key } = this.#cell;
    const schedule = firstRun(when, kind.runtime.deadlines.clock, 'remind', (message) => kind.thread.warn(message));
    kind.methodNamed(nonEmpty(method, 'remind: method'));
    nonEmpty(name, 'remind: name');
    const reminder = { name, schedule, method, args, keepsDueRun: this.#keepsDueRun(name, schedule) };
    if (kind.durable) this.#stored('remind')?.remind(reminder);
    else kind.reminders.set(key, reminder);
  }

  cancelReminder(name: string): boolean {
    const { kind, key } = this.#cell;
    nonEmpty(name, 'cancelReminder: name');
    if (kind.durable) return this.#stored('cancelReminder')?.cancelReminder(name) ?? false;
    return kind.reminders.cancel(key, name);
  }

  reminders(): ReminderInfo[] {
    const { kind, key } = this.#cell;
    return kind.durable ? (this.#stored('reminders')?.reminders() ?? []) : kind.reminders.list(key);
  }

  deactivate(): void {
    if (this.#isPresent()) this.#cell.leave('deactivate');
  }

  erase(): void {
    if (this.#cell.kind.durable) this.#stored('erase')?.erase();
    else if (this.#isPresent()) this.#cell.leave('erase');
  }

  async save(): Promise<void> {
    const { kind, key, stored } = this.#cell;
    if (!kind.durable) return;
    if (this.#isPresent()) return stored!.save();
    throw new AgentError('STOPPED', `Actor ${describeActor(kind.name, key)}: save: this instance has been deactivated`);
  }

  /** Otherwise a reminder that `onActivate` sets would put itself off each time that it wakes its actor, and never run. */
  #keepsDueRun(name: string, schedule: ReminderSchedule): boolean {
    if (this.#cell.current?.activation !== 'running' || !this.#isPresent()) return false;
    const now = Math.ceil(this.#cell.kind.runtime.deadlines.clock.wall());
    const isForLaterTime = schedule.onWall && !repeats(schedule) && schedule.due > now;
    return !isForLaterTime && this.reminders().some((each) => each.name === name && each.next.getTime() <= now);
  }

  /** An instance that has been deactivated may still run, from a timer, and must not touch the one after it. */
  #isPresent(): boolean {
    return this.#cell.ctx === this;
  }

  /** A throw would come from that timer, and crash the thread. */
  #stored(call: string): Durable | undefined {
    if (this.#isPresent()) return this.#cell.stored;
    this.#log('warning', `ctx.${call}() did nothing, because this instance has been deactivated`);
    return undefined;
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
