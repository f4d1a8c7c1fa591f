// A call to a pool. It keeps its own copy of the arguments, so that it can wait, and be sent a second time.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import { inSlices } from '../base/time-slices.js';
import { FLAGS, MUST_DELIVER } from '../link/frame.js';
import { closePorts } from '../messaging/references.js';
import type { Request } from '../messaging/request.js';
import type { CallSettings, EncodedCall } from '../proxy/call-encoder.js';
import type { Deadline, Deadlines } from '../time/deadlines.js';

export interface TaskOutcome {
  resolve(value: unknown): void;
  reject(error: unknown): void;
  /** The task has ended while it was waiting in the pool. */
  gaveUp(task: Task): void;
}

/** So small that the calls sent ahead always find room in their ring. */
const MOST_MOVABLE_BYTES = 64 * 1024;

let created = 0;

export class Task {
  /** Puts a task that a member handed back ahead of those that were made later. */
  readonly order = ++created;
  /** Set while a member has the task. */
  request: Request | undefined;
  /** Whether it waits in the pool. */
  waiting = false;
  sentBefore = false;
  ended = false;
  /** Whether the task can be sent again. Transferred values can be sent only once. */
  readonly repeatable: boolean;
  #deadline: Deadline | undefined;
  readonly #signals: readonly AbortSignal[];

  constructor(
    readonly method: string,
    readonly encoded: EncodedCall,
    /** The hash of its key. */
    readonly key: number | undefined,
    readonly settings: CallSettings,
    private readonly outcome: TaskOutcome,
  ) {
    this.repeatable = !encoded.frame.transfer;
    this.#signals = settings.signal ? [settings.signal, ...encoded.signals] : encoded.signals;
  }

  get oneway(): boolean {
    return (this.encoded.frame.words[FLAGS] & MUST_DELIVER) !== 0;
  }

  /** Whether it can be sent ahead to one member, and then taken back for another. */
  get movable(): boolean {
    const { length, attachments } = this.encoded.frame;
    if (this.key !== undefined || this.ended || this.settings.stream || this.oneway) return false;
    return this.repeatable && !attachments && length <= MOST_MOVABLE_BYTES;
  }

  setLimits(deadlines: Deadlines, title: string): void {
    const { timeout } = this.settings;
    for (const signal of this.#signals) abortListenersOf(signal).add(this);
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
    const { request } = this;
    const reason = request?.tellsReason ? makeError() : undefined;
    inSlices(() => this.outcome.reject(request?.tellsReason ? reason : makeError()));
    if (!request?.connection) closePorts(this.encoded.frame.transfer);
    // A request that has started stays open, since the pool must know when its member is free again.
    if (!request) this.outcome.gaveUp(this);
    else if (!request.taken) request.failed(reason);
    else if (request.tellsReason) request.abort(reason);
  }

  #end(): boolean {
    if (this.ended) return false;
    this.#deadline?.cancel();
    for (const signal of this.#signals) abortListenersOf(signal).delete(this);
    return (this.ended = true);
  }
}
