// A map for keys that count up and soon go again, such as the numbers of open requests. A `Map` that is used like this
// keeps replacing its table, and each old table points to the next. Once one has been promoted, the young collector must
// keep all that follow, with whatever was in them.

const FIRST_SLOTS = 16;
const MOST_SLOTS = 4096;
/** The key of a free slot. Callers use the same number for a frame that was never sent, so it may be asked for. */
const EMPTY = -1;

export class SequenceMap<T> {
  size = 0;
  #keys: number[] = [];
  #values: (T | undefined)[] = [];
  /** The entries whose slot a later key has needed. */
  #older: Map<number, T> | undefined;

  get(key: number): T | undefined {
    const slot = key & (this.#keys.length - 1);
    return this.#keys[slot] === key ? this.#values[slot] : this.#older?.get(key);
  }

  has(key: number): boolean {
    return this.get(key) !== undefined;
  }

  /** The key must be a whole number from 0 up, and not in the map. */
  set(key: number, value: T): void {
    if (++this.size * 2 > this.#keys.length && this.#keys.length < MOST_SLOTS) this.#grow();
    this.#place(key, value);
  }

  delete(key: number): boolean {
    const slot = key & (this.#keys.length - 1);
    if (this.#keys[slot] === key && key !== EMPTY) {
      this.#keys[slot] = EMPTY;
      this.#values[slot] = undefined;
    } else if (!this.#older?.delete(key)) return false;
    this.size--;
    return true;
  }

  /** A copy, in no particular order. */
  values(): T[] {
    return [...(this.#older?.values() ?? []), ...this.#values.filter((value) => value !== undefined)];
  }

  #place(key: number, value: T): void {
    const slot = key & (this.#keys.length - 1);
    if (this.#keys[slot] !== EMPTY) (this.#older ??= new Map()).set(this.#keys[slot], this.#values[slot]!);
    this.#keys[slot] = key;
    this.#values[slot] = value;
  }

  #grow(): void {
    const [keys, values] = [this.#keys, this.#values];
    const length = Math.max(FIRST_SLOTS, 2 * keys.length);
    this.#keys = new Array<number>(length).fill(EMPTY);
    this.#values = new Array<T | undefined>(length).fill(undefined);
    keys.forEach((key, slot) => key !== EMPTY && this.#place(key, values[slot]!));
  }
}
