// Items that expire a fixed time after they were added, oldest first, behind one deadline. For idle actors and for calls,
// a deadline of its own would weigh more than each does.
import type { Deadline, Deadlines } from './deadlines.js';

/** The list writes these fields. `listedAt` is -1 outside the list. */
export interface Expiring<Self> {
  older: Self | undefined;
  newer: Self | undefined;
  listedAt: number;
}

/** More than this many expire over several turns of the event loop. */
const MOST_AT_ONCE = 1000;

export class ExpiryList<Item extends Expiring<Item>> {
  oldest: Item | undefined;
  #newest: Item | undefined;
  #deadline: Deadline | undefined;

  constructor(
    private readonly deadlines: Deadlines,
    readonly timeout: number,
    private readonly expire: (item: Item) => void,
  ) {}

  add(item: Item): void {
    item.listedAt = this.deadlines.clock.monotonic();
    item.older = this.#newest;
    if (this.#newest) this.#newest.newer = item;
    else this.oldest = item;
    this.#newest = item;
    if (!this.#deadline) this.#arm();
  }

  /** Harmless if it is not in the list. */
  remove(item: Item): void {
    if (item.listedAt < 0) return;
    const { older, newer } = item;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    item.older = item.newer = undefined;
    item.listedAt = -1;
  }

  close(): void {
    this.#deadline?.cancel();
  }

  #arm(): void {
    this.#deadline = this.oldest && this.deadlines.at(this.oldest.listedAt + this.timeout, this.#sweep);
  }

  readonly #sweep = (): void => {
    const now = this.deadlines.clock.monotonic();
    for (let left = MOST_AT_ONCE; left > 0 && this.oldest && this.oldest.listedAt + this.timeout <= now; left--) {
      const item = this.oldest;
      this.remove(item);
      this.expire(item);
    }
    this.#arm();
  };
}
