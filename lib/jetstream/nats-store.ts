// The store in JetStream, which the processes of a cluster share. A commit is one compare-and-set of its actor's entry.
// A message is pending while its sender's entry has it and its receiver's does not list it as consumed.
import { hasCode } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { conflict, explain } from '../store/failures.js';
import type {
  ActorId,
  Commit,
  CommitResult,
  PendingMessage,
  SharedStore,
  StoredActor,
  WakeUp,
  WakeUpCursor,
} from '../store/store.js';
import { ALWAYS, Entries } from './entries.js';
import { type Entry, type SentMessage, THIS_WRITE, unlessDamaged } from './entry.js';
import { gather, Listings } from './listings.js';
import type { Stream } from './stream.js';
import { inCommitOrder, messageId, parseId, pathOf, type Position } from './subjects.js';

/** Each time that an entry has this many more consumed ids, their senders are asked whether they still have them. */
const CONSUMED_BETWEEN_CHECKS = 8;

/** What the store needs to know of the cluster. */
export interface Ownership {
  /** Whether this process holds the lease on that actor just now. */
  owns(actor: ActorId): boolean;
  /** A request has failed, so the kind may have reminders or messages of which its threads know nothing. */
  failed(kind: string): void;
}

function messageIn({ outbox }: Entry, position: Position): SentMessage | undefined {
  return outbox.find((message) => inCommitOrder(message, position) === 0);
}

function pendingOf(from: ActorId, message: SentMessage): PendingMessage {
  return { id: messageId(message, pathOf(from)), from, to: message.to, method: message.method, args: message.args };
}

function changesOf({ record, sent }: Commit, { outbox }: Entry): Partial<Entry> {
  const added = sent.map(({ to, method, args }, index) => ({ sequence: THIS_WRITE, index, to, method, args }));
  const all = added.length > 0 ? [...outbox, ...added] : outbox;
  return record === undefined
    ? { outbox: all }
    : { outbox: all, record: record ?? undefined, revision: record ? THIS_WRITE : 0 };
}

export class NatsStore implements SharedStore {
  ownership: Ownership = { owns: ALWAYS, failed: ignore };
  readonly #stream: Stream;
  readonly #entries: Entries;
  readonly #listings: Listings;
  /** For each sender, the acknowledgements that wait for their turn to be written, all at once. */
  readonly #acknowledgements = new Map<string, { ids: Set<string>; written: Promise<void> }>();

  constructor(stream: Stream) {
    this.#stream = stream;
    this.#entries = new Entries(stream);
    this.#listings = new Listings(stream, this.#entries, (actor) => this.ownership.owns(actor));
  }

  /** Call when this process has gained or lost actors of that kind. */
  ownersChanged(kind: string): void {
    this.#listings.forget(kind);
  }

  async load(actor: ActorId): Promise<StoredActor | undefined> {
    const { record, revision } = await this.#explained(this.#entries.read(pathOf(actor), actor.key));
    return record && { ...record, revision };
  }

  async sentBy(actor: ActorId): Promise<PendingMessage[]> {
    const path = pathOf(actor);
    const { outbox } = this.#entries.cached(path) ?? (await this.#explained(this.#entries.read(path, actor.key)));
    return outbox.map((message) => pendingOf(actor, message));
  }

  commit(commit: Commit): Promise<CommitResult> {
    const path = pathOf(commit);
    const committed = this.#entries.inOrder(path, () => this.#commit(path, commit));
    return this.#explained(committed, commit.kind);
  }

  /** Stores an actor of another store, unless this one has ever had its key. Resolves to whether it did. */
  adopt(commit: Commit): Promise<boolean> {
    const path = pathOf(commit);
    const write = async (): Promise<boolean> => {
      const entry = await this.#entries.read(path, commit.key);
      return !entry.sequence && !!(await this.#entries.replace(path, entry, changesOf(commit, entry), ALWAYS));
    };
    return this.#explained(this.#entries.inOrder(path, write));
  }

  isPending(id: string): Promise<boolean> {
    const isThere = async (): Promise<boolean> => {
      const parts = parseId(id);
      const message = parts && messageIn(await this.#entries.read(parts.path), parts);
      return !!message && !(await this.#wasConsumed(id, message.to));
    };
    return this.#explained(isThere());
  }

  async acknowledge(id: string): Promise<void> {
    const path = parseId(id)?.path;
    if (path === undefined) return;
    let batch = this.#acknowledgements.get(path);
    if (!batch) {
      const ids = new Set<string>();
      batch = { ids, written: this.#explained(this.#entries.inOrder(path, () => this.#drop(path, ids))) };
      this.#acknowledgements.set(path, batch);
    }
    batch.ids.add(id);
    await batch.written;
  }

  pending(kind: string, after: string | undefined, limit: number): Promise<PendingMessage[]> {
    const list = async (): Promise<PendingMessage[]> => {
      const last = after === undefined ? undefined : parseId(after);
      const sent = (await this.#listings.senders(kind))
        .flatMap(({ key, outbox }) => outbox.map((message) => ({ ...message, key })))
        .filter((message) => !last || inCommitOrder(message, last) > 0);
      return gather(sent.sort(inCommitOrder), limit, async (message) => {
        const pending = pendingOf({ kind, key: message.key }, message);
        return (await this.#wasConsumed(pending.id, pending.to)) ? void (await this.acknowledge(pending.id)) : pending;
      });
    };
    return this.#explained(list(), kind);
  }

  wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]> {
    return this.#explained(this.#listings.wakeUps(kind, after, limit), kind);
  }

  keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]> {
    return this.#explained(this.#listings.keys(kind, prefix, after, limit));
  }

  async #commit(path: string, commit: Commit): Promise<CommitResult> {
    const { key, record, sent, consumed } = commit;
    const writes = record !== undefined || sent.length > 0 || consumed !== undefined;
    for (let cached = writes ? this.#entries.cached(path) : undefined; ; cached = undefined) {
      const entry = cached ?? (await this.#entries.read(path, key));
      // The sender is read after this entry. Whoever consumes the message later changes the entry, and the write fails.
      const handled = consumed === undefined ? entry.consumed : await this.#consumedWith(consumed, entry);
      if (!handled) return 'duplicate';
      if (entry.revision !== commit.revision) {
        if (cached) continue;
        throw conflict(commit);
      }
      if (!writes) return { revision: entry.revision, ids: [] };
      const changes = changesOf(commit, entry);
      changes.consumed = handled;
      const landed = await this.#entries.replace(path, entry, changes, () => this.ownership.owns(commit));
      if (!landed) continue;
      const { revision, sequence } = landed;
      this.#listings.wakeAtChanged(commit, entry.record?.wakeAt, landed.record?.wakeAt);
      return { revision, ids: sent.map((_, index) => messageId({ sequence, index }, path)) };
    }
  }

  /** The entry's consumed ids with this one, less those that their senders have dropped. Nothing if it is not pending. */
  async #consumedWith(id: string, { consumed }: Entry): Promise<string[] | undefined> {
    const parts = parseId(id);
    if (!parts || consumed.includes(id)) return undefined;
    const earlier = consumed.flatMap((each) => parseId(each) ?? []);
    const checked = (earlier.length + 1) % CONSUMED_BETWEEN_CHECKS === 0 ? earlier : [];
    const read = async (path: string): Promise<[string, Entry | undefined]> => {
      const reading = this.#entries.read(path);
      return [path, await (path === parts.path ? reading : reading.catch(unlessDamaged))];
    };
    const senders = new Map(await Promise.all([...new Set([parts, ...checked].map(({ path }) => path))].map(read)));
    const sender = senders.get(parts.path)!;
    const message = messageIn(sender, parts);
    if (!message) return undefined;
    // Two owners of the sender may both be delivering, so only this can vouch for the order.
    const isOvertaken = (other: SentMessage): boolean =>
      other.to.key === message.to.key &&
      other.to.kind === message.to.kind &&
      !consumed.includes(messageId(other, parts.path));
    if (sender.outbox.slice(0, sender.outbox.indexOf(message)).some(isOvertaken)) {
      throw new Error('an earlier message of the same sender has yet to be handled');
    }
    const kept = earlier.filter((each) => !senders.get(each.path) || messageIn(senders.get(each.path)!, each));
    return [...kept.map((each) => messageId(each, each.path)), id];
  }

  async #wasConsumed(id: string, receiver: ActorId): Promise<boolean> {
    return !!(await this.#entries.read(pathOf(receiver)).catch(unlessDamaged))?.consumed.includes(id);
  }

  async #drop(path: string, ids: Set<string>): Promise<void> {
    this.#acknowledgements.delete(path);
    for (let cached = this.#entries.cached(path); ; cached = undefined) {
      const entry = cached ?? (await this.#entries.read(path));
      const outbox = entry.outbox.filter((message) => !ids.has(messageId(message, path)));
      const hasAny = outbox.length < entry.outbox.length;
      if (hasAny ? await this.#entries.replace(path, entry, { outbox }, ALWAYS) : !cached) return;
    }
  }

  #explained<T>(work: Promise<T>, kind?: string): Promise<T> {
    return work.catch((error: unknown) => {
      if (kind !== undefined && !hasCode(error, 'TOO_LARGE')) this.ownership.failed(kind);
      const cause = hasCode(error, 'NO_RESPONDER') ? new Error(error.message) : error;
      throw explain(cause, 'STORE_FAILED', `Cannot use the stream '${this.#stream.name}'`);
    });
  }
}
