// Answers a JetStream store's questions about a whole kind, from the subjects that the stream has.
import { tokenOf } from '../nats/tokens.js';
import type { ActorId, WakeUp, WakeUpCursor } from '../store/store.js';
import { DueIndex } from './due-index.js';
import type { Entries } from './entries.js';
import { type Entry, unlessDamaged } from './entry.js';
import type { Stream } from './stream.js';
import { dueSubject, keyOfToken, outboxSubject, pathOf, timeOfToken } from './subjects.js';

const READS_AT_ONCE = 256;
/** How many listings of keys are kept for their next page. */
const KEPT_LISTINGS = 4;

/** Maps the items in order, a few at a time, until `limit` of them have given something. */
export async function gather<T, R>(items: T[], limit: number, map: (item: T) => Promise<R | undefined>): Promise<R[]> {
  const found: R[] = [];
  for (let at = 0; at < items.length && found.length < limit;) {
    const batch = items.slice(at, (at += Math.min(READS_AT_ONCE, limit - found.length)));
    for (const result of await Promise.all(batch.map(map))) if (result !== undefined) found.push(result);
  }
  return found;
}

export class Listings {
  readonly #indexes = new Map<string, { index: DueIndex; listed: Promise<void> }>();
  /** The keys that are left, by the question that asks for their next page. */
  readonly #remainingKeys = new Map<string, string[]>();

  constructor(
    private readonly stream: Stream,
    private readonly entries: Entries,
    private readonly owns: (actor: ActorId) => boolean,
  ) {}

  /** The next `wakeUps` lists the kind's markers afresh. */
  forget(kind: string): void {
    this.#indexes.delete(kind);
  }

  wakeAtChanged({ kind, key }: ActorId, before: number | undefined, after: number | undefined): void {
    const index = this.#indexes.get(kind)?.index;
    if (before !== undefined) index?.delete({ key, wakeAt: before });
    if (after !== undefined) index?.add({ key, wakeAt: after }, true);
  }

  /** The entries of this process's actors that have messages to deliver. */
  async senders(kind: string): Promise<Entry[]> {
    return gather(await this.stream.subjectsAfter(`outbox.${tokenOf(kind)}`), Infinity, async (token) => {
      const path = `${tokenOf(kind)}.${token}`;
      const key = await this.entries.keyOfMarker(outboxSubject(path), token);
      if (key === undefined || !this.owns({ kind, key })) return undefined;
      const needs = ({ outbox }: Entry): boolean => outbox.length > 0;
      // A damaged entry fails its own actor's calls, and must not hold up the others.
      return this.entries.withMarker(path, key, outboxSubject(path), needs).catch(unlessDamaged);
    });
  }

  async wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]> {
    // The page is taken from the index in one step, so that it has every commit that came while others were confirmed.
    for (;;) {
      const index = await this.#indexOf(kind);
      const page = index.page(after, limit);
      const doubtful = page.filter((wakeUp) => !index.isConfirmed(wakeUp));
      if (doubtful.length === 0 && index === this.#indexes.get(kind)?.index) return page;
      await gather(doubtful, Infinity, (wakeUp) => this.#confirm(kind, wakeUp, index));
    }
  }

  async keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]> {
    const question = (last: string | undefined): string => JSON.stringify([kind, prefix, last]);
    const candidates = this.#remainingKeys.get(question(after)) ?? (await this.#listKeys(kind, prefix, after));
    this.#remainingKeys.delete(question(after));
    // An actor that has been erased leaves an entry without a record.
    const page = await gather(candidates, limit, async (key) => {
      const entry = await this.entries.read(pathOf({ kind, key })).catch(unlessDamaged);
      return !entry || entry.record ? key : undefined;
    });
    const last = page.at(-1);
    if (last !== undefined) this.#remainingKeys.set(question(last), candidates.slice(candidates.indexOf(last) + 1));
    if (this.#remainingKeys.size > KEPT_LISTINGS) this.#remainingKeys.delete(this.#remainingKeys.keys().next().value!);
    return page;
  }

  async #listKeys(kind: string, prefix: string, after: string | undefined): Promise<string[]> {
    const keys = await gather(await this.stream.subjectsAfter(`actor.${tokenOf(kind)}`), Infinity, async (token) => {
      return keyOfToken(token) ?? (await this.entries.read(`${tokenOf(kind)}.${token}`).catch(unlessDamaged))?.key;
    });
    return keys.filter((key) => key.startsWith(prefix) && (after === undefined || key > after)).sort();
  }

  async #indexOf(kind: string): Promise<DueIndex> {
    let known = this.#indexes.get(kind);
    if (!known) {
      const index = new DueIndex();
      this.#indexes.set(kind, (known = { index, listed: this.#listMarkers(kind, index) }));
    }
    await known.listed.catch((error: unknown) => {
      if (this.#indexes.get(kind) === known) this.forget(kind);
      throw error;
    });
    return known.index;
  }

  async #listMarkers(kind: string, index: DueIndex): Promise<void> {
    await gather(await this.stream.subjectsAfter(`due.${tokenOf(kind)}`), Infinity, async (rest) => {
      const [token, time] = rest.split('.');
      const wakeAt = timeOfToken(time);
      const key = await this.entries.keyOfMarker(dueSubject(`${tokenOf(kind)}.${token}`, wakeAt), token);
      if (key !== undefined && this.owns({ kind, key })) index.add({ key, wakeAt }, false);
    });
  }

  async #confirm(kind: string, wakeUp: WakeUp, index: DueIndex): Promise<void> {
    const { key, wakeAt } = wakeUp;
    const path = pathOf({ kind, key });
    const needs = ({ record }: Entry): boolean => record?.wakeAt === wakeAt;
    // The actor of a damaged entry is woken all the same, so that its failure is reported.
    const isDue = await this.entries
      .withMarker(path, key, dueSubject(path, wakeAt), needs)
      .catch((error: unknown) => unlessDamaged(error) ?? true);
    if (isDue) index.add(wakeUp, true);
    else if (!index.isConfirmed(wakeUp)) index.delete(wakeUp);
  }
}
