// Decides which turn runs next: up to `concurrency` at once, one from each source in rotation. Messages wait in their
// rings until then; only jobs, such as timer runs, are queued here.
import { Queue } from '../base/queue.js';
import type { Poller, Work } from '../link/poller.js';
import type { ThreadStatus } from '../link/thread-status.js';
import type { Job } from '../schedule/timer.js';
import type { Priority } from '../schedule/types.js';
import type { Turn, TurnTracker } from './turn.js';
import type { PendingTurn } from './turn-timer.js';

/** Where turns come from: a connection, or a queue of jobs. */
export interface TurnSource {
  /** Whether the source is in the rotation. Written by the mailbox. */
  queued: boolean;
  /** Names the turn that `run` would start. */
  readonly label: string;
  hasWork(): boolean;
  /** Never throws, and what it returns never rejects. */
  run(): Turn;
}

class JobQueue implements TurnSource {
  queued = false;
  readonly jobs = new Queue<Job>();
  /** Jobs that were set aside when their turn came. */
  readonly held: Job[] = [];
  holds: ((job: Job) => boolean) | undefined;

  constructor(private readonly owner: MailboxOwner) {}

  push(job: Job): void {
    this.owner.status.jobs++;
    this.jobs.push(job);
  }

  get label(): string {
    return this.jobs.peek()!.source;
  }

  hasWork(): boolean {
    for (let job = this.jobs.peek(); job; job = this.jobs.peek()) {
      if (job.cancelled) this.#shift();
      else if (this.holds?.(job)) this.held.push(this.#shift());
      else return true;
    }
    return false;
  }

  sweep(keep: (job: Job) => boolean | undefined): void {
    for (let left = this.jobs.size; left > 0; left--) {
      const job = this.#shift();
      if (keep(job)) this.push(job);
    }
  }

  run(): Turn {
    return this.owner.runJob(this.#shift());
  }

  #shift(): Job {
    this.owner.status.jobs--;
    return this.jobs.shift()!;
  }
}

export interface MailboxOwner {
  readonly poller: Poller;
  readonly turns: TurnTracker;
  readonly status: ThreadStatus;
  runJob(job: Job): Turn;
  /** Finds messages whose wake-up has not arrived yet. */
  pollConnections(): void;
}

export class Mailbox implements Work {
  scheduled = false;
  active = 0;
  /** How many of the active turns a shutdown does not wait for, because they called it. */
  exempt = 0;
  afterTurn: (() => void) | undefined;
  readonly #owner: MailboxOwner;
  readonly #concurrency: number;
  readonly #sources = new Queue<TurnSource>();
  readonly #jobs: Record<Priority, JobQueue>;
  #sweepAt = 1024;
  #paused = false;
  #starting: 'no' | 'yes' | 'exempt' | 'untimed' = 'no';
  #takesJobs = true;

  constructor(owner: MailboxOwner, concurrency: number) {
    this.#owner = owner;
    this.#concurrency = concurrency;
    this.#jobs = { priority: new JobQueue(owner), standard: new JobQueue(owner), idle: new JobQueue(owner) };
  }

  get waitingJobs(): number {
    return this.#jobs.priority.jobs.size + this.#jobs.standard.jobs.size + this.#jobs.idle.jobs.size;
  }

  /** Whether a turn could start now. */
  get ready(): boolean {
    return this.#hasCapacity() && (this.#sources.size > 0 || this.waitingJobs > 0);
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#schedule();
  }

  /** From now on, sets aside each job of which `holds` is true when its turn comes. */
  holdJobs(holds: (job: Job) => boolean): void {
    for (const queue of Object.values(this.#jobs)) queue.holds = holds;
  }

  /** Queues the jobs that were set aside again. */
  releaseJobs(): void {
    if (!this.#jobs.standard.holds) return;
    for (const [priority, { held }] of Object.entries(this.#jobs)) {
      for (const job of held.splice(0)) this.enqueue(job, priority as Priority);
    }
  }

  /** Drops the jobs that wait, and all later ones. */
  refuseJobs(): void {
    this.#takesJobs = false;
    for (const queue of Object.values(this.#jobs)) queue.sweep((job) => void job.refused?.());
  }

  /** Puts a source that has work into the rotation. */
  wake(source: TurnSource): void {
    if (source.queued) return;
    source.queued = true;
    this.#sources.push(source);
    this.#schedule();
  }

  enqueue(job: Job, priority: Priority): void {
    if (!this.#takesJobs) return job.refused?.();
    const queue = this.#jobs[priority];
    // Cancelled jobs must not pile up behind a long turn.
    if (this.waitingJobs >= this.#sweepAt) {
      for (const each of Object.values(this.#jobs)) each.sweep(({ cancelled }) => !cancelled);
      this.#sweepAt = 1024 + 2 * this.waitingJobs;
    }
    queue.push(job);
    if (priority === 'standard') this.wake(queue);
    else this.#schedule();
  }

  drain(until: number): boolean {
    let source = this.#hasCapacity() && this.#next();
    if (!source) return false;
    const { timer } = this.#owner.turns;
    let timeIsUp: boolean;
    timer.start();
    do {
      this.#start(source);
      timeIsUp = timer.lap() > until;
    } while (!timeIsUp && (source = this.#hasCapacity() && this.#next()));
    timer.stop();
    return timeIsUp && this.ready;
  }

  /** Exempts the calling turn, if it is one of this mailbox's and has not awaited anything yet. */
  exemptCurrentTurn(): void {
    if (this.#starting === 'yes') this.#starting = 'exempt';
  }

  /** Says that the calling turn only waits for a later one, which will be timed by itself. */
  leaveCurrentTurnUntimed(): void {
    if (this.#starting === 'yes') this.#starting = 'untimed';
  }

  #start(source: TurnSource): void {
    this.active++;
    this.#starting = 'yes';
    const turn = this.#owner.turns.run(source);
    const started = this.#starting as string;
    this.#starting = 'no';
    if (!turn) return this.#endTurn();
    const { timer } = this.#owner.turns;
    this.#awaitEnd(turn, started === 'exempt', started === 'untimed' ? timer.leaveOut() : timer.keepOpen());
  }

  /** Apart from `#start`, so that a turn which ends at once allocates nothing for these closures. */
  #awaitEnd(turn: Promise<unknown>, exempt: boolean, pending: PendingTurn | undefined): void {
    void turn.then(() => {
      if (pending) this.#owner.turns.timer.close(pending);
      this.#endTurn();
      this.#schedule();
    });
    if (!exempt) return;
    this.exempt++;
    void turn.then(() => this.exempt--);
  }

  #hasCapacity(): boolean {
    return !this.#paused && this.active < this.#concurrency;
  }

  #next(): TurnSource | undefined {
    const { priority, idle } = this.#jobs;
    if (priority.hasWork()) return priority;
    const source = this.#nextInRotation();
    // Looking for a message may have closed a stream, and that goes first.
    if (priority.jobs.size > 0 && priority.hasWork()) return priority;
    if (source || !idle.hasWork()) return source;
    this.#owner.pollConnections();
    return this.#nextInRotation() ?? (idle.hasWork() ? idle : undefined);
  }

  #nextInRotation(): TurnSource | undefined {
    for (let source = this.#sources.peek(); source; source = this.#sources.peek()) {
      if (source.hasWork()) {
        if (this.#sources.size > 1) this.#sources.push(this.#sources.shift()!);
        return source;
      }
      source.queued = false;
      this.#sources.shift();
    }
    return undefined;
  }

  #schedule(): void {
    if (this.ready) this.#owner.poller.schedule(this);
  }

  #endTurn(): void {
    this.active--;
    this.afterTurn?.();
  }
}
