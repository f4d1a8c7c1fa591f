// A sorted set in short runs, so that adding to a million items moves only a few hundred of them.

const LONGEST_RUN = 512;

/** The index of the first item that passes `test`, which must fail for all items before it and pass for all after. */
function firstIndex<T>(items: T[], test: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

export class SortedList<T> {
  /** None is empty. */
  readonly #runs: T[][] = [];
  readonly #precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.#precedes = precedes;
  }

  /** The item must not be in the list. */
  add(item: T): void {
    if (this.#runs.length === 0) return void this.#runs.push([item]);
    const [at, index] = this.#find((other) => this.#precedes(item, other));
    const run = this.#runs[at];
    run.splice(index, 0, item);
    if (run.length > LONGEST_RUN) this.#runs.splice(at + 1, 0, run.splice(LONGEST_RUN / 2));
  }

  /** The item, or its equal, must be in the list. */
  delete(item: T): void {
    const [at, index] = this.#find((other) => !this.#precedes(other, item));
    this.#runs[at].splice(index, 1);
    if (this.#runs[at].length === 0) this.#runs.splice(at, 1);
  }

  /** Up to `limit` items, from the first that passes `test`. All later ones must pass it too. */
  from(test: (item: T) => boolean, limit: number): T[] {
    const items: T[] = [];
    if (this.#runs.length === 0) return items;
    for (let [at, index] = this.#find(test); at < this.#runs.length && items.length < limit; at++, index = 0) {
      items.push(...this.#runs[at].slice(index, index + limit - items.length));
    }
    return items;
  }

  /** The run and the place in it of the first item that passes, or else the end of the last run. */
  #find(test: (item: T) => boolean): [number, number] {
    const found = firstIndex(this.#runs, (run) => test(run[run.length - 1]));
    const at = Math.min(found, this.#runs.length - 1);
    return [at, firstIndex(this.#runs[at], test)];
  }
}
