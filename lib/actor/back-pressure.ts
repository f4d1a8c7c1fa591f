// Holds a link back while a oneway call from it finds its actor's queue full. That call has resolved already, so
// refusing it would make a dead letter of what a sender that awaits each call has sent in good faith.
import { clearTimeout, setTimeout } from '../base/timers.js';

/** A link has calls for other actors too, so it waits only this long for one turn. Real time, also under the test kit. */
const STALLED_MS = 1000;

interface Cell {
  readonly waiting: number;
  readonly current: object | undefined;
  readonly kind: { readonly definition: { maxQueue: number } };
}

export class BackPressure {
  /** For each full actor, what to call when it has room or has stalled. A link that waits adds no more. */
  readonly #waiting = new Map<Cell, { resumes: (() => void)[]; timer: NodeJS.Timeout }>();
  readonly #stalled = new WeakSet<object>();

  /** Whether a call should wait for room in this actor's queue. */
  holdsFor({ waiting, current, kind }: Cell): boolean {
    return waiting >= kind.definition.maxQueue && !(current && this.#stalled.has(current));
  }

  wait(cell: Cell, resume: () => void): void {
    const known = this.#waiting.get(cell);
    if (known) return void known.resumes.push(resume);
    const timer = setTimeout(() => {
      if (cell.current) this.#stalled.add(cell.current);
      this.#resumeAll(cell);
    }, STALLED_MS);
    this.#waiting.set(cell, { resumes: [resume], timer });
  }

  /** Call when a call has left the actor's queue. */
  roomMade(cell: Cell): void {
    // Later, since the cell is between two states.
    if (this.#waiting.size > 0 && this.#waiting.has(cell)) void Promise.resolve().then(() => this.#resumeAll(cell));
  }

  #resumeAll(cell: Cell): void {
    const waiting = this.#waiting.get(cell);
    if (!waiting) return;
    this.#waiting.delete(cell);
    clearTimeout(waiting.timer);
    for (const resume of waiting.resumes) resume();
  }
}
