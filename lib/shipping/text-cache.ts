// Caches what was computed from a text, for a fixed number of texts.

/** Enough for the distinct functions of a large program; generated code pushes the oldest out instead of piling up. */
const CAPACITY = 500;

export class TextCache<T> {
  readonly #entries = new Map<string, T>();

  getOrCreate(text: string, create: () => T): T {
    if (this.#entries.has(text)) return this.#entries.get(text) as T;
    const value = create();
    if (this.#entries.size >= CAPACITY) this.#entries.delete(this.#entries.keys().next().value as string);
    this.#entries.set(text, value);
    return value;
  }
}
