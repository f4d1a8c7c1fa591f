// Time zones as UTC offsets, and the instants at which their clocks change.
import { invalid, quote } from '../base/errors.js';
import { type Check, text } from '../base/options.js';

/** A time zone: how many milliseconds its clocks are ahead of UTC at an instant. */
export type Zone = (epochMs: number) => number;

const processZone: Zone = (epochMs) => Math.round(new Date(epochMs).getTimezoneOffset() * -60) * 1000;

// Cached without a limit: a formatter is large and slow to make, and there are only some hundreds of names.
const zones = new Map<string, Zone>();

function load(name: string): Zone {
  const formatter = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  return (epochMs) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = /GMT(?:(.)(\d+):(\d+)(?::(\d+))?)?/.exec(
      formatter.format(epochMs),
    )!;
    return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * (sign === '+' ? 1000 : -1000);
  };
}

/** The zone with an IANA name, or the process's for `undefined`. */
export const zoneNamed: Check<Zone> = (name, what) => {
  if (name === undefined) return processZone;
  const key = text(name, what).toLowerCase();
  try {
    if (!zones.has(key)) zones.set(key, load(key));
  } catch {
    throw invalid(`${what} must be a time zone such as 'Europe/Paris' or 'UTC', not ${quote(name)}`);
  }
  return zones.get(key)!;
};

/** The instant in `(from, to]` at which the clocks change, if they do. Both are whole seconds, at most a day apart. */
export function clockChange(zone: Zone, from: number, to: number): number | undefined {
  const before = zone(from);
  if (zone(to) === before) return undefined;
  while (to - from > 1000) {
    const middle = from + Math.floor((to - from) / 2000) * 1000;
    if (zone(middle) === before) from = middle;
    else to = middle;
  }
  return to;
}
