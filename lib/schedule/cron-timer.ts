// The timer that `cron` starts. A slot is one of the times at which the job should run.
import type { CronSchedule } from './cron-schedule.js';
import { type ActionState, type BoundAction, Timer, type TimerContext, withFinally } from './timer.js';

export interface CronState extends ActionState {
  kind: 'cron';
  spec: string;
  timeZone: string | undefined;
  missed: 'once' | 'skip';
  singleton: boolean;
  /** No slot up to this wall time runs again, wherever the clock goes. */
  lastSlot: number;
}

/** A slot noticed later than this counts as missed. Less would let a busy thread lose runs with `missed: 'skip'`. */
const ON_TIME = 5000;

export class CronTimer extends Timer<CronState> {
  readonly #schedule: CronSchedule;
  /** The slot that is waited for or queued; during a run, the one after it. */
  #slot = 0;

  constructor(context: TimerContext, state: CronState, schedule: CronSchedule, action: BoundAction) {
    super(context, state, action);
    this.#schedule = schedule;
  }

  start(): void {
    this.#slot = this.#schedule.after(Math.max(this.state.lastSlot, this.clock.wall()));
    this.#wait();
  }

  run(): unknown {
    this.#advance(this.clock.wall());
    return withFinally(
      () => this.action(...this.state.args),
      () => this.#wait(),
    );
  }

  protected nextTime(): number {
    return this.#slot;
  }

  /** Moves on past the current slot, and any others up to `time`. */
  #advance(time: number): void {
    this.state.lastSlot = Math.max(this.#slot, time);
    this.#slot = this.#schedule.after(this.state.lastSlot);
  }

  #wait(): void {
    if (!this.cancelled) this.deadline = this.context.deadlines.atWall(this.#slot, () => this.#onDue());
  }

  #onDue(): void {
    const { id, missed, singleton } = this.state;
    const now = this.clock.wall();
    if (missed === 'skip' && (now - this.#slot > ON_TIME || this.#schedule.after(this.#slot) <= now)) {
      // A slot at this very moment is not missed.
      return this.#skip(now - 1);
    }
    const claim = singleton ? this.context.host.claim?.(id, this.#slot) : undefined;
    if (!claim) return this.enqueue();
    claim.then(
      (won) => (won ? this.enqueue() : this.#skip(this.clock.wall())),
      (error: unknown) => {
        // Thrown in a turn, so that it is reported as a failure of the action would be.
        const run = (): never => {
          throw error;
        };
        this.context.host.enqueue({ source: this.source, cancelled: this.cancelled, run }, 'standard');
        this.#skip(this.clock.wall());
      },
    );
  }

  #skip(upTo: number): void {
    this.#advance(upTo);
    this.#wait();
  }
}
