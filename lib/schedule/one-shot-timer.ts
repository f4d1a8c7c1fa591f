// The timer that `after`, `at` and `job` start, which runs once.
import { type ActionState, Timer } from './timer.js';
import type { Priority } from './types.js';

export interface OneShotState extends ActionState {
  kind: 'after' | 'at' | 'job';
  /** Wall time for `at`, monotonic time for the others. */
  due: number;
  priority?: Priority;
}

export class OneShotTimer extends Timer<OneShotState> {
  start(): void {
    const { kind, due, priority } = this.state;
    const { deadlines, host } = this.context;
    if (kind === 'job') return this.enqueue(priority);
    const fire = (): void => this.enqueue();
    this.deadline = kind === 'at' ? deadlines.atWall(due, fire) : deadlines.at(due, fire);
    host.armed?.(() => !this.cancelled && this.deadline !== undefined);
  }

  run(): unknown {
    // Ended first: the action may use the id again, and a crash in it must not bring the timer back.
    this.context.end(this);
    return this.action(...this.state.args);
  }

  protected nextTime(): number {
    return this.state.kind === 'at' ? this.state.due : this.toWall(this.state.due);
  }
}
