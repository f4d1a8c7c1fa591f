// Reads and replaces the entries of a JetStream store, and keeps their markers. A marker is a small message by which a
// new owner finds an actor that has work to do. It is written before the entry that needs it and deleted after, so a
// kill can leave one too many but never one too few.
import { AgentError, quote } from '../base/errors.js';
import { KeyedQueue } from '../base/keyed-queue.js';
import { ignore } from '../base/promises.js';
import { copyOf, decodeEntry, emptyEntry, encodeEntry, type Entry, landedAs } from './entry.js';
import { Reads } from './reads.js';
import type { Stream } from './stream.js';
import { dueSubject, entrySubject, keyOfToken, outboxSubject } from './subjects.js';

/** The most memory for entries that are kept to spare a write the read before it. */
const CACHE_BYTES = 32 * 2 ** 20;
/** About what an entry takes in memory besides its text. */
const ENTRY_BYTES = 400;

interface Kept {
  entry: Entry;
  bytes: number;
}

export const ALWAYS = (): boolean => true;

function notOwned({ key }: Entry): AgentError {
  return new AgentError('STORE_FAILED', `This process has lost its lease on actor ${quote(key)}, and may not write it`);
}

export class Entries {
  readonly #stream: Stream;
  readonly #changes = new KeyedQueue();
  readonly #reads = new Reads(
    (path) => this.#fetch(path),
    (path) => this.#kept(path)?.bytes,
  );
  /** Two generations: the older is dropped when the newer is full. */
  #cache = [new Map<string, Kept>(), new Map<string, Kept>()];
  #cachedBytes = 0;
  readonly #writer = crypto.randomUUID().slice(-12);
  #writes = 0;

  constructor(stream: Stream) {
    this.#stream = stream;
  }

  /** Runs the changes of one entry one after another, so that each has at most one write in flight. */
  inOrder<T>(path: string, change: () => Promise<T>): Promise<T> {
    return this.#changes.run(path, change);
  }

  /** It may be out of date, which a write then finds out. */
  cached(path: string): Entry | undefined {
    return this.#kept(path)?.entry;
  }

  /** Give the key if the entry may be written next. */
  async read(path: string, key?: string): Promise<Entry> {
    const entry = await this.#reads.read(path);
    return entry ?? (key === undefined ? emptyEntry('') : this.#keep(path, emptyEntry(key), 0));
  }

  /** Resolves to the new entry, or to nothing if the stream no longer has `base`. Call it from `inOrder`. */
  async replace(
    path: string,
    base: Entry,
    changes: Partial<Entry>,
    allowed: () => boolean,
  ): Promise<Entry | undefined> {
    const next = Object.assign(copyOf(base), changes);
    next.write = `${this.#writer}.${++this.#writes}`;
    const wakeAt = next.record?.wakeAt;
    if (next.outbox.length === 0) next.outboxMarker = undefined;
    if (wakeAt !== base.record?.wakeAt) next.dueMarker = undefined;
    const marksOutbox = next.outbox.length > 0 && next.outboxMarker === undefined;
    const marksDue = wakeAt !== undefined && next.dueMarker === undefined;
    if (marksOutbox || marksDue) {
      if (!allowed()) throw notOwned(next);
      const mark = (subject: string): Promise<number> => this.#stream.put(subject, Buffer.from(next.key, 'utf16le'));
      [next.outboxMarker, next.dueMarker] = await Promise.all([
        marksOutbox ? mark(outboxSubject(path)) : next.outboxMarker,
        marksDue ? mark(dueSubject(path, wakeAt)) : next.dueMarker,
      ]);
    }
    const landed = await this.#write(path, next, allowed);
    if (!landed) return undefined;
    // One that stays is removed by the next owner that finds it.
    for (const marker of ['outboxMarker', 'dueMarker'] as const) {
      const old = base[marker];
      if (old !== undefined && old !== landed[marker]) this.#stream.delete(old).catch(ignore);
    }
    return landed;
  }

  /** The key that a token of a marker's subject stands for; nothing if it is a hash and the marker has gone. */
  async keyOfMarker(subject: string, token: string): Promise<string | undefined> {
    return keyOfToken(token) ?? (await this.#stream.get(subject))?.bytes.toString('utf16le');
  }

  /** Resolves to the entry if it needs that marker. Otherwise the marker is deleted. */
  withMarker(path: string, key: string, subject: string, needs: (entry: Entry) => boolean): Promise<Entry | undefined> {
    return this.inOrder(path, async () => {
      for (;;) {
        const entry = await this.read(path, key);
        if (needs(entry)) return entry;
        const marker = await this.#stream.get(subject);
        if (!marker) return undefined;
        // The write that needs the marker may still be on its way from an earlier owner. This one makes it fail.
        if (await this.replace(path, entry, {}, ALWAYS)) return void (await this.#stream.delete(marker.sequence));
      }
    });
  }

  async #fetch(path: string): Promise<Entry | undefined> {
    const subject = entrySubject(path);
    const found = await this.#stream.get(subject);
    return found && this.#keep(path, decodeEntry(found.bytes, found.sequence, subject), found.bytes.length);
  }

  #kept(path: string): Kept | undefined {
    return this.#cache[0].get(path) ?? this.#cache[1].get(path);
  }

  async #write(path: string, next: Entry, allowed: () => boolean): Promise<Entry | undefined> {
    const bytes = encodeEntry(next);
    if (bytes.length > this.#stream.maxBytes) {
      const what = `The state, reminders and ${next.outbox.length} undelivered calls of actor ${quote(next.key)}`;
      throw new AgentError('TOO_LARGE', `${what} take ${bytes.length} bytes, past the NATS server's max_payload`);
    }
    const outcome = await this.#stream.compareAndSet(entrySubject(path), bytes, next.sequence, allowed);
    if ('sequence' in outcome) return this.#keep(path, landedAs(next, outcome.sequence), bytes.length);
    const found = outcome.repeated ? await this.read(path, next.key) : undefined;
    if (found?.write === next.write) return found;
    if (outcome.refused === 'not allowed') throw notOwned(next);
    if (!found) return undefined;
    throw new AgentError('STORE_FAILED', `NATS did not say whether the write of actor ${quote(next.key)} has landed`);
  }

  #keep(path: string, entry: Entry, bytes: number): Entry {
    // A slow read must not replace what a later write has put here.
    if ((this.cached(path)?.sequence ?? 0) > entry.sequence) return entry;
    if ((this.#cachedBytes += ENTRY_BYTES + bytes) > CACHE_BYTES / 2) {
      [this.#cache, this.#cachedBytes] = [[new Map<string, Kept>(), this.#cache[0]], 0];
    }
    this.#cache[0].set(path, { entry, bytes });
    return entry;
  }
}
