// A publisher's index of its subscribers, by topic prefix.
import { PrefixMap } from '../base/prefix-map.js';

/** Topic prefixes that a subscriber has gained and lost. */
export interface TopicChange {
  added: string[];
  removed: string[];
}

export class Subscriptions<Subscriber> {
  readonly #byPrefix = new PrefixMap<Set<Subscriber>>();
  readonly #prefixesOf = new Map<Subscriber, Set<string>>();
  #last: { topic: string; subscribers: Subscriber[] } | undefined;

  /** Replaces all of a subscriber's prefixes. */
  set(subscriber: Subscriber, prefixes: string[]): void {
    this.change(subscriber, { removed: [...(this.#prefixesOf.get(subscriber) ?? [])], added: prefixes });
  }

  change(subscriber: Subscriber, { added, removed }: TopicChange): void {
    const own = this.#prefixesOf.get(subscriber) ?? new Set();
    for (const prefix of removed) {
      const subscribers = own.delete(prefix) && this.#byPrefix.get(prefix)!;
      if (subscribers && subscribers.delete(subscriber) && subscribers.size === 0) this.#byPrefix.delete(prefix);
    }
    for (const prefix of added) {
      own.add(prefix);
      this.#byPrefix.set(prefix, (this.#byPrefix.get(prefix) ?? new Set<Subscriber>()).add(subscriber));
    }
    if (own.size > 0) this.#prefixesOf.set(subscriber, own);
    else this.#prefixesOf.delete(subscriber);
    this.#last = undefined;
  }

  /** The subscribers that want the topic, each once. The list is never changed afterwards. */
  of(topic: string): Subscriber[] {
    if (this.#last?.topic === topic) return this.#last.subscribers;
    const sets = this.#byPrefix.matching(topic);
    const subscribers = [...(sets.length === 1 ? sets[0] : new Set(sets.flatMap((set) => [...set])))];
    this.#last = { topic, subscribers };
    return subscribers;
  }
}
