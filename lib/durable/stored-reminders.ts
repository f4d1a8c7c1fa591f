// A durable actor's reminders as they are stored with its state. A set is never changed, only replaced, so a turn that
// throws goes back to the earlier one.
import { nextRun, type ReminderSchedule, repeats } from '../actor/reminder-time.js';
import type { Clock } from '../time/clock.js';

/** Part of the store's format: these names stay. */
export interface StoredReminder extends Omit<ReminderSchedule, 'onWall'> {
  name: string;
  method: string;
  args: string;
  /** How often the run that is due has thrown, and when it is tried again. */
  failures?: number;
  retryAt?: number;
}

export type ReminderSet = ReadonlyMap<string, StoredReminder>;

export const NO_REMINDERS: ReminderSet = new Map();

const RETRIES = 5;
/** The wait before the first retry. Each later one is twice as long. */
const FIRST_RETRY_MS = 1000;

export function parseReminders(text: string | undefined): ReminderSet {
  if (text === undefined) return NO_REMINDERS;
  return new Map((JSON.parse(text) as StoredReminder[]).map((reminder) => [reminder.name, reminder]));
}

export function remindersAsText(reminders: ReminderSet): string | undefined {
  return reminders.size > 0 ? JSON.stringify([...reminders.values()]) : undefined;
}

export function dueOf({ due, retryAt }: StoredReminder): number {
  return Math.ceil(retryAt ?? due);
}

export function earliest(reminders: ReminderSet): StoredReminder | undefined {
  let first: StoredReminder | undefined;
  for (const reminder of reminders.values()) if (!first || dueOf(reminder) < dueOf(first)) first = reminder;
  return first;
}

/** The set with that reminder in place of the one called `name`, or without any. */
export function replacing(reminders: ReminderSet, name: string, reminder: StoredReminder | undefined): ReminderSet {
  const copy = new Map(reminders);
  copy.delete(name);
  return reminder ? copy.set(name, reminder) : copy;
}

/** The reminder after the run that is due: nothing, unless it repeats. */
export function passed({ failures, retryAt, ...reminder }: StoredReminder, clock: Clock): StoredReminder | undefined {
  const schedule = { ...reminder, onWall: true };
  return repeats(schedule) ? { ...reminder, due: nextRun(schedule, clock) } : undefined;
}

/** The reminder after a run that threw: nothing if it has had all its tries. */
export function postponed(reminder: StoredReminder, clock: Clock): StoredReminder | undefined {
  const { failures = 0 } = reminder;
  if (failures >= RETRIES) return undefined;
  return { ...reminder, failures: failures + 1, retryAt: clock.wall() + FIRST_RETRY_MS * 2 ** failures };
}
