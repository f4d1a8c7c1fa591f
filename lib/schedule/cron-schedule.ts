// The instants at which a cron job runs. cron-parser works in UTC here, as a calendar of local times without clock
// changes: left to itself, it loses or doubles runs around some of them.
import type { CronExpression } from 'cron-parser';
import { invalid, quote } from '../base/errors.js';
import lazy from '../base/lazy.cjs';
import { integer, optionsOf, text } from '../base/options.js';
import { instant } from '../time/instant.js';
import { clockChange, type Zone, zoneNamed } from '../time/zone.js';
import { readCronText } from './cron-text.js';
import type { NextRunsOptions } from './types.js';

const SECOND = 1000;
const DAY = 86_400_000;

export class CronSchedule {
  readonly #calendar: CronExpression;
  readonly #fixedTimes: boolean;
  readonly #zone: Zone;
  // The calendar's last answer. It is slow, and one search may ask it the same thing several times.
  #asked = Infinity;
  #match = -Infinity;

  constructor(spec: unknown, timeZone: string | undefined, what: string) {
    const { expression, fixedTimes } = readCronText(spec, what);
    this.#zone = zoneNamed(timeZone, `${what}: timeZone`);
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
      this.#calendar.reset(new Date(local - SECOND));
      this.#match = this.#calendar.next().getTime();
      this.#asked = local;
    }
    return this.#match;
  }
}

const nextRunsOptions = optionsOf({ from: instant, count: integer(0, 100_000), timeZone: text });

/** The times at which `cron(spec)` would run, strictly after `from`. */
export function nextRuns(spec: string, options?: NextRunsOptions): Date[] {
  const { from = Date.now(), count = 1, timeZone } = nextRunsOptions(options, 'nextRuns');
  const year = new Date(from).getUTCFullYear();
  if (year < 1 || year > 9999)
    throw invalid(`nextRuns: from must be in the years 1 to 9999, not ${quote(options?.from)}`);
  const schedule = new CronSchedule(spec, timeZone, 'nextRuns');
  let last = from;
  return Array.from({ length: count }, () => new Date((last = schedule.after(last))));
}
