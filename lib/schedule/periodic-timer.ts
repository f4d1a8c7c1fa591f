// The timer that `each` starts, and the base of a watch. The next tick is chosen when a run ends, so runs neither
// overlap nor pile up.
import { MIN_STEP_MS } from '../time/deadlines.js';
import { type ActionState, Timer, type TimerState, withFinally } from './timer.js';

/** Ticks are at `first + n * period` on the monotonic clock: computed afresh each time, so they cannot drift. */
export interface PeriodicState extends TimerState {
  first: number;
  period: number;
}

export interface EachState extends PeriodicState, ActionState {
  kind: 'each';
}

/** The part of a period by which a run may overshoot a tick without losing it. */
const GRACE = 0.25;

export abstract class PeriodicTimer<State extends PeriodicState> extends Timer<State> {
  /** The tick that is waited for or queued; during a run, the one after it. */
  #due = this.state.first;

  protected abstract tick(): unknown;

  start(): void {
    if (this.#due <= this.clock.monotonic()) this.enqueue();
    else this.#wait();
  }

  override resume(): void {
    // Whether the crashed thread ran the last tick is not known, and a tick may be dropped but never doubled.
    this.#due = this.#tickAfter(this.clock.monotonic());
    this.#wait();
  }

  run(): unknown {
    this.#due = this.#tickAfter(this.clock.monotonic());
    return withFinally(this.#tick, this.#finish);
  }

  /** Moves all later ticks. A run that is queued or under way is left alone. */
  protected retime(first: number, period: number): void {
    this.state.first = this.#due = first;
    this.state.period = period;
    if (!this.deadline) return;
    this.deadline.cancel();
    this.#wait();
  }

  protected nextTime(): number {
    return this.toWall(this.#due);
  }

  #tickAfter(time: number): number {
    const { first, period } = this.state;
    if (time < first) return first;
    if (period < MIN_STEP_MS) return time;
    const count = Math.floor((time - first) / period) + 1;
    // Rounding can give the tick at `time` itself.
    return first + (first + count * period > time ? count : count + 1) * period;
  }

  #wait(): void {
    const { deadlines } = this.context;
    const withoutPause = this.state.period < MIN_STEP_MS && this.#due <= this.clock.monotonic();
    this.deadline = withoutPause ? deadlines.whenTimeMoves(this.#fire) : deadlines.at(this.#due, this.#fire);
  }

  readonly #fire = (): void => this.enqueue();

  readonly #tick = (): unknown => this.tick();

  readonly #finish = (): void => {
    if (this.cancelled) return;
    const missedUpTo = this.clock.monotonic() - this.state.period * GRACE;
    if (this.#due < missedUpTo) this.#due = this.#tickAfter(missedUpTo);
    this.#wait();
  };
}

export class EachTimer extends PeriodicTimer<EachState> {
  protected tick(): unknown {
    return this.action(...this.state.args);
  }
}
