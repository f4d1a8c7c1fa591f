// Points in time, as users write them.
import { types } from 'node:util';
import { invalid, quote } from '../base/errors.js';
import type { Check } from '../base/options.js';

/** A wall-clock time: a Date, epoch milliseconds or ISO 8601 text. Text without an offset is local time. */
export type Instant = Date | number | string;

/** The last time that a Date can hold. */
export const END_OF_TIME = 8.64e15;

const ISO =
  /^(\d{4}-\d\d-\d\d)(?:[T ]((?:[01]\d|2[0-3]):\d\d(?::\d\d(?:[.,]\d+)?)?)(?:(Z)|([+-]\d\d)(?::?(\d\d))?)?)?$/;

function parse(text: string): number {
  const match = ISO.exec(text.toUpperCase());
  if (!match) return NaN;
  const [, date, time = '00:00', utc = '', offsetHours, offsetMinutes = '00'] = match;
  // Date.parse turns 30 February into a day in March.
  if (new Date(date).getUTCDate() !== Number(date.slice(-2))) return NaN;
  return Date.parse(`${date}T${time.replace(',', '.')}${offsetHours ? `${offsetHours}:${offsetMinutes}` : utc}`);
}

/** An {@link Instant}, as epoch milliseconds. */
export const instant: Check<number> = (value, what) => {
  const ms = typeof value === 'string' ? parse(value) : types.isDate(value) ? value.getTime() : value;
  if (typeof ms === 'number' && Math.abs(ms) <= END_OF_TIME) return ms;
  throw invalid(
    `${what} must be a valid Date, epoch milliseconds or ISO 8601 text such as '2027-03-04T09:30:00Z', ` +
      `not ${quote(value)}`,
  );
};
