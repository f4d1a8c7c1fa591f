// The store that keeps nothing on disk.
import { conflict } from './failures.js';
import { SortedList } from './sorted-list.js';
import {
  type ActorId,
  type Commit,
  type CommitResult,
  isAfter,
  type PendingMessage,
  type Store,
  type StoredActor,
  type WakeUp,
  type WakeUpCursor,
} from './store.js';

/** What is stored for one kind of actor. */
class Kind {
  readonly records = new Map<string, StoredActor>();
  readonly keys = new SortedList<string>((a, b) => a < b);
  readonly wakeUps = new SortedList<WakeUp>((a, b) => isAfter(b, a));
  /** The ids of its pending messages. */
  readonly sent = new SortedList<number>((a, b) => a < b);

  replace(key: string, record: StoredActor | undefined): void {
    const old = this.records.get(key);
    if (old?.wakeAt !== undefined) this.wakeUps.delete({ key, wakeAt: old.wakeAt });
    if (record?.wakeAt !== undefined) this.wakeUps.add({ key, wakeAt: record.wakeAt });
    if (record && !old) this.keys.add(key);
    if (old && !record) this.keys.delete(key);
    if (record) this.records.set(key, record);
    else this.records.delete(key);
  }
}

export class MemoryStore implements Store {
  readonly #kinds = new Map<string, Kind>();
  readonly #messages = new Map<string, PendingMessage>();
  /** The last number given out as a revision or a message's id. */
  #serial = 0;

  async load({ kind, key }: ActorId): Promise<StoredActor | undefined> {
    const record = this.#kinds.get(kind)?.records.get(key);
    return record && { ...record };
  }

  async commit(commit: Commit): Promise<CommitResult> {
    const { kind, key, record, consumed } = commit;
    if (consumed !== undefined && !this.#messages.has(consumed)) return 'duplicate';
    const stored = this.#kinds.get(kind) ?? new Kind();
    if ((stored.records.get(key)?.revision ?? 0) !== commit.revision) throw conflict(commit);
    this.#kinds.set(kind, stored);
    if (consumed !== undefined) this.#consume(consumed);
    if (record !== undefined) stored.replace(key, record ? { ...record, revision: ++this.#serial } : undefined);
    const ids = commit.sent.map(({ to, method, args }) => {
      const id = String(++this.#serial);
      this.#messages.set(id, { id, from: { kind, key }, to: { kind: to.kind, key: to.key }, method, args });
      stored.sent.add(this.#serial);
      return id;
    });
    return { revision: stored.records.get(key)?.revision ?? 0, ids };
  }

  async isPending(id: string): Promise<boolean> {
    return this.#messages.has(id);
  }

  async acknowledge(id: string): Promise<void> {
    this.#consume(id);
  }

  async pending(kind: string, after: string | undefined, limit: number): Promise<PendingMessage[]> {
    const ids = this.#kinds.get(kind)?.sent.from((id) => id > Number(after ?? 0), limit) ?? [];
    return ids.map((id) => {
      const message = this.#messages.get(String(id))!;
      return { ...message, from: { ...message.from }, to: { ...message.to } };
    });
  }

  async wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]> {
    const isLater = (wakeUp: WakeUp): boolean => isAfter(wakeUp, after);
    return (this.#kinds.get(kind)?.wakeUps.from(isLater, limit) ?? []).map((wakeUp) => ({ ...wakeUp }));
  }

  async keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]> {
    const isLater = (key: string): boolean => key >= prefix && (after === undefined || key > after);
    return (this.#kinds.get(kind)?.keys.from(isLater, limit) ?? []).filter((key) => key.startsWith(prefix));
  }

  #consume(id: string): void {
    const message = this.#messages.get(id);
    if (!message) return;
    this.#messages.delete(id);
    this.#kinds.get(message.from.kind)!.sent.delete(Number(id));
  }
}
