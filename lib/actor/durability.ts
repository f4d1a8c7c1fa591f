// What an actor needs of its stored side. lib/durable, which is built on this folder, supplies it.
import type { Actor, ReminderInfo } from './actor.js';
import type { NewReminder } from './reminder-time.js';

/** The stored side of one instance. */
export interface Durable {
  /** Whether it has deleted its record. */
  readonly erased: boolean;
  /** Makes the instance, gives it its stored state, and notes what a throw goes back to. */
  attach(construct: () => Actor): Actor;
  /** Runs `action` as a transaction. What it returns, or a promise of that, comes only after the commit. */
  transact(action: () => unknown): unknown;
  /** Like `transact`, where someone is told the result or the throw. Neither may come from state that is out of date. */
  answer(action: () => unknown): unknown;
  /** Gives a committed oneway call its turn. Resolves to true once it has been consumed. */
  receive(message: MessageCall): Promise<boolean>;
  remind(reminder: NewReminder): void;
  cancelReminder(name: string): boolean;
  reminders(): ReminderInfo[];
  save(): Promise<void>;
  erase(): void;
}

/** The one argument of a call that delivers a committed oneway call. */
export interface MessageCall {
  id: string;
  /** The message before it from the same sender, unless that is known to have been consumed. */
  previous: string | undefined;
  /** Whether it may have been delivered before. */
  again: boolean;
  method: string;
  args: unknown[];
}

/** The stored side of one thread's share of a kind. */
export interface DurableKind<Cell> {
  load(cell: Cell): Promise<Durable>;
  /** Call whenever a kind has become known, this one too, and when this one has gained keys in a cluster. */
  kindStarted(): void;
  /** Starts no more reminders or deliveries. They stay in the store. */
  close(): void;
}
