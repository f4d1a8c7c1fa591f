// What all kinds of timer have in common, and what they need of their agent.
import { quote } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import type { Clock } from '../time/clock.js';
import type { Deadline, Deadlines } from '../time/deadlines.js';
import { END_OF_TIME } from '../time/instant.js';
import type { Priority, TimerKind } from './types.js';

/** One turn of work for the agent. A repeating timer hands in the same job for every run, one at a time. */
export interface Job {
  /** For error reports: `each timer 'tick'`, `watch 'w'`. */
  readonly source: string;
  /** What a tracer captured, if the job runs on behalf of a caller. */
  readonly traced?: unknown;
  cancelled: boolean;
  run(): unknown;
  /** Called in place of `run` if the agent stops first. */
  refused?(): void;
}

/** An action with its agent bound. */
export type BoundAction = (...args: unknown[]) => unknown;

/** What the scheduler needs of its agent. */
export interface SchedulerHost {
  /** The agent's name, for messages. */
  readonly name: string;
  /** Starts each generated id. */
  readonly idPrefix: string;
  /** Whether timers are held back, as in a shutdown. They then count as stopped. */
  readonly paused?: boolean;
  /** Runs the job later as a turn unless it is cancelled by then, awaits its promise and reports what it throws. */
  enqueue(job: Job, priority: Priority): void;
  /** Checks a function or method name and binds the agent, or throws an `AgentError`. */
  resolve(action: unknown, what: string): BoundAction;
  /** Logs a warning. */
  warn(message: string): void;
  /** Called when a timer ends (by its last run, a stop or a replacement), or a watch's saved state changes. */
  changed(id: string): void;
  /** Called when an `after` or `at` timer begins to wait. `pending` says whether it still does. */
  armed?(pending: () => boolean): void;
  /** Returns a function for a later turn to call, to record that it waits for whatever the current turn waits for. */
  shareWaits?(): () => void;
  /** Whether this agent gets to run a slot of a `singleton` cron job. Without it every slot runs. */
  claim?(id: string, slot: number): Promise<boolean>;
}

/** What all timers of one scheduler share. */
export interface TimerContext {
  readonly deadlines: Deadlines;
  readonly host: SchedulerHost;
  /** Takes a timer off the list of pending ones. */
  end(timer: Timer): void;
}

/** The part of a saved timer that all kinds have. */
export interface TimerState {
  id: string;
  kind: TimerKind;
}

/** A saved timer that runs one action. */
export interface ActionState extends TimerState {
  action: unknown;
  args: unknown[];
}

/** A pending timer. Its `state` is plain data, from which another thread can make the same timer again. */
export abstract class Timer<State extends TimerState = TimerState> implements Job {
  cancelled = false;
  protected deadline: Deadline | undefined;

  constructor(
    protected readonly context: TimerContext,
    readonly state: State,
    /** A watch has none: it resolves its own functions, which `updateWatch` can change. */
    protected readonly action: BoundAction = ignore,
  ) {}

  get source(): string {
    const { kind, id } = this.state;
    return `${kind === 'watch' || kind === 'job' ? kind : `${kind} timer`} ${quote(id)}`;
  }

  protected get clock(): Clock {
    return this.context.deadlines.clock;
  }

  /** Begins to wait for the first run. */
  abstract start(): void;

  abstract run(): unknown;

  /** The wall time of the next run. */
  protected abstract nextTime(): number;

  next(): Date {
    return new Date(Math.min(Math.round(this.nextTime()), END_OF_TIME));
  }

  /** Starts after a restart. The crashed thread may have run the timer since it was saved. */
  resume(): void {
    this.start();
  }

  save(): State | undefined {
    return { ...this.state };
  }

  /** Prevents every later run, even one that is queued. */
  cancel(): void {
    this.cancelled = true;
    this.deadline?.cancel();
  }

  /** Ends the timer, if it has not ended yet. */
  stop(): void {
    if (this.cancelled) return;
    this.cancel();
    this.context.end(this);
  }

  protected enqueue(priority: Priority = 'standard'): void {
    this.deadline = undefined;
    this.context.host.enqueue(this, priority);
  }

  protected toWall(monotonic: number): number {
    return monotonic - this.clock.monotonic() + this.clock.wall();
  }
}

/** Runs `work`, then `done` however it ends. There is a promise only if `work` gives one. */
export function withFinally(work: () => unknown, done: () => void): unknown {
  let result;
  try {
    result = work();
  } finally {
    if (!isThenable(result)) done();
  }
  return isThenable(result) ? Promise.resolve(result).finally(done) : result;
}
