import { followersOf } from '../../base/abort.js';
import { AgentError } from '../../base/errors.js';
import type { Frame } from '../../link/frame.js';
import type { Request } from '../../patterns/request.js';
import type { CallSettings } from '../../proxy/caller.js';
import type { Deadline, Deadlines } from '../../schedule/deadlines.js';

/** A call to a pool. It keeps its own copy of the arguments, so that it can wait, and be sent a second time. */
export class Task {
  /** Set while a member has it. */
  request: Request | undefined;
  ended = false;
  /** False once something has been moved out of its frame. */
  readonly repeatable: boolean;
  #deadline: Deadline | undefined;
  #signal: AbortSignal | undefined;

  constructor(
    readonly method: string,
    readonly frame: Frame,
    /** The hash of its key. */
    readonly key: number | undefined,
    private readonly outcome: { resolve(value: unknown): void; reject(error: unknown): void; gaveUp(): void },
  ) {
    this.repeatable = !frame.transfer;
  }

  limit({ timeout, signal }: CallSettings, deadlines: Deadlines, title: string): void {
    if (signal) followersOf((this.#signal = signal)).add(this);
    if (timeout === undefined) return;
    this.#deadline = deadlines.after(timeout, () => {
      const waitedFor = this.request ? 'its member to answer' : 'a free member';
      this.failed(new AgentError('TIMEOUT', `${title}: ${this.method}() waited ${timeout} ms for ${waitedFor}`));
    });
  }

  answered(value: unknown): void {
    if (this.#end()) this.outcome.resolve(value);
  }

  failed(error: unknown): void {
    if (!this.#end()) return;
    this.outcome.reject(error);
    // One that has begun keeps its member busy until it answers, and the pool has to know.
    if (!this.request) this.outcome.gaveUp();
    else if (!this.request.taken) this.request.failed(error);
  }

  #end(): boolean {
    if (this.ended) return false;
    this.#deadline?.cancel();
    if (this.#signal) followersOf(this.#signal).delete(this);
    return (this.ended = true);
  }
}
