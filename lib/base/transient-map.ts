// A map for entries that soon go again, with any keys. A `Map` that is used like this keeps garbage alive, as
// sequence-map.ts explains. So this one moves to a new `Map` before its table can grow old.

const DELETIONS_FOR_EACH_MAP = 256;

export class TransientMap<K, V> {
  #map = new Map<K, V>();
  #deletions = 0;

  get(key: K): V | undefined {
    return this.#map.get(key);
  }

  set(key: K, value: V): void {
    this.#map.set(key, value);
  }

  delete(key: K): void {
    this.#map.delete(key);
    // The larger the map, the rarer the copy, so that it costs each deletion no more than one entry.
    if (++this.#deletions < DELETIONS_FOR_EACH_MAP + this.#map.size) return;
    this.#deletions = 0;
    this.#map = new Map(this.#map);
  }

  values(): V[] {
    return [...this.#map.values()];
  }
}
