// The days that cron text names by their place in the month, with `L`, `W` and `#`. cron-parser lacks `W` and `L-2`,
// and allows no list with `#`.

/** A day as the rules see it. Sunday is 0. */
interface Day {
  date: number;
  weekday: number;
  monthLength: number;
}

export type DayRule = (day: Day) => boolean;

/** Reads a value of the field, or throws. */
type ReadValue = (word: string) => number;

export function dayAt(epochMs: number): Day {
  const time = new Date(epochMs);
  const [date, weekday] = [time.getUTCDate(), time.getUTCDay()];
  time.setUTCMonth(time.getUTCMonth() + 1, 0);
  return { date, weekday, monthLength: time.getUTCDate() };
}

/** Whether the day is the Monday to Friday nearest to `target` in its month. */
function isNearestWeekday({ date, weekday, monthLength }: Day, target: number): boolean {
  if (target < 1 || target > monthLength || weekday === 0 || weekday === 6) return false;
  if (weekday === 5 && (target === date + 1 || (target === date + 2 && target === monthLength))) return true;
  if (weekday === 1 && (target === date - 1 || (target === date - 2 && target === 1))) return true;
  return target === date;
}

/** The rule for `l`, `l-2`, `lw`, `l-2w` or `15w`, and nothing for any other item. */
export function dayOfMonthRule(item: string, read: ReadValue): DayRule | undefined {
  const [, nearest] = /^(\d+)w$/.exec(item) ?? [];
  if (nearest) {
    const target = read(nearest);
    return (day) => isNearestWeekday(day, target);
  }
  const [last, before, weekday] = /^l(?:-(\d+))?(w)?$/.exec(item) ?? [];
  if (!last) return undefined;
  const back = Number(before) > 0 ? read(before) : 0;
  return (day) => (weekday ? isNearestWeekday(day, day.monthLength - back) : day.date === day.monthLength - back);
}

/** The rule for `5l` or `mon#2`, and nothing for any other item. */
export function dayOfWeekRule(item: string, read: ReadValue): DayRule | undefined {
  const [, word, nth] = /^(\w+)(?:l|#([1-5]))$/.exec(item) ?? [];
  if (!word) return undefined;
  const wanted = read(word) % 7;
  return ({ date, weekday, monthLength }) =>
    weekday === wanted && (nth ? Math.ceil(date / 7) === Number(nth) : date + 7 > monthLength);
}
