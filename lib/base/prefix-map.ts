// A map from prefixes to values, for finding the subscriptions that match a topic. A look-up tries one key for each
// length that some key has, so its time does not grow with the number of keys.

export class PrefixMap<Value> {
  /** `order` is that in which the keys were first set. */
  readonly #entries = new Map<string, { value: Value; order: number }>();
  /** How many keys there are of each length. */
  readonly #lengths = new Map<number, number>();
  #added = 0;
  // The last look-up is cached, since most messages have the topic of the one before.
  #lastTopic: string | undefined;
  #lastMatches: Value[] = [];

  keys(): string[] {
    return [...this.#entries.keys()];
  }

  get(prefix: string): Value | undefined {
    return this.#entries.get(prefix)?.value;
  }

  set(prefix: string, value: Value): void {
    const known = this.#entries.get(prefix);
    this.#entries.set(prefix, { value, order: known?.order ?? this.#added++ });
    if (!known) this.#countLength(prefix.length, 1);
    this.#lastTopic = undefined;
  }

  delete(prefix: string): boolean {
    if (!this.#entries.delete(prefix)) return false;
    this.#countLength(prefix.length, -1);
    this.#lastTopic = undefined;
    return true;
  }

  /** The values of the prefixes of `topic`, oldest first. The list is never changed afterwards. */
  matching(topic: string): Value[] {
    if (topic === this.#lastTopic) return this.#lastMatches;
    const found = [];
    for (const length of this.#lengths.keys()) {
      const entry = length <= topic.length && this.#entries.get(topic.slice(0, length));
      if (entry) found.push(entry);
    }
    this.#lastTopic = topic;
    return (this.#lastMatches = found.sort((one, other) => one.order - other.order).map(({ value }) => value));
  }

  #countLength(length: number, change: number): void {
    const count = (this.#lengths.get(length) ?? 0) + change;
    if (count > 0) this.#lengths.set(length, count);
    else this.#lengths.delete(length);
  }
}
