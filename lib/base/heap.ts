// A binary heap, earliest item first, from which any item can be removed in O(log n).

export interface HeapItem {
  readonly time: number;
  /** Breaks ties: the lower comes first. */
  readonly order: number;
  /** The item's position, which the heap maintains; -1 when it is not in the heap. */
  index: number;
}

function precedes(a: HeapItem, b: HeapItem): boolean {
  return a.time < b.time || (a.time === b.time && a.order < b.order);
}

export class Heap<Item extends HeapItem> {
  #items: Item[] = [];
  #peak = 0;

  peek(): Item | undefined {
    return this.#items.length > 0 ? this.#items[0] : undefined;
  }

  add(item: Item): void {
    this.#peak = Math.max(this.#peak, this.#items.push(item));
    this.#sift(item, this.#items.length - 1);
  }

  /** Does nothing for an item that has left already. */
  remove(item: Item): void {
    if (item.index < 0) return;
    const last = this.#items.pop()!;
    if (last !== item) this.#sift(last, item.index);
    item.index = -1;
    // Copied, because V8's optimised `pop` never shrinks the array's storage.
    if (this.#peak > 1024 && this.#items.length * 4 < this.#peak) {
      this.#items = this.#items.slice();
      this.#peak = this.#items.length;
    }
  }

  clear(): void {
    for (const item of this.#items) item.index = -1;
    this.#items = [];
    this.#peak = 0;
  }

  /** Puts `item` in the hole at `index`, after moving the hole up or down to where the item belongs. */
  #sift(item: Item, index: number): void {
    const items = this.#items;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (!precedes(item, items[parent])) break;
      this.#put(items[parent], index);
      index = parent;
    }
    for (let child = 2 * index + 1; child < items.length; child = 2 * index + 1) {
      if (child + 1 < items.length && precedes(items[child + 1], items[child])) child++;
      if (!precedes(items[child], item)) break;
      this.#put(items[child], index);
      index = child;
    }
    this.#put(item, index);
  }

  #put(item: Item, index: number): void {
    this.#items[index] = item;
    item.index = index;
  }
}
