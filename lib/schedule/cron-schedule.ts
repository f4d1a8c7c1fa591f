// The instants at which a cron job runs. cron-parser works in UTC here, as a calendar of local times without clock
// changes: left to itself, it loses or doubles runs around some of them.
import type { CronExpression } from 'cron-parser';
import { invalid, quote } from '../base/errors.js';
import lazy from '../base/lazy.cjs';
import { integer, optionsOf, text } from '../base/options.js';
import { instant } from '../time/instant.js';
import { clockChange, type Zone } from '../time/zone.js';
import { dayAt, type DayRule } from './cron-days.js';
import { readCronText } from './cron-text.js';
import { cronZone } from './cron-zone.js';
import type { NextRunsOptions } from './types.js';

const SECOND = 1000;
const DAY = 86_400_000;

export class CronSchedule {
  /** What the text or the zone may not mean as its writer thinks. */
  readonly warnings: string[] = [];
  readonly #calendar: CronExpression;
  readonly #days: DayRule | undefined;
  readonly #fixedTimes: boolean;
  readonly #zone: Zone;
  // The calendar's last answer. It is slow, and one search may ask it the same thing several times.
  #asked = Infinity;
  #match = -Infinity;

  constructor(spec: unknown, timeZone: string | undefined, what: string) {
    const warn = (problem: string): void => void this.warnings.push(`${what}: ${problem}`);
    const { expression, fixedTimes, days } = readCronText(spec, what, warn);
    this.#zone = cronZone(timeZone, what, warn);
    this.#days = days;
    this.#fixedTimes = fixedTimes;
    this.#calendar = lazy.cronParser().CronExpressionParser.parse(expression, { tz: 'UTC' });
  }

  /** The first run strictly after `epochMs`. */
  after(epochMs: number): number {
    let start = (Math.floor(epochMs / SECOND) + 1) * SECOND;
    for (;;) {
      const offset = this.#zone(start);
      // A local time that a clock change at `start` has skipped comes out before `start`, and runs at `start`.
      const run = Math.max(start, this.#matchFrom(this.#firstLocalTime(start, offset)) - offset);
      const change = clockChange(this.#zone, start, Math.min(run, start + DAY));
      if (change === undefined && run <= start + DAY) return run;
      // No change moves the clocks by more than a day, so those far from both ends cannot matter.
      start = change ?? Math.max(start + DAY, run - 2 * DAY);
    }
  }

  /** The earliest local time that can still give a run at `start` or later. */
  #firstLocalTime(start: number, offset: number): number {
    const change = this.#fixedTimes ? clockChange(this.#zone, start - DAY, start) : undefined;
    if (change === undefined) return start + offset;
    // Fixed times go on from where the old clock stopped: skipped ones are still owed, repeated ones are done.
    const stopped = change + this.#zone(change - SECOND);
    return change === start ? stopped : Math.max(stopped, start + offset);
  }

  #matchFrom(local: number): number {
    if (local < this.#asked || local > this.#match) {
      this.#match = this.#search(local);
      this.#asked = local;
    }
    return this.#match;
  }

  #search(from: number): number {
    for (;;) {
      while (this.#days?.(dayAt(from)) === false) from = (Math.floor(from / DAY) + 1) * DAY;
      this.#calendar.reset(new Date(from - SECOND));
      from = this.#calendar.next().getTime();
      if (this.#days?.(dayAt(from)) !== false) return from;
    }
  }
}

/** A program has few different warnings, unless its users write the specs. */
const MOST_REMEMBERED = 1000;

/** Passes on each of the schedules' warnings once. */
export function warningOnce(warn: (message: string) => void): (schedule: CronSchedule) => void {
  const given = new Set<string>();
  return ({ warnings }) => {
    if (given.size > MOST_REMEMBERED) given.clear();
    for (const message of warnings) if (given.size < given.add(message).size) warn(message);
  };
}

// `nextRuns` has no name server, and so no log.
const warnProcess = warningOnce((message) => process.emitWarning(message));

const nextRunsOptions = optionsOf({ from: instant, count: integer(0, 100_000), timeZone: text });

/** The times at which `cron(spec)` would run, strictly after `from`. */
export function nextRuns(spec: string, options?: NextRunsOptions): Date[] {
  const { from = Date.now(), count = 1, timeZone } = nextRunsOptions(options, 'nextRuns');
  const year = new Date(from).getUTCFullYear();
  if (year < 1 || year > 9999)
    throw invalid(`nextRuns: from must be in the years 1 to 9999, not ${quote(options?.from)}`);
  const schedule = new CronSchedule(spec, timeZone, 'nextRuns');
  warnProcess(schedule);
  let last = from;
  return Array.from({ length: count }, () => new Date((last = schedule.after(last))));
}
