// Lengths of time, as users write them.
import { invalid, quote } from '../base/errors.js';
import { type Check, optionsOf } from '../base/options.js';

/** Milliseconds, or text with units: `'250ms'`, `'1.5s'`, `'5m'`, `'2 h'`, `'30d'`, `'1h30m'`. */
export type Duration = number | string;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function parse(text: string): number {
  const part = /\s*(\d+(?:\.\d+)?|\.\d+)\s*(ms|s|m|h|d)\s*/y;
  let total = 0;
  do {
    const match = part.exec(text);
    if (!match) return NaN;
    total += Number(match[1]) * UNITS[match[2]];
  } while (part.lastIndex < text.length);
  // '1.1s' is 1100, not 1100.0000000000002.
  return Math.round(total * 1e6) / 1e6;
}

export const duration: Check<number> = (value, what) => {
  const ms = typeof value === 'string' ? parse(value) : value;
  if (typeof ms === 'number' && ms >= 0 && Number.isFinite(ms)) return ms;
  throw invalid(`${what} must be milliseconds (0 or more) or text such as '250ms' or '1h30m', not ${quote(value)}`);
};

/** A duration, or `Infinity` for no limit. */
export const timeout: Check<number> = (value, what) => (value === Infinity ? Infinity : duration(value, what));

export const timeoutOption = optionsOf({ timeout });

/** The options of a call that takes only a `timeout`. */
export interface TimeoutOptions {
  /** How long to wait; `Infinity` for no limit. */
  timeout?: Duration;
}
