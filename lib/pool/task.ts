// A call to a pool. It keeps its own copy of the arguments, so that it can wait, and be sent a second time.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import { inSlices } from '../base/time-slices.js';
import { FLAGS, type Frame, REQUEST } from '../link/frame.js';
import type { Request } from '../messaging/request.js';
import type { CallSettings } from '../proxy/caller.js';
import type { Deadline, Deadlines } from '../time/deadlines.js';

export interface TaskOutcome {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  /** The task has ended while it was waiting in the pool. */
  gaveUp(task: Task): void;
}

let created = 0;

export class Task {
  /** Puts a task that a member handed back ahead of those that were made later. */
  readonly order = ++created;
  /** Set while a member has the task. */
  request: Request | undefined;
  /** Whether it waits in the pool. */
  waiting = false;
  ended = false;
  /** Whether the task can be sent again. Transferred values can be sent only once. */
  readonly repeatable: boolean;
  #deadline: Deadline | undefined;
  #signal: AbortSignal | undefined;

  constructor(
    readonly method: string,
    readonly frame: Frame,
    /** The hash of its key. */
    readonly key: number | undefined,
    readonly settings: CallSettings,
    private readonly outcome: TaskOutcome,
  ) {
    this.repeatable = !frame.transfer;
  }

  get oneway(): boolean {
    return !(this.frame.words[FLAGS] & REQUEST);
  }

  setLimits(deadlines: Deadlines, title: string): void {
    const { timeout, signal } = this.settings;
    if (signal) abortListenersOf((this.#signal = signal)).add(this);
    if (timeout === undefined) return;
    this.#deadline = deadlines.after(timeout, () => {
      const waitedFor = this.request ? 'its member to answer' : 'a free member';
      const message = `${title}: ${this.method}() waited ${timeout} ms for ${waitedFor}`;
      this.failedWith(() => new AgentError('TIMEOUT', message));
    });
  }

  answered(value: unknown): void {
    if (this.#end()) this.outcome.resolve(value);
  }

  failed(error: unknown): void {
    this.failedWith(() => error);
  }

  /** Errors are slow to make, and any number of tasks can fail together. */
  failedWith(makeError: () => unknown): void {
    if (!this.#end()) return;
    inSlices(() => this.outcome.reject(makeError()));
    // A request that has started stays open, since the pool must know when its member is free again.
    if (!this.request) this.outcome.gaveUp(this);
    else if (!this.request.taken) this.request.failed(undefined);
  }

  #end(): boolean {
    if (this.ended) return false;
    this.#deadline?.cancel();
    if (this.#signal) abortListenersOf(this.#signal).delete(this);
    return (this.ended = true);
  }
}
