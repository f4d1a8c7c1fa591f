// One agent of a pool, with the calls that it has been given. Between two short calls a member would wait for the host
// longer than it works, so one that keeps answering quickly is sent a few calls ahead, which can be taken back.
import { type Target, targetOf } from '../proxy/caller.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { now } from '../time/clock.js';
import type { Task } from './task.js';

/** A member is quick after this many answers in a row, each within `QUICK_MS` of the one before. */
const QUICK_ANSWERS = 32;
const QUICK_MS = 1;
/** The most calls that a quick member has beyond its `concurrency`. */
export const MOST_AHEAD = 8;

export class Member {
  readonly target: Target;
  /** The calls sent to the member and not yet answered, oldest first. */
  readonly tasks = new Set<Task>();
  /** Keyed calls that wait while the member ends. Its keys move on only once none of their earlier calls can run. */
  readonly held = new Set<Task>();
  /** Whether some of `tasks` may have been sent ahead. Keyed calls make a surplus too, and can be too many to search. */
  sentAhead = false;
  #answeredAt = 0;
  #quickAnswers = 0;

  constructor(readonly supervisor: AgentSupervisor) {
    this.target = targetOf(supervisor.ref, 'queued');
  }

  /** Whether the member will never run a call again. */
  get finished(): boolean {
    return this.supervisor.gone || this.supervisor.owner.stopped;
  }

  /** True also of a member that is restarting: calls wait for its new thread. */
  get takesCalls(): boolean {
    const { state, owner } = this.supervisor;
    return state !== 'ending' && !owner.stopped && owner.status.phase === 'running';
  }

  /** How many of its calls wait for a turn. Negative while it has turns to spare. */
  get surplus(): number {
    return this.tasks.size - this.supervisor.settings.concurrency;
  }

  /** How many of those any member may run. */
  get ahead(): number {
    if (!this.sentAhead || this.surplus <= 0) return 0;
    return Math.min(this.surplus, [...this.tasks].filter(({ movable, request }) => movable && !request!.taken).length);
  }

  get free(): boolean {
    return this.supervisor.state === 'running' && this.surplus < 0 && this.takesCalls;
  }

  /** Whether its last answer is so long ago that it may be in a slow call. */
  get stalled(): boolean {
    return now() - this.#answeredAt > QUICK_MS;
  }

  answered(task: Task): void {
    const time = now();
    this.tasks.delete(task);
    this.#quickAnswers = time - this.#answeredAt > QUICK_MS ? 0 : Math.min(this.#quickAnswers + 1, QUICK_ANSWERS);
    this.#answeredAt = time;
  }

  /** How many calls it may be sent ahead now. They go in batches, so that the checks are rare. */
  get roomAhead(): number {
    if (this.#quickAnswers < QUICK_ANSWERS || this.surplus > MOST_AHEAD / 2 || this.stalled) return 0;
    if (this.supervisor.state !== 'running' || !this.takesCalls) return 0;
    // Only the first frame in a ring can be taken back, so none that must stay may wait there.
    let waiting: number | undefined;
    for (const { request, movable } of this.tasks) {
      if (!request!.connection || request!.endpoint.outbox.size > 0) return 0;
      waiting ??= request!.connection.link.writer!.ring.waiting;
      if (movable && !request!.taken) waiting--;
    }
    return waiting === 0 ? MOST_AHEAD - this.surplus : 0;
  }

  /** Takes back the calls that it has not started and that any member may run, oldest first. */
  takeBack(): Task[] {
    this.sentAhead = false;
    const taken = [...this.tasks].filter((task) => task.movable && task.request!.takeBack());
    // A call may wait for the room that this has made, and the member has no frame to read that would say so.
    taken[0]?.request!.endpoint.outbox.flush();
    for (const task of taken) {
      this.tasks.delete(task);
      task.request = undefined;
    }
    return taken;
  }
}
