// The reminders of one thread's actors of a kind that is not durable. They belong to the key, not to the instance, so they outlast a
// deactivation. All wait in the thread's one queue of deadlines.
import { pack, type Packed, unpack } from '../codec/packed.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { Clock } from '../time/clock.js';
import type { Deadline } from '../time/deadlines.js';
import { runGuarded, type Turn } from '../turns/turn.js';
import type { ReminderInfo } from './actor.js';
import type { Cell } from './cell.js';
import { Invocation } from './invocation.js';
import type { HostedKind } from './hosted-kind.js';
import { checkRoomFor, dueOnWall, type NewReminder, nextRun, type ReminderSchedule, repeats } from './reminder-time.js';

class Reminder extends Invocation {
  deadline: Deadline | undefined;
  cancelled = false;
  declare method: string;

  constructor(
    private readonly owner: Reminders,
    readonly key: string,
    readonly name: string,
    public schedule: ReminderSchedule,
    method: string,
    private args: Packed | undefined,
  ) {
    super(method);
  }

  /**
   * Changes it in place, so that the run which is due stays the same one. A new one would be due again after each
   * activation that fails.
   */
  become(schedule: ReminderSchedule, method: string, args: Packed | undefined, clock: Clock): void {
    const nowOf = ({ onWall }: ReminderSchedule): number => (onWall ? clock.wall() : clock.monotonic());
    const shift = schedule.onWall === this.schedule.onWall ? 0 : nowOf(schedule) - nowOf(this.schedule);
    this.schedule = { ...schedule, due: this.schedule.due + shift };
    this.method = method;
    this.args = args;
  }

  override skips(): boolean {
    return this.cancelled;
  }

  run(cell: Cell): Turn {
    this.owner.pass(this);
    const run = (): unknown => cell.invokeUnawaited(this.method, this.#argsFor(cell.kind));
    return runGuarded(run, (error) => cell.handleError(error, `reminder ${this.name}`));
  }

  refuse({ kind, key }: Pick<Cell, 'kind' | 'key'>, _error: unknown, reason: DeadLetterReason): void {
    if (this.cancelled) return;
    kind.deadLetter(key, this.method, this.#argsFor(kind), reason);
    this.owner.pass(this);
    this.ended();
  }

  /** A repeating reminder waits again only now, so its runs never pile up. */
  override ended(): void {
    this.turn = 0;
    if (!this.cancelled) this.owner.wait(this);
  }

  #argsFor({ thread }: HostedKind): unknown[] {
    return this.args ? (unpack(this.args, thread.revive) as unknown[]) : [];
  }
}

export class Reminders {
  readonly #byKey = new Map<string, Map<string, Reminder>>();
  #closed = false;

  constructor(private readonly kind: HostedKind) {}

  set(key: string, { name, schedule, method, args, keepsDueRun }: NewReminder): void {
    const packed = args.length > 0 ? pack(args, 'args') : undefined;
    const own = this.#byKey.get(key) ?? new Map<string, Reminder>();
    checkRoomFor(name, own);
    if (this.#closed) return;
    if (keepsDueRun) return own.get(name)!.become(schedule, method, packed, this.kind.runtime.deadlines.clock);
    this.cancel(key, name);
    const reminder = new Reminder(this, key, name, schedule, method, packed);
    reminder.context = this.kind.runtime.tracer?.capture();
    this.#byKey.set(key, own.set(name, reminder));
    this.wait(reminder);
  }

  cancel(key: string, name: string): boolean {
    const own = this.#byKey.get(key);
    const reminder = own?.get(name);
    if (!own || !reminder) return false;
    reminder.cancelled = true;
    reminder.deadline?.cancel();
    own.delete(name);
    if (own.size === 0) this.#byKey.delete(key);
    return true;
  }

  cancelAll(key: string): void {
    for (const name of this.#byKey.get(key)?.keys() ?? []) this.cancel(key, name);
  }

  /** Returns how many reminders those keys had. */
  cancelWhere(isChosen: (key: string) => boolean): number {
    let count = 0;
    for (const [key, { size }] of this.#byKey) {
      if (!isChosen(key)) continue;
      count += size;
      this.cancelAll(key);
    }
    return count;
  }

  list(key: string): ReminderInfo[] {
    const { clock } = this.kind.runtime.deadlines;
    const own = [...(this.#byKey.get(key)?.values() ?? [])];
    return own.map(({ name, schedule }) => ({ name, next: new Date(dueOnWall(schedule, clock)) }));
  }

  /** Drops all reminders, and those that are set later. */
  close(): void {
    this.#closed = true;
    for (const key of this.#byKey.keys()) this.cancelAll(key);
  }

  /** Moves a reminder on past the run that is due. */
  pass({ key, name, schedule }: Reminder): void {
    if (repeats(schedule)) schedule.due = nextRun(schedule, this.kind.runtime.deadlines.clock);
    else this.cancel(key, name);
  }

  wait(reminder: Reminder): void {
    const { deadlines } = this.kind.runtime;
    const { due, onWall } = reminder.schedule;
    const fire = (): void => this.#fire(reminder);
    reminder.deadline = onWall ? deadlines.atWall(due, fire) : deadlines.at(due, fire);
  }

  #fire(reminder: Reminder): void {
    const { kind } = this;
    const { key } = reminder;
    reminder.deadline = undefined;
    // As with an agent's timers, none runs once a shutdown has begun.
    if (kind.thread.lifecycle.timersPaused) return;
    try {
      (kind.cells.get(key) ?? kind.create(key)).enqueue(reminder);
    } catch (error) {
      reminder.refuse({ kind, key }, error, 'full');
    }
  }
}
