// Checks cron text, and reduces it to plain lists of numbers for cron-parser. That library by itself pads short text,
// refuses overlaps and full names, and does not say which field is wrong.
import { type AgentError, invalid, quote } from '../base/errors.js';
import { text } from '../base/options.js';
import { dayAt, dayOfMonthRule, dayOfWeekRule, type DayRule } from './cron-days.js';

export interface CronText {
  /** Six fields, each `*` or a list of numbers. */
  expression: string;
  /** Whether the job has set times of day, which keep their one run when the clocks change. */
  fixedTimes: boolean;
  /** Picks the days, if the text has `L`, `W` or `#`. Both day fields of `expression` are then `*`. */
  days: DayRule | undefined;
}

interface Field {
  name: string;
  min: number;
  max: number;
  /** Names of the values from `min` up. */
  names?: string;
  /** Reads an item that names a day by its place in the month. */
  rule?: typeof dayOfMonthRule;
  /** Examples of such items, for a refusal. */
  examples?: string;
}

const WEEKDAY: Field = {
  name: 'day of week',
  min: 0,
  max: 7,
  names: 'sunday monday tuesday wednesday thursday friday saturday',
  rule: dayOfWeekRule,
  examples: '5L or 1#2',
};
const FIELDS: Field[] = [
  { name: 'second', min: 0, max: 59 },
  { name: 'minute', min: 0, max: 59 },
  { name: 'hour', min: 0, max: 23 },
  { name: 'day of month', min: 1, max: 31, rule: dayOfMonthRule, examples: 'L, L-2, LW or 15W' },
  {
    name: 'month',
    min: 1,
    max: 12,
    names: 'january february march april may june july august september october november december',
  },
  WEEKDAY,
];
/** The calendar repeats every 28 years. These are the days of one such cycle, counted from 1970. */
const CYCLE_DAYS = 28 * 365.25;
const DAY = 86_400_000;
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

function readValue(word: string, { min, max, names, examples }: Field, refuse: Refuse): number {
  const named = names?.split(' ').findIndex((name) => word === name || word === name.slice(0, 3)) ?? -1;
  if (named >= 0) return min + named;
  if (/^\d+$/.test(word) && Number(word) >= min && Number(word) <= max) return Number(word);
  const others = `${names ? ` or a name such as '${names.slice(0, 3)}'` : ''}${examples ? `, or ${examples}` : ''}`;
  throw refuse(`has ${quote(word)}; use ${min} to ${max}${others}`);
}

interface Choice {
  values: number[];
  rules: DayRule[];
}

function readField(list: string, field: Field, refuse: Refuse, warn: (problem: string) => void): Choice {
  const rules: DayRule[] = [];
  const size = field === WEEKDAY ? 7 : field.max - field.min + 1;
  const values = new Set<number>();
  for (const item of list.split(',')) {
    const rule = field.rule?.(item, (word) => readValue(word, field, refuse));
    if (rule) {
      rules.push(rule);
      continue;
    }
    if (field === WEEKDAY && item.includes('#')) throw refuse(`has ${quote(item)}; use a day and #1 to #5, as in 1#2`);
    const match = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item);
    if (!match) throw refuse(`has ${quote(item)}; use *, a value, a range such as 1-5 or a step such as */2`);
    const [, from, to, every] = match;
    const step = Number(every ?? 1);
    if (step === 0) throw refuse('has a step of 0; use 1 or more');
    const first = from ? readValue(from, field, refuse) : field.min;
    let last = to ? readValue(to, field, refuse) : from && !every ? first : field.max;
    if (field === WEEKDAY && last === 0 && first > 0) last = 7;
    if (first > last) throw refuse(`has the backward range ${quote(item)}; put the lower value first, or use a list`);
    if (step > size) {
      warn(
        `the ${field.name} field has a step of ${step} but only ${size} values, so ${quote(item)} means just ${first}; ` +
          'for a fixed period, use each()',
      );
    }
    for (let value = first; value <= last; value += step) values.add(field === WEEKDAY ? value % 7 : value);
  }
  return { values: [...values], rules };
}

/** One rule for both day fields, of which a day has to match either. A field that is `*` is left out. */
function dayRule(dates: Choice | undefined, weekdays: Choice | undefined): DayRule {
  const rules = [...(dates?.rules ?? []), ...(weekdays?.rules ?? [])];
  return (day) =>
    !!dates?.values.includes(day.date) || !!weekdays?.values.includes(day.weekday) || rules.some((rule) => rule(day));
}

function everOccurs(days: DayRule, months: number[]): boolean {
  for (let time = 0; time < CYCLE_DAYS * DAY; time += DAY) {
    if (months.includes(new Date(time).getUTCMonth() + 1) && days(dayAt(time))) return true;
  }
  return false;
}

/** Reads cron text, or throws `INVALID_ARGUMENT` naming the field at fault. `warn` is told what is doubtful. */
export function readCronText(spec: unknown, what: string, warn: (problem: string) => void): CronText {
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
  const choices = FIELDS.map((field, index) => {
    if (field.rule && lists[index] === '?') lists[index] = '*';
    return readField(lists[index], field, (problem) => refuse(`the ${field.name} field ${problem}`), warn);
  });

  const [, minute, hour] = lists;
  const restricted = choices.map((choice, index) => (lists[index] === '*' ? undefined : choice));
  const [, , , dates, , weekdays] = restricted;
  const days = dayRule(dates, weekdays);
  if (dates && !everOccurs(days, choices[4].values)) {
    throw refuse('the day of month never occurs in that month; choose an earlier day or another month');
  }
  const byRule = choices.some(({ rules }) => rules.length > 0);
  const listed = restricted.map((choice, index) =>
    !choice || (byRule && FIELDS[index].rule) ? '*' : choice.values.join(),
  );
  return {
    expression: listed.join(' '),
    fixedTimes: !minute.startsWith('*') && !hour.startsWith('*'),
    days: byRule ? days : undefined,
  };
}
