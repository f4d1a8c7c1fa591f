// All of a thread's deadlines, behind one timer of its clock. Nothing fires early, or from the call that adds it.
import { Heap, type HeapItem } from '../base/heap.js';
import { ignore } from '../base/promises.js';
import type { Clock } from './clock.js';

export interface Deadline {
  /** Keeps the deadline from firing. Harmless twice, or after it has fired. */
  cancel(): void;
}

/** How often the wall clock is read while something waits for it: nothing announces a jump. */
const WALL_CHECK_INTERVAL = 1000;
/** The least time that counts as the clock having moved. */
export const MIN_STEP_MS = 0.001;

class Entry implements Deadline, HeapItem {
  index = -1;

  constructor(
    readonly heap: Heap<Entry>,
    readonly time: number,
    readonly order: number,
    public fire: () => void,
  ) {}

  cancel(): void {
    this.heap.remove(this);
    this.fire = ignore;
  }
}

export class Deadlines {
  readonly #monotonic = new Heap<Entry>();
  readonly #wall = new Heap<Entry>();
  readonly #whenMoved = new Heap<Entry>();
  #added = 0;
  // The timer outlives a cancelled deadline: one idle wake is cheaper than a new timer for every request.
  #armedFor = Infinity;
  #cancelTimer = ignore;

  constructor(readonly clock: Clock) {}

  /** Fires after a delay on the monotonic clock; never, for `Infinity`. */
  after(delayMs: number, fire: () => void): Deadline {
    return this.at(this.clock.monotonic() + delayMs, fire);
  }

  /** Fires at a monotonic time. */
  at(monotonicMs: number, fire: () => void): Deadline {
    this.#arm(monotonicMs);
    return this.#add(this.#monotonic, monotonicMs, fire);
  }

  /** Fires when the wall clock reaches or jumps past a time. */
  atWall(epochMs: number, fire: () => void): Deadline {
    const entry = this.#add(this.#wall, Math.ceil(epochMs), fire);
    this.#armForWall();
    return entry;
  }

  /**
   * Fires once the clock has moved at all: at once in real time, at the next step of virtual time. `next()` leaves it
   * out, so work that repeats without a pause neither keeps virtual time from settling nor cuts its steps short.
   */
  whenTimeMoves(fire: () => void): Deadline {
    const time = this.clock.monotonic() + MIN_STEP_MS;
    this.#arm(time);
    return this.#add(this.#whenMoved, time, fire);
  }

  /** The monotonic time of the earliest deadline. It is in the past for one that is about to fire. */
  next(): number | undefined {
    const next = Math.min(this.#monotonic.peek()?.time ?? Infinity, this.#nextOnWall());
    return next === Infinity ? undefined : next;
  }

  /** Fires what is due, earliest first. Deadlines added meanwhile wait for the next wake, so that I/O gets its turn. */
  poll(): void {
    const now = this.clock.monotonic();
    const wall = this.clock.wall();
    const added = this.#added;
    if (this.#armedFor <= now) this.#disarm();
    try {
      for (let entry; (entry = this.#mostOverdue(now, wall)) && entry.order < added;) {
        const { fire } = entry;
        entry.cancel();
        fire();
      }
    } finally {
      this.#arm(Math.min(this.#monotonic.peek()?.time ?? Infinity, this.#whenMoved.peek()?.time ?? Infinity));
      this.#armForWall();
    }
  }

  /** Drops every deadline and releases the timer. The queue can be used again. */
  clear(): void {
    this.#monotonic.clear();
    this.#wall.clear();
    this.#whenMoved.clear();
    this.#disarm();
  }

  #add(heap: Heap<Entry>, time: number, fire: () => void): Entry {
    const entry = new Entry(heap, time, this.#added++, fire);
    heap.add(entry);
    return entry;
  }

  #mostOverdue(now: number, wall: number): Entry | undefined {
    let found: Entry | undefined;
    let most = 0;
    for (const heap of [this.#monotonic, this.#wall, this.#whenMoved]) {
      const entry = heap.peek();
      if (!entry) continue;
      const overdue = (heap === this.#wall ? wall : now) - entry.time;
      if (overdue > most || (overdue === most && (!found || entry.order < found.order))) {
        found = entry;
        most = overdue;
      }
    }
    return found;
  }

  #nextOnWall(): number {
    const entry = this.#wall.peek();
    return entry ? entry.time - this.clock.wall() + this.clock.monotonic() : Infinity;
  }

  #armForWall(): void {
    if (this.#wall.peek()) this.#arm(Math.min(this.#nextOnWall(), this.clock.monotonic() + WALL_CHECK_INTERVAL));
  }

  /** Makes sure that the timer wakes at `time` or before. */
  #arm(time: number): void {
    if (time >= this.#armedFor) return;
    this.#cancelTimer();
    this.#armedFor = time;
    this.#cancelTimer = this.clock.wakeAt(time, this.#wake);
  }

  #disarm(): void {
    this.#cancelTimer();
    this.#cancelTimer = ignore;
    this.#armedFor = Infinity;
  }

  readonly #wake = (): void => {
    this.#disarm();
    this.poll();
  };
}
