// A thread's read loop: polls its links and runs its mailboxes, in slices between which timers and I/O run. Waking a
// thread through the event loop is most of the cost of a round trip, so before it asks its peers for a wake-up, a
// thread spins briefly. An agent's thread then also parks (blocks) briefly.
import { AsyncResource } from 'node:async_hooks';
import { Queue } from '../base/queue.js';
import { nextTick, performance, setImmediate } from '../base/timers.js';
import { parkBackoff, spinBackoff } from './adaptive-backoff.js';
import type { ThreadStatus } from './thread-status.js';

/** A link, as the poller sees it. The poller writes `watched` and `stale`. */
export interface Pollable {
  watched: boolean;
  /** Nothing came for a whole slice. */
  stale: boolean;
  isReadable(): boolean;
  setAsleep(asleep: boolean): void;
  onReady(): void;
}

/** A mailbox, as the poller sees it. The poller writes `scheduled`. */
export interface Work {
  scheduled: boolean;
  /** Runs until it has nothing to do or `until` (on `performance.now`) has passed; returns whether there is more. */
  drain(until: number): boolean;
}

/** Work between two turns of the event loop. Longer makes timers and I/O later; shorter pays for more turns. */
const SLICE_MS = 1;
/** A little over what it takes to wake a thread, so that two threads can fall into step. */
const SPIN_MS = 0.05;
/** About what a sleep and a wake-up cost the host. Without it, a busy agent pays to wake the host for each reply. */
const HOST_SPIN_MS = 0.02;
/** The most that waiting for a peer can delay a timer or I/O. */
const PARK_MS = 1;
/** A thread that only reads, and has caught up after this many frames, is at the end of a stream. */
const STREAM_FRAMES = 32;
/** Such a thread pauses this long for more: right behind its writer, each frame costs a wake-up or a cache miss. */
const GATHER_MS = 0.1;

const RESOLVED = Promise.resolve();
const always = (): boolean => true;

export class Poller {
  /** Frames read since the thread last wrote one or waited. Its links keep the count. */
  readStreak = 0;
  readonly #work = new Queue<Work>();
  #watched: Pollable[] = [];
  #state: 'asleep' | 'due' | 'running' = 'asleep';
  #sliceEnd = 0;
  /** The slice is counted across sleeps: a port with many messages queued calls back without turning the loop. */
  #sliceLeft = SLICE_MS;
  readonly #spin = spinBackoff();
  readonly #park = parkBackoff();
  #waking = false;
  /** Keeps the async context of whoever woke the poller out of unrelated turns. */
  readonly #scope = new AsyncResource('threadtroupe');

  constructor(
    /** Absent in the host's thread, which never blocks. */
    private readonly status: ThreadStatus | undefined,
  ) {}

  schedule(work: Work): void {
    if (work.scheduled) return;
    work.scheduled = true;
    this.#work.push(work);
    this.#wake();
  }

  /** Calls `onReady` when the link, which is empty now, has something to read. */
  watch(link: Pollable): void {
    link.stale = false;
    if (link.watched) return;
    link.watched = true;
    this.#watched.push(link);
    this.#wake();
  }

  /** Like `watch`, for a link on which an answer is about to come. */
  expect(link: Pollable): void {
    if (link.watched || !this.status) return;
    link.setAsleep(false);
    this.watch(link);
  }

  unwatch(link: Pollable): void {
    if (link.watched) this.#watched = this.#watched.filter((other) => other !== link);
    link.watched = false;
  }

  /** From an event callback: does at once what was about to be done in a microtask. */
  runNow(): void {
    if (this.#waking) this.#run();
  }

  #wake(): void {
    if (this.#state !== 'asleep') return;
    this.#state = 'due';
    this.#waking = true;
    this.#sliceEnd = performance.now() + this.#sliceLeft;
    void RESOLVED.then(this.#afterWaking);
  }

  readonly #afterWaking = (): void => {
    if (!this.#waking) return;
    this.#waking = false;
    this.#afterMicrotasks();
  };

  // A tick queued from a microtask runs once all microtasks have: by then, whoever got a reply has acted on it.
  readonly #afterMicrotasks = (): void => nextTick(this.#run);

  readonly #newSlice = (): void => {
    this.#sliceEnd = performance.now() + SLICE_MS;
    this.#sleepOn((link) => link.stale || !(link.stale = true));
    this.#run();
  };

  readonly #run = (): void => this.#scope.runInAsyncScope(this.#runInScope);

  readonly #runInScope = (): void => {
    this.#waking = false;
    this.#state = 'running';
    if (this.readStreak >= STREAM_FRAMES && this.#work.size === 0) {
      this.readStreak = 0;
      this.status?.pause(GATHER_MS);
    }
    const due = this.#poll() || this.#work.size > 0;
    if (!due && performance.now() < this.#sliceEnd) {
      if (this.#spinOrPark()) this.#poll();
      else if (this.#fallAsleep()) return;
    }
    for (let count = this.#work.size; count > 0; count--) {
      const work = this.#work.shift()!;
      if (work.drain(this.#sliceEnd)) this.#work.push(work);
      else work.scheduled = false;
    }
    const now = performance.now();
    if (now < this.#sliceEnd && this.#work.size === 0 && this.#shouldSleepNow() && this.#fallAsleep()) return;
    this.#state = 'due';
    if (now < this.#sliceEnd) void RESOLVED.then(this.#afterMicrotasks);
    else setImmediate(this.#newSlice);
  };

  /** Asks all links for a wake-up and stops running. Returns false if something came meanwhile. */
  #fallAsleep(): boolean {
    if (this.#sleepOn(always) || this.#watched.length > 0 || this.#work.size > 0) return false;
    this.#state = 'asleep';
    this.#sliceLeft = this.#sliceEnd - performance.now();
    this.readStreak = 0;
    this.#spin.skip();
    this.#park.skip();
    return true;
  }

  /** Whether another run would only put the poller to sleep. */
  #shouldSleepNow(): boolean {
    return !!this.status && this.readStreak < STREAM_FRAMES && !this.#spin.worthTrying && !this.#park.worthTrying;
  }

  #poll(): boolean {
    let found = false;
    // Backwards, because `onReady` may watch the link again.
    for (let index = this.#watched.length - 1; index >= 0; index--) {
      const watched = this.#watched;
      const link = watched[index] as Pollable | undefined;
      if (!link?.isReadable()) continue;
      watched[index] = watched[watched.length - 1];
      watched.pop();
      link.watched = false;
      link.onReady();
      found = true;
    }
    return found;
  }

  readonly #anyReadable = (): boolean => {
    for (const link of this.#watched) if (link.isReadable()) return true;
    return false;
  };

  #spinOrPark(): boolean {
    if (this.#watched.length === 0) return false;
    this.readStreak = 0;
    if (this.#spin.worthTrying) {
      const until = performance.now() + (this.status ? SPIN_MS : HOST_SPIN_MS);
      let found = false;
      while (!found && performance.now() < until) found = this.#anyReadable();
      if (this.#spin.record(found)) return true;
    }
    if (!this.status || !this.#park.worthTrying) return false;
    this.status.park(PARK_MS, this.#anyReadable);
    this.#spin.skip();
    return this.#park.record(this.#anyReadable());
  }

  /** Asks the chosen links for a wake-up and stops polling them. Returns whether one had something meanwhile. */
  #sleepOn(chosen: (link: Pollable) => boolean): boolean {
    let found = false;
    const watched = this.#watched;
    this.#watched = [];
    for (const link of watched) {
      if (!link.watched) continue;
      if (!chosen(link)) {
        this.#watched.push(link);
        continue;
      }
      link.watched = false;
      link.setAsleep(true);
      if (!link.isReadable()) continue;
      link.onReady();
      found = true;
    }
    return found;
  }
}
