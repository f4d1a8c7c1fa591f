// One agent's timers. The methods take the user's arguments as given, and check them all before changing anything.
import { AgentError, invalid, quote } from '../base/errors.js';
import { flag, isRecord, list, name, oneOf, optionsOf, record, text } from '../base/options.js';
import type { Deadlines } from '../time/deadlines.js';
import { duration } from '../time/duration.js';
import { instant } from '../time/instant.js';
import { CronSchedule, warningOnce } from './cron-schedule.js';
import { type CronState, CronTimer } from './cron-timer.js';
import { type OneShotState, OneShotTimer } from './one-shot-timer.js';
import { type EachState, EachTimer } from './periodic-timer.js';
import type { BoundAction, SchedulerHost, Timer, TimerContext } from './timer.js';
import type { TimerInfo, Watch } from './types.js';
import { watchChecks, type WatchState, WatchTimer } from './watch-timer.js';

/** A pending timer's state, from which a restarted agent makes it again. */
export type SavedTimer = OneShotState | EachState | CronState | WatchState;

/** The most pending timers in an agent. It turns a loop that leaks timers into an error before memory runs out. */
export const MAX_TIMERS = 1_000_000;

/** `nextTimers` looks at no more, so that it takes a few milliseconds at most. */
const MOST_TIMERS_SEARCHED = 5000;

const common = { alias: name, args: list };
const timerOptions = optionsOf(common);
const eachOptions = optionsOf({ ...common, immediate: flag });
const cronOptions = optionsOf({ ...common, timeZone: text, missed: oneOf(['once', 'skip']), singleton: flag });
const jobOptions = optionsOf({ ...common, priority: oneOf(['priority', 'standard', 'idle']) });
const watchOptions = optionsOf({ ...watchChecks, alias: name });
const watchChanges = optionsOf(watchChecks);
const timerKind = oneOf(['after', 'each', 'at', 'cron', 'job', 'watch']);

export class Scheduler {
  readonly #context: TimerContext;
  readonly #timers = new Map<string, Timer>();
  readonly #agent: string;
  readonly #warnOf = warningOnce((message) => this.#context.host.warn(message));
  #generated = 0;
  #closed = false;

  constructor(deadlines: Deadlines, host: SchedulerHost) {
    this.#agent = `Agent ${quote(host.name)}`;
    this.#context = {
      deadlines,
      host,
      end: ({ state }) => {
        this.#timers.delete(state.id);
        host.changed(state.id);
      },
    };
  }

  after(delay: unknown, action: unknown, options?: unknown): string {
    const what = `${this.#agent}: after`;
    const due = this.#now() + duration(delay, `${what}: delay`);
    const { alias, args = [] } = timerOptions(options, what);
    return this.#start({ id: this.#id(alias), kind: 'after', action, args, due }, what);
  }

  each(period: unknown, action: unknown, options?: unknown): string {
    const what = `${this.#agent}: each`;
    const ms = duration(period, `${what}: period`);
    const { alias, args = [], immediate = true } = eachOptions(options, what);
    const first = this.#now() + (immediate ? 0 : ms);
    return this.#start({ id: this.#id(alias), kind: 'each', action, args, first, period: ms }, what);
  }

  at(time: unknown, action: unknown, options?: unknown): string {
    const what = `${this.#agent}: at`;
    const due = instant(time, `${what}: time`);
    const { alias, args = [] } = timerOptions(options, what);
    return this.#start({ id: this.#id(alias), kind: 'at', action, args, due }, what);
  }

  cron(spec: unknown, action: unknown, options?: unknown): string {
    const what = `${this.#agent}: cron`;
    const { alias, args = [], timeZone, missed = 'once', singleton = false } = cronOptions(options, what);
    if (singleton && !alias) throw invalid(`${what}: singleton needs an alias, the same in every agent with this job`);
    const lastSlot = this.#context.deadlines.clock.wall();
    const schedule = { spec: text(spec, `${what}: spec`), timeZone, missed, singleton, lastSlot };
    return this.#start({ id: this.#id(alias), kind: 'cron', action, args, ...schedule }, what);
  }

  job(action: unknown, options?: unknown): string {
    const what = `${this.#agent}: job`;
    const { alias, args = [], priority } = jobOptions(options, what);
    return this.#start({ id: this.#id(alias), kind: 'job', action, args, due: this.#now(), priority }, what);
  }

  watch(options: unknown): string {
    const what = `${this.#agent}: watch`;
    const { alias, interval = 60_000, offset = 0, times = 1, ...given } = watchOptions(options, what);
    const first = this.#now() + offset + interval;
    const state: WatchState = { id: this.#id(alias), kind: 'watch', first, period: interval, offset, times, ...given };
    return this.#start(state, what);
  }

  /** Returns whether the timer was pending. */
  stopTimer(id: unknown): boolean {
    const timer = this.#timers.get(text(id, `${this.#agent}: stopTimer: id`));
    timer?.stop();
    return timer !== undefined;
  }

  stopAllTimers(kind?: unknown): void {
    if (kind !== undefined) timerKind(kind, `${this.#agent}: stopAllTimers: kind`);
    for (const timer of this.#timers.values()) {
      if (kind === undefined || timer.state.kind === kind) timer.stop();
    }
  }

  /** In the order in which they were started. */
  listTimers(): TimerInfo[] {
    if (this.#context.host.paused) return [];
    return Array.from(this.#timers, ([id, timer]) => ({ id, kind: timer.state.kind, next: timer.next() }));
  }

  /** The `count` that run soonest, among the oldest `MOST_TIMERS_SEARCHED`. */
  nextTimers(count: number): { total: number; next: TimerInfo[] } {
    if (this.#context.host.paused) return { total: 0, next: [] };
    const found: TimerInfo[] = [];
    for (const [id, timer] of this.#timers) {
      if (found.push({ id, kind: timer.state.kind, next: timer.next() }) === MOST_TIMERS_SEARCHED) break;
    }
    return { total: this.#timers.size, next: found.sort((one, other) => +one.next - +other.next).slice(0, count) };
  }

  getWatch(id: unknown): Watch {
    return this.#findWatch(id, `${this.#agent}: getWatch`).describe();
  }

  updateWatch(id: unknown, changes: unknown): void {
    const what = `${this.#agent}: updateWatch`;
    this.#findWatch(id, what).update(watchChanges(record(changes, `${what}: changes`), what), what);
  }

  cancelWatch(idOrWatch: unknown): void {
    this.#findWatch(isRecord(idOrWatch) ? idOrWatch.id : idOrWatch, `${this.#agent}: cancelWatch`).stop();
  }

  /**
   * Settles when a new watch has its baseline; call it in the turn that made the watch. If taking the baseline fails,
   * this rejects and the watch ends. Without this call the failure is reported, and a later check takes the baseline.
   */
  async baselineTaken(id: string): Promise<void> {
    const timer = this.#timers.get(id);
    if (timer instanceof WatchTimer) await timer.baselineTaken();
  }

  /** What `restore` needs, or `undefined` if the timer is not pending. Ticks do not make it out of date. */
  save(id: string): SavedTimer | undefined {
    return this.#timers.get(id)?.save() as SavedTimer | undefined;
  }

  /** Starts a saved timer again. An overdue one-shot timer runs at once; a repeating one goes on at its next time. */
  restore(saved: SavedTimer): void {
    const timer = this.#make({ ...saved }, `${this.#agent}: ${saved.kind}`);
    if (this.#closed) return;
    this.#register(timer);
    timer.resume();
  }

  /** Stops every timer, and any started later, without calling the host's `changed`. */
  close(): void {
    this.#closed = true;
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
  }

  #now(): number {
    return this.#context.deadlines.clock.monotonic();
  }

  #id(alias: string | undefined): string {
    if (alias !== undefined) return alias;
    for (;;) {
      const id = `${this.#context.host.idPrefix}${++this.#generated}`;
      if (!this.#timers.has(id)) return id;
    }
  }

  #make(state: SavedTimer, what: string): Timer {
    if (this.#timers.size >= MAX_TIMERS && !this.#timers.has(state.id)) {
      throw new AgentError('LIMIT', `${what}: ${MAX_TIMERS} timers are pending; stop some, or reuse their aliases`);
    }
    const context = this.#context;
    if (state.kind === 'watch') return new WatchTimer(context, state, what);
    const action = (): BoundAction => context.host.resolve(state.action, `${what}: action`);
    if (state.kind === 'each') return new EachTimer(context, state, action());
    if (state.kind !== 'cron') return new OneShotTimer(context, state, action());
    const schedule = new CronSchedule(state.spec, state.timeZone, what);
    const timer = new CronTimer(context, state, schedule, action());
    this.#warnOf(schedule);
    return timer;
  }

  #start(state: SavedTimer, what: string): string {
    const timer = this.#make(state, what);
    if (timer instanceof WatchTimer && !this.#closed) timer.takeBaseline();
    if (!this.#closed) {
      this.#register(timer);
      timer.start();
    }
    return state.id;
  }

  #register(timer: Timer): void {
    this.#timers.get(timer.state.id)?.stop();
    this.#timers.set(timer.state.id, timer);
  }

  #findWatch(id: unknown, what: string): WatchTimer {
    const timer = this.#timers.get(text(id, `${what}: id`));
    if (timer instanceof WatchTimer) return timer;
    const problem = `there is no watch ${quote(id)}; listTimers() shows those still pending`;
    throw new AgentError('NOT_FOUND', `${what}: ${problem}`);
  }
}
