// Gives a durable actor a turn when its earliest reminder is due. The times stay in the store, which is read when the
// next of them comes, so reminders cost no memory and load no actor before that.
import type { Cell } from '../actor/cell.js';
import type { HostedKind } from '../actor/hosted-kind.js';
import { Invocation } from '../actor/invocation.js';
import { summarize } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import type { Store, WakeUpCursor } from '../store/store.js';
import type { Deadline } from '../time/deadlines.js';
import type { Turn } from '../turns/turn.js';
import type { DurableActor } from './durable-actor.js';
import { inTurn } from './in-turn.js';

/** Reading stops while this many actors wait for their reminder's turn, as after a long outage. */
const MOST_WAKING = 1000;
/** A read usually finds one time that is due and one that is not, so pages start small. */
const FIRST_PAGE = 8;
/** The wait after the store has failed, or an actor has failed to start. The latter doubles up to an hour. */
const RETRY_MS = 1000;
const LONGEST_RETRY_MS = 3_600_000;

class WakeUp extends Invocation {
  constructor(
    private readonly owner: WakeUps,
    readonly key: string,
    readonly failures: number,
  ) {
    super('reminder');
  }

  run(cell: Cell): Turn {
    const actor = cell.stored as DurableActor;
    return actor.runReminder().then(
      () => this.owner.woken(this, actor.wakeAt),
      (error: unknown) => {
        if (this.failures === 0) cell.kind.reportError(cell.key, error, 'reminder');
        this.owner.failed(this, RETRY_MS);
      },
    );
  }

  refuse(): void {
    this.owner.failed(this, Math.min(RETRY_MS * 2 ** this.failures, LONGEST_RETRY_MS));
  }
}

export class WakeUps {
  /** Times up to this one are read or being read. One that is committed later must be kept in `#near`. */
  #readTo = -Infinity;
  #cursor: WakeUpCursor | undefined;
  readonly #near = new Map<string, Deadline>();
  readonly #waking = new Set<string>();
  #room: Deferred<void> | undefined;
  #nextRead = Infinity;
  #deadline: Deadline | undefined;
  #reading = false;
  #closed = false;

  constructor(
    private readonly kind: HostedKind,
    private readonly store: Store,
    private readonly isOwn: (key: string) => boolean,
  ) {}

  start(): void {
    this.#read();
  }

  changed(key: string, wakeAt: number | undefined, failures = 0): void {
    this.#near.get(key)?.cancel();
    this.#near.delete(key);
    if (wakeAt === undefined || this.#closed) return;
    if (wakeAt > this.#readTo && failures === 0) return this.#readAt(wakeAt);
    const wake = (): void => {
      this.#near.delete(key);
      this.#wake(key, failures);
    };
    this.#near.set(key, this.kind.runtime.deadlines.atWall(wakeAt, wake));
  }

  woken({ key }: WakeUp, wakeAt: number | undefined, failures = 0): void {
    this.#waking.delete(key);
    if (this.#waking.size <= MOST_WAKING / 2) this.#room?.resolve();
    this.changed(key, wakeAt, failures);
  }

  failed(wakeUp: WakeUp, retryMs: number): void {
    this.woken(wakeUp, this.kind.thread.now() + retryMs, wakeUp.failures + 1);
  }

  close(): void {
    this.#closed = true;
    this.#deadline?.cancel();
    for (const deadline of this.#near.values()) deadline.cancel();
    this.#room?.resolve();
  }

  get #paused(): boolean {
    return this.#closed || this.kind.remindersStopped || this.kind.thread.lifecycle.timersPaused;
  }

  #wake(key: string, failures: number): void {
    if (this.#paused || this.#waking.has(key) || !this.isOwn(key)) return;
    this.#waking.add(key);
    (this.kind.cells.get(key) ?? this.kind.create(key)).enqueue(new WakeUp(this, key, failures));
  }

  #readAt(time: number): void {
    if (time >= this.#nextRead || this.#closed) return;
    this.#nextRead = time;
    this.#deadline?.cancel();
    if (!this.#reading) this.#deadline = this.kind.runtime.deadlines.atWall(time, () => this.#read());
  }

  #read(): void {
    if (this.#paused) return;
    const { thread, name } = this.kind;
    this.#reading = true;
    this.#nextRead = Infinity;
    const work = async (): Promise<void> => {
      const next = await this.#readDue().catch((error: unknown) => {
        thread.warn(`The reminders of kind ${name} cannot be read, and are tried again: ${summarize(error)}`);
        return thread.now() + 30 * RETRY_MS;
      });
      const time = Math.min(next, this.#nextRead);
      [this.#reading, this.#nextRead] = [false, Infinity];
      this.#readAt(time);
    };
    inTurn(this.kind, 'reminders', work).catch(() => this.close());
  }

  /** Wakes the actors that are due, and resolves to the next time after those. */
  async #readDue(): Promise<number> {
    const { name, thread, runtime } = this.kind;
    const readTo = (this.#readTo = Math.max(this.#readTo, thread.now()));
    for (let limit = FIRST_PAGE; !this.#paused; limit = Math.min(limit * 4, MOST_WAKING)) {
      const page = await this.store.wakeUps(name, this.#cursor, limit);
      for (const wakeUp of page) {
        if (wakeUp.wakeAt > readTo) return wakeUp.wakeAt;
        this.#cursor = wakeUp;
        this.#wake(wakeUp.key, 0);
      }
      if (page.length < limit) break;
      if (this.#waking.size >= MOST_WAKING) await runtime.turns.waitFor((this.#room = deferred()).promise);
    }
    return Infinity;
  }
}
