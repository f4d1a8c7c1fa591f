// The idle actors of one kind, longest idle first, behind one deadline: a timer for each would weigh more than it does.
import type { Deadline, Deadlines } from '../time/deadlines.js';

/** The list writes these fields. `idleSince` is -1 outside the list. */
export interface Idler<Self> {
  older: Self | undefined;
  newer: Self | undefined;
  idleSince: number;
}

/** More than this many expire over several turns of the event loop. */
const MOST_AT_ONCE = 1000;

export class IdleList<Item extends Idler<Item>> {
  oldest: Item | undefined;
  #newest: Item | undefined;
  #deadline: Deadline | undefined;

  constructor(
    private readonly deadlines: Deadlines,
    private readonly timeout: number,
    private readonly expire: (item: Item) => void,
  ) {}

  add(item: Item): void {
    item.idleSince = this.deadlines.clock.monotonic();
    item.older = this.#newest;
    if (this.#newest) this.#newest.newer = item;
    else this.oldest = item;
    this.#newest = item;
    if (!this.#deadline) this.#arm();
  }

  /** Harmless if it is not in the list. */
  remove(item: Item): void {
    if (item.idleSince < 0) return;
    const { older, newer } = item;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    item.older = item.newer = undefined;
    item.idleSince = -1;
  }

  close(): void {
    this.#deadline?.cancel();
  }

  #arm(): void {
    this.#deadline = this.oldest && this.deadlines.at(this.oldest.idleSince + this.timeout, this.#sweep);
  }

  readonly #sweep = (): void => {
    const now = this.deadlines.clock.monotonic();
    for (let left = MOST_AT_ONCE; left > 0 && this.oldest && this.oldest.idleSince + this.timeout <= now; left--) {
      const item = this.oldest;
      this.remove(item);
      this.expire(item);
    }
    this.#arm();
  };
}
