// When a reminder runs: checks the `when` of `ctx.remind`, and gives the time of each run.
import { AgentError, invalid, quote } from '../base/errors.js';
import { optionsOf, text } from '../base/options.js';
import { CronSchedule } from '../schedule/cron-schedule.js';
import { TextCache } from '../shipping/text-cache.js';
import type { Clock } from '../time/clock.js';
import { duration } from '../time/duration.js';
import { END_OF_TIME, instant } from '../time/instant.js';

export interface ReminderSchedule {
  /** The next run. Delays and periods follow the monotonic clock, unless they are stored. */
  due: number;
  onWall: boolean;
  every?: number;
  cron?: string;
  timeZone?: string;
}

/** A reminder whose name, time and method have been checked. */
export interface NewReminder {
  name: string;
  schedule: ReminderSchedule;
  method: string;
  args: unknown[];
  /** The one of that name is due, and this one takes that run over. */
  keepsDueRun: boolean;
}

const MOST_PER_ACTOR = 1000;

/** Throws if an actor with these reminders may not have one of that name. */
export function checkRoomFor(name: string, own: ReadonlyMap<string, unknown>): void {
  if (own.size < MOST_PER_ACTOR || own.has(name)) return;
  throw new AgentError(
    'LIMIT',
    `remind: the actor has ${MOST_PER_ACTOR} reminders, the most that one may; cancel some`,
  );
}

const whenOptions = optionsOf({ after: duration, at: instant, every: duration, cron: text, timeZone: text });

/** Many actors use the same schedule, and one is slow to make and large. */
const cronSchedules = new TextCache<CronSchedule>();

function cronOf(cron: string, timeZone: string | undefined, what: string): CronSchedule {
  return cronSchedules.getOrCreate(JSON.stringify([cron, timeZone]), () => new CronSchedule(cron, timeZone, what));
}

export function firstRun(when: unknown, clock: Clock, what: string, warn: (message: string) => void): ReminderSchedule {
  const { timeZone, ...times } = whenOptions(when, `${what}: when`);
  const { after, at, every, cron } = times;
  if (Object.keys(times).length !== 1 || (timeZone !== undefined && cron === undefined)) {
    throw invalid(`${what}: when must be { after }, { at }, { every } or { cron, timeZone }, not ${quote(when)}`);
  }
  if (cron !== undefined) {
    const schedule = cronOf(cron, timeZone, what);
    for (const warning of schedule.warnings.splice(0)) warn(warning);
    return { due: schedule.after(clock.wall()), onWall: true, cron, timeZone };
  }
  if (at !== undefined) return { due: at, onWall: true };
  if (every === 0) throw invalid(`${what}: every must be more than 0`);
  const delay = after ?? every!;
  if (clock.wall() + delay > END_OF_TIME) throw invalid(`${what}: a Date cannot hold the time ${quote(when)} from now`);
  return { due: clock.monotonic() + delay, onWall: false, every };
}

export function repeats({ every, cron }: ReminderSchedule): boolean {
  return every !== undefined || cron !== undefined;
}

/** The first run of a repeating schedule after its due one and after now. Those that were missed are left out. */
export function nextRun({ due, onWall, every, cron, timeZone }: ReminderSchedule, clock: Clock): number {
  if (every === undefined) return cronOf(cron!, timeZone, 'remind').after(Math.max(due, clock.wall()));
  return due + every * (Math.floor(Math.max(0, (onWall ? clock.wall() : clock.monotonic()) - due) / every) + 1);
}

export function dueOnWall({ due, onWall }: ReminderSchedule, clock: Clock): number {
  return onWall ? due : Math.round(clock.wall() + due - clock.monotonic());
}
