// Checks cron text, and reduces it to plain lists of numbers for cron-parser. That library by itself pads short text,
// refuses overlaps and full names, and does not say which field is wrong.
import { type AgentError, invalid, quote } from '../base/errors.js';
import { text } from '../base/options.js';

export interface CronText {
  /** Six fields, each `*` or a list of numbers. */
  expression: string;
  /** Whether the job has set times of day, which keep their one run when the clocks change. */
  fixedTimes: boolean;
}

interface Field {
  name: string;
  min: number;
  max: number;
  /** Names of the values from `min` up. */
  names?: string;
}

const WEEKDAY: Field = {
  name: 'day of week',
  min: 0,
  max: 7,
  names: 'sunday monday tuesday wednesday thursday friday saturday',
};
const FIELDS: Field[] = [
  { name: 'second', min: 0, max: 59 },
  { name: 'minute', min: 0, max: 59 },
  { name: 'hour', min: 0, max: 23 },
  { name: 'day of month', min: 1, max: 31 },
  {
    name: 'month',
    min: 1,
    max: 12,
    names: 'january february march april may june july august september october november december',
  },
  WEEKDAY,
];
const MONTH_LENGTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const SHORTHANDS: Record<string, string> = {
  '@hourly': '0 * * * *',
  '@daily': '0 0 * * *',
  '@midnight': '0 0 * * *',
  '@weekly': '0 0 * * 0',
  '@monthly': '0 0 1 * *',
  '@yearly': '0 0 1 1 *',
  '@annually': '0 0 1 1 *',
};

type Refuse = (problem: string) => AgentError;

function readValue(word: string, { min, max, names }: Field, refuse: Refuse): number {
  const named = names?.split(' ').findIndex((name) => word === name || word === name.slice(0, 3)) ?? -1;
  if (named >= 0) return min + named;
  if (/^\d+$/.test(word) && Number(word) >= min && Number(word) <= max) return Number(word);
  throw refuse(`has ${quote(word)}; use ${min} to ${max}${names ? ` or a name such as '${names.slice(0, 3)}'` : ''}`);
}

function readField(list: string, field: Field, refuse: Refuse): number[] {
  const values = new Set<number>();
  for (const item of list.split(',')) {
    const match = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item);
    if (!match) throw refuse(`has ${quote(item)}; use *, a value, a range such as 1-5 or a step such as */2`);
    const [, from, to, every] = match;
    const step = Number(every ?? 1);
    if (step === 0) throw refuse('has a step of 0; use 1 or more');
    const first = from ? readValue(from, field, refuse) : field.min;
    let last = to ? readValue(to, field, refuse) : from && !every ? first : field.max;
    if (field === WEEKDAY && last === 0 && first > 0) last = 7;
    if (first > last) throw refuse(`has the backward range ${quote(item)}; put the lower value first, or use a list`);
    for (let value = first; value <= last; value += step) values.add(field === WEEKDAY ? value % 7 : value);
  }
  return [...values];
}

/** Reads cron text, or throws `INVALID_ARGUMENT` naming the field at fault. */
export function readCronText(spec: unknown, what: string): CronText {
  const trimmed = text(spec, `${what}: spec`).trim().toLowerCase();
  const refuse: Refuse = (problem) => invalid(`${what}: cannot use ${quote(spec)}: ${problem}`);
  const expanded = trimmed.startsWith('@') ? SHORTHANDS[trimmed] : trimmed;
  if (expanded === undefined) throw refuse(`the shorthands are ${Object.keys(SHORTHANDS).join(', ')}`);

  const lists = expanded.match(/\S+/g) ?? ([] as string[]);
  if (lists.length === 5) lists.unshift('0');
  if (lists.length !== 6) {
    throw refuse(
      `it needs 5 fields (minute, hour, day of month, month, day of week), or 6 with seconds first, not ${lists.length}`,
    );
  }
  const values = FIELDS.map((field, index) =>
    readField(lists[index], field, (problem) => refuse(`the ${field.name} field ${problem}`)),
  );

  const [, minute, hour, , , weekday] = lists;
  const [, , , days, months] = values;
  if (weekday === '*' && months.every((month) => Math.min(...days) > MONTH_LENGTHS[month - 1])) {
    throw refuse('the day of month never occurs in that month; choose an earlier day or another month');
  }
  return {
    expression: lists.map((list, index) => (list === '*' ? list : values[index].join())).join(' '),
    fixedTimes: !minute.startsWith('*') && !hour.startsWith('*'),
  };
}
