import { setTimeout as sleep } from 'node:timers/promises';
import type { KV, KvEntry } from '@nats-io/kv';
import { isRecord } from '../base/options.js';
import { now, until } from '../time/clock.js';
import type { ReconnectingClient } from './reconnecting-client.js';
import { causedBy, codeOf, Retrier, RETRY_MS } from './retrier.js';
import { tokenOf } from './tokens.js';

/** That of the values stored. Any change to their meaning needs a new one. */
const VERSION = 1;

/** JetStream's codes for "the key is not at the revision that you expected". */
const CONFLICTS = [10071, 10164];
const NO_SUCH_STREAM = 10059;
/** Keys are written again after a third of the ttl at most, so none runs out in a silence shorter than this part of it. */
const HARMLESS_SILENCE = 0.6;
/** After a longer one, how long their holders have to write them again. */
const GRACE_MS = 3 * RETRY_MS;

export type Value = Record<string, unknown>;

export interface Entry {
  /** Empty if this version cannot read it. */
  value: Value;
  revision: number;
}

interface StreamInfo {
  created: string;
  config: { max_age: number; num_replicas: number };
  state: { last_seq: number; subjects?: object };
}

/** Before it, a replicated bucket checked a write's revision ahead of the replicas' agreement, so that two could pass. */
const FIRST_SAFE = '2.9.21';
const RECOMMENDED = '2.10.23';

function isBefore(version: string, other: string): boolean {
  const numbers = /\d+\.\d+\.\d+/.exec(version)?.[0];
  return numbers !== undefined && numbers.localeCompare(other, 'en', { numeric: true }) < 0;
}

/** Why compare-and-set cannot be trusted on that bucket, and what to do; nothing if it can. */
export function unsafeCompareAndSet(bucket: string, replicas: number, version: string): string | undefined {
  if (replicas < 2 || !isBefore(version, FIRST_SAFE)) return undefined;
  return (
    `The bucket '${bucket}' has ${replicas} replicas on nats-server ${version}, where two writers can both win a ` +
    `compare-and-set. Upgrade to ${FIRST_SAFE} at least, better ${RECOMMENDED} or later, or give it one replica`
  );
}

function entryOf(found: KvEntry | null): Entry | undefined {
  if (found?.operation !== 'PUT') return undefined;
  try {
    const value = found.json();
    return { value: isRecord(value) && value.version === VERSION ? value : {}, revision: found.revision };
  } catch {
    return { value: {}, revision: found.revision };
  }
}

function unlessConflict(error: unknown): undefined {
  if (CONFLICTS.includes(codeOf(error))) return undefined;
  throw error;
}

/**
 * One bucket of JetStream's key-value store, holding versioned JSON. It is made when it is missing, also after a server
 * has lost its files. A write that failed may have landed all the same.
 */
export class Bucket {
  readonly name: string;
  readonly #nats: ReconnectingClient;
  readonly #retrier: Retrier;
  #ttl: number;
  #replicas = 1;
  #creating: Promise<unknown> | undefined;
  #graceEnds = 0;

  /** `ttl` is for a new bucket: how long its keys last, 0 for ever. */
  constructor(nats: ReconnectingClient, purpose: string, namespace: string, ttl: number) {
    this.name = `threadtroupe_${purpose}_${tokenOf(namespace)}`;
    this.#nats = nats;
    this.#ttl = ttl;
    this.#retrier = new Retrier(nats, (silentMs) => {
      if (silentMs > HARMLESS_SILENCE * this.#ttl) this.#beginGrace();
    });
  }

  /** Why `swap` cannot be trusted on the server in use, if so. It is known after `describe` or `inspect`. */
  get unsafeReason(): string | undefined {
    return unsafeCompareAndSet(this.name, this.#replicas, this.#nats.server.version);
  }

  /** Nothing more will be answered. */
  get closed(): boolean {
    return this.#nats.closed;
  }

  /** Asked at the start, where a server without JetStream should be refused promptly. */
  async describe(): Promise<{ ttl: number; created: string }> {
    const { config, state, created } = await this.#run(() => this.#info(), 2 * RETRY_MS);
    this.#ttl = config.max_age / 1e6;
    this.#replicas = config.num_replicas;
    // For all that a newcomer knows, an election has only just ended.
    if (this.#replicas > 1 && state.last_seq > 0) this.#beginGrace();
    return { ttl: this.#ttl, created };
  }

  /** Learns the `hazard` without making the bucket. Rejects if it is missing. */
  async inspect(): Promise<void> {
    this.#replicas = (await this.#info()).config.num_replicas;
  }

  get(key: string): Promise<Entry | undefined> {
    return this.#run(async (kv) => entryOf(await kv.get(key)));
  }

  /**
   * For reading others' keys. They run out also while the store is down or has no leader, through no fault of their
   * holders. So just after that, an answer that is not `complete` is read again once they have had time to write them.
   */
  async readWithGrace<T>(read: () => Promise<T>, complete: (answer: T) => boolean): Promise<T> {
    const answer = await read();
    if (complete(answer) || until(this.#graceEnds) === 0) return answer;
    await sleep(until(this.#graceEnds));
    return read();
  }

  /** Resolves to the new revision, or to nothing if the key was not at `revision`; without one, if it was there. */
  async compareAndSet(key: string, value: Value, revision: number | undefined): Promise<number | undefined> {
    // A try whose answer was lost makes the next one conflict. The id shows that it was this write.
    const write = crypto.randomUUID();
    const text = JSON.stringify({ version: VERSION, write, ...value });
    for (let previousSeq = revision ?? 0; ;) {
      const written = await this.#run((kv) => kv.put(key, text, { previousSeq }).catch(unlessConflict));
      if (written !== undefined) return written;
      const last = await this.#run((kv) => kv.get(key));
      if (last && entryOf(last)?.value.write === write) return last.revision;
      if (previousSeq > 0 || !last || last.operation === 'PUT') return undefined;
      // The marker of a removed key. The client's `create` steps over it too, but a late try of that would revive the key.
      previousSeq = last.revision;
    }
  }

  /** Resolves to false, and leaves the key alone, if it is not at `revision`. */
  async remove(key: string, revision: number): Promise<boolean> {
    const removed = await this.#run((kv) => kv.delete(key, { previousSeq: revision }).then(() => true, unlessConflict));
    return removed ?? false;
  }

  /** The client's own `keys` and `history` can wait for ever on nats-server 2.9 if a key is written meanwhile. */
  async values(pattern: string): Promise<Value[]> {
    const prefix = `$KV.${this.name}.`;
    const { state } = await this.#run(() => this.#info({ subjects_filter: prefix + pattern }));
    const found = await Promise.all(Object.keys(state.subjects ?? {}).map((key) => this.get(key.slice(prefix.length))));
    return found.flatMap((entry) => (entry ? [entry.value] : []));
  }

  #beginGrace(): void {
    if (this.#ttl > 0) this.#graceEnds = now() + GRACE_MS;
  }

  #info(question = {}): Promise<StreamInfo> {
    return this.#nats.request(`STREAM.INFO.KV_${this.name}`, question) as Promise<StreamInfo>;
  }

  #run<T>(operation: (kv: KV) => Promise<T>, timeoutMs?: number): Promise<T> {
    return this.#retrier.run(async () => {
      // This asks nothing of the server. Direct reads may come from a replica that is behind.
      const kv = await this.#nats.kvm.open(this.name, { allow_direct: false });
      try {
        return await operation(kv);
      } catch (error) {
        if (codeOf(error) !== NO_SUCH_STREAM && !causedBy(error, 'NoResponders')) throw error;
        await (this.#creating ??= this.#create().finally(() => (this.#creating = undefined)));
        return operation(kv);
      }
    }, timeoutMs);
  }

  /** Leaves one that exists as it is. Here alone, that nobody listens means no JetStream and not just no leader. */
  async #create(): Promise<void> {
    try {
      await this.#nats.kvm.create(this.name, { ttl: this.#ttl, allow_direct: false });
    } catch (error) {
      throw causedBy(error, 'NoResponders') ? new Error('JetStream is not enabled, or has no such domain') : error;
    }
  }
}
