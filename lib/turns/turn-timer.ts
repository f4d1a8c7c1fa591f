// Times a thread's turns, and writes to its `ThreadStatus` how long they took and when the oldest one began. Reading the
// clock costs as much as a small turn, so a stream of quick turns is timed in groups.
import { performance } from '../base/timers.js';
import type { ThreadStatus } from '../link/thread-status.js';
import { monotonicOf } from '../time/clock.js';
import { HeapSampler } from './heap-sampler.js';

const LARGEST_GROUP = 16;
/** A group may grow while it takes less than this. */
const QUICK_GROUP_MS = 0.05;
/** Two slow turns in one group pass for a single one. So after a turn this slow, many are timed alone. */
const SLOW_TURN_MS = 0.25;
const TURNS_TIMED_ALONE = 512;

/** A turn whose promise has not settled. They form a list, since any may end first and the oldest must be known. */
export interface PendingTurn {
  readonly began: number;
  older: PendingTurn | undefined;
  newer: PendingTurn | undefined;
}

/** Its times are those of `performance.now()`. */
export class TurnTimer {
  readonly #status: ThreadStatus;
  readonly #largestGroup: number;
  readonly #heap: HeapSampler | undefined;
  /** When the present group began; 0 between two runs of turns. */
  #began = 0;
  #size = 1;
  /** The turns of the group so far, and how many of those are pending. */
  #turns = 0;
  #pending = 0;
  /** What each turn of the last quick group took. */
  #usual = 0;
  #leftAlone = TURNS_TIMED_ALONE;
  #oldest: PendingTurn | undefined;
  #newest: PendingTurn | undefined;

  /** `exact`: times each turn alone. `heap`: also samples the heap as turns end. */
  constructor(status: ThreadStatus, { exact, heap }: { exact: boolean; heap: boolean }) {
    this.#status = status;
    this.#largestGroup = exact ? 1 : LARGEST_GROUP;
    this.#heap = heap ? new HeapSampler(status) : undefined;
  }

  /** Call before a run of turns that follow each other without a pause. */
  start(): void {
    this.#size = 1;
    this.#began = performance.now();
    this.#publish();
  }

  /** Call after each turn of the run. Returns the time if it has read the clock, and otherwise 0. */
  lap(): number {
    return ++this.#turns < this.#size ? 0 : this.#endGroup();
  }

  /** Call after the run. */
  stop(): void {
    if (this.#turns > 0) this.#endGroup();
    this.#began = 0;
    this.#publish();
  }

  /** Call before `lap` for a turn that goes on, and give the result to `close` when it ends. */
  keepOpen(): PendingTurn {
    this.#pending++;
    return this.#append(this.#began);
  }

  /** Call before `lap` for a turn whose time is not to be recorded. */
  leaveOut(): undefined {
    this.#pending++;
  }

  /** Begins a turn that is part of no run. */
  open(): PendingTurn {
    const turn = this.#append(performance.now());
    this.#publish();
    return turn;
  }

  close({ began, older, newer }: PendingTurn): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    const time = performance.now();
    this.#status.turnTimes.record(time - began, 1);
    this.#heap?.turnEnded(time);
    this.#publish();
  }

  #append(began: number): PendingTurn {
    const turn: PendingTurn = { began, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = turn;
    else this.#oldest = turn;
    return (this.#newest = turn);
  }

  #endGroup(): number {
    const time = performance.now();
    const { turnTimes } = this.#status;
    const elapsed = time - this.#began;
    const ended = this.#turns - this.#pending;
    if (elapsed < QUICK_GROUP_MS) {
      this.#usual = elapsed / this.#turns;
      if (ended > 0) turnTimes.record(this.#usual, ended);
      if (this.#leftAlone > 0) this.#leftAlone--;
      else this.#size = Math.min(this.#size * 2, this.#largestGroup);
    } else {
      // One turn is taken to have used all the extra time, so that the longest is never understated.
      const usual = Math.min(this.#usual, elapsed / this.#turns);
      const longest = elapsed - usual * (this.#turns - 1);
      if (ended > 0) turnTimes.record(longest, 1);
      if (ended > 1) turnTimes.record(usual, ended - 1);
      if (longest >= SLOW_TURN_MS) this.#leftAlone = TURNS_TIMED_ALONE;
      this.#size = 1;
    }
    this.#turns = this.#pending = 0;
    this.#began = time;
    this.#heap?.turnEnded(time);
    this.#publish();
    return time;
  }

  #publish(): void {
    const began = this.#oldest ? this.#oldest.began : this.#began;
    this.#status.oldestTurn = began === 0 ? 0 : monotonicOf(began);
  }
}
