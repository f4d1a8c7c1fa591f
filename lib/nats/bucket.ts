// One bucket of JetStream's key-value store, holding versioned JSON. The bucket is created when it is missing, also
// after a server has lost its files. A write that was reported as failed may have landed all the same.
import type { KV, KvEntry, Kvm } from '@nats-io/kv';
import { codeOf } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import { sleep } from '../base/timers.js';
import { now, until } from '../time/clock.js';
import type { ReconnectingClient } from './reconnecting-client.js';
import { causedBy, Retrier, RETRY_MS } from './retrier.js';
import { whenCreated } from './stream-creation.js';
import { tokenOf } from './tokens.js';

/** The version of the stored values. Any change to their meaning needs a new one. */
const VERSION = 1;

/** JetStream's codes for "the key is not at the revision that you expected". */
export const CONFLICTS: unknown[] = [10071, 10164];
export const NO_SUCH_STREAM = 10059;
/** Keys are renewed every third of the ttl, so none expires while the store is silent for less than this part of it. */
const HARMLESS_SILENCE = 0.6;
/** After a longer silence, how long the holders of keys have to write them again. */
const GRACE_MS = 3 * RETRY_MS;

export type Value = Record<string, unknown>;

export interface Entry {
  /** Empty if the stored value is malformed or of another version. */
  value: Value;
  revision: number;
}

interface StreamInfo {
  created: string;
  config: { max_age: number; num_replicas: number };
  state: { last_seq: number; subjects?: object };
}

/** Before this nats-server, a replicated bucket checked revisions ahead of consensus, so two writes could pass. */
const FIRST_SAFE = '2.9.21';
const RECOMMENDED = '2.10.23';

/** Why compare-and-set cannot be trusted on that bucket, and what to do; nothing if it can. */
export function unsafeCompareAndSet(bucket: string, replicas: number, version: string): string | undefined {
  const numbers = /\d+\.\d+\.\d+/.exec(version)?.[0] ?? FIRST_SAFE;
  if (replicas < 2 || numbers.localeCompare(FIRST_SAFE, 'en', { numeric: true }) >= 0) return undefined;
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

export class Bucket {
  readonly name: string;
  readonly nats: ReconnectingClient;
  readonly #retrier: Retrier;
  #ttl: number;
  #replicas = 1;
  #creating: Promise<unknown> | undefined;
  #graceEnds = 0;
  /** The connection on which the bucket was last seen whole. Each connection has its own `Kvm`. */
  #seenOn: Kvm | undefined;

  /** `ttl` is for a new bucket: how long its keys last, 0 for ever. */
  constructor(nats: ReconnectingClient, purpose: string, namespace: string, ttl: number) {
    this.name = `threadtroupe_${purpose}_${tokenOf(namespace)}`;
    this.nats = nats;
    this.#ttl = ttl;
    this.#retrier = new Retrier(nats, (silentMs) => {
      if (silentMs > HARMLESS_SILENCE * this.#ttl) this.#beginGrace();
    });
  }

  /** Why `compareAndSet` cannot be trusted on the server in use, if so. Known after `describe` or `inspect`. */
  get unsafeReason(): string | undefined {
    return unsafeCompareAndSet(this.name, this.#replicas, this.nats.server.version);
  }

  /** The first request. Its timeout is short, so that a server without JetStream is refused promptly. */
  async describe(): Promise<{ ttl: number; created: string }> {
    const { config, state, created } = await this.#run(() => this.#info(), 2 * RETRY_MS);
    this.#ttl = config.max_age / 1e6;
    this.#replicas = config.num_replicas;
    // A process that has just joined cannot know whether a leader election has only just ended.
    if (this.#replicas > 1 && state.last_seq > 0) this.#beginGrace();
    return { ttl: this.#ttl, created };
  }

  /** Learns the number of replicas without creating the bucket. Rejects if it is missing. */
  async inspect(): Promise<void> {
    this.#replicas = (await this.#info()).config.num_replicas;
  }

  get(key: string): Promise<Entry | undefined> {
    return this.#read(async (kv) => entryOf(await kv.get(key)));
  }

  /**
   * Reads another process's key. Keys also expire while the store is down or has no leader, through no fault of their
   * holders. So just after such a time, a missing key is read again once its holder has had time to write it.
   */
  async getWithGrace(key: string): Promise<Entry | undefined> {
    return (await this.get(key)) ?? ((await this.#waitOutGrace()) ? this.get(key) : undefined);
  }

  /** Resolves to the new revision, or to nothing if the key was not at `revision` (`undefined`: if it existed). */
  async compareAndSet(key: string, value: Value, revision: number | undefined): Promise<number | undefined> {
    // If a try lands and its answer is lost, the retry conflicts with it. This id shows that the write was ours.
    const write = crypto.randomUUID();
    const text = JSON.stringify({ version: VERSION, write, ...value });
    for (let previousSeq = revision ?? 0; ;) {
      const written = await this.#run((kv) => kv.put(key, text, { previousSeq }).catch(unlessConflict));
      if (written !== undefined) return written;
      const last = await this.#read((kv) => kv.get(key));
      if (last && entryOf(last)?.value.write === write) return last.revision;
      if (previousSeq > 0 || !last || last.operation === 'PUT') return undefined;
      // Steps over a removed key's tombstone. The client's `create` does too, but a late try of it would revive the
      // key.
      previousSeq = last.revision;
    }
  }

  /** Resolves to false, and leaves the key alone, if it is not at `revision`. */
  async remove(key: string, revision: number): Promise<boolean> {
    const removed = await this.#run((kv) => kv.delete(key, { previousSeq: revision }).then(() => true, unlessConflict));
    return removed ?? false;
  }

  /** The values of the keys that match, with the same grace as in `getWithGrace`. */
  async values(pattern: string): Promise<Value[]> {
    const values = await this.#list(pattern);
    return (await this.#waitOutGrace()) ? this.#list(pattern) : values;
  }

  /** The client's own `keys` and `history` can wait for ever on nats-server 2.9 if a key is written meanwhile. */
  async #list(pattern: string): Promise<Value[]> {
    const prefix = `$KV.${this.name}.`;
    const { state } = await this.#read(() => this.#info({ subjects_filter: prefix + pattern }));
    const found = await Promise.all(Object.keys(state.subjects ?? {}).map((key) => this.get(key.slice(prefix.length))));
    return found.flatMap((entry) => (entry ? [entry.value] : []));
  }

  /** Resolves to whether there was a grace period to wait for. */
  async #waitOutGrace(): Promise<boolean> {
    return until(this.#graceEnds) > 0 && sleep(until(this.#graceEnds)).then(() => true);
  }

  #beginGrace(): void {
    if (this.#ttl > 0) this.#graceEnds = now() + GRACE_MS;
  }

  async #info(question = {}): Promise<StreamInfo> {
    const { kvm } = this.nats;
    const info = await whenCreated(
      () => this.nats.request(`STREAM.INFO.KV_${this.name}`, question) as Promise<StreamInfo>,
    );
    this.#seenOn = kvm;
    return info;
  }

  /**
   * As `#run`, for what reads keys or their names: on a half-made bucket, that can crash the server. Each connection
   * checks anew, since a server that has restarted may have lost the bucket.
   */
  #read<T>(operation: (kv: KV) => Promise<T>): Promise<T> {
    return this.#run(async (kv) => {
      if (this.#seenOn !== this.nats.kvm) await this.#info();
      return operation(kv);
    });
  }

  #run<T>(operation: (kv: KV) => Promise<T>, timeoutMs?: number): Promise<T> {
    return this.#retrier.run(async () => {
      // `open` sends no request. Direct reads are off, since they may come from a replica that is behind.
      const kv = await this.nats.kvm.open(this.name, { allow_direct: false });
      try {
        return await operation(kv);
      } catch (error) {
        if (codeOf(error) !== NO_SUCH_STREAM && !causedBy(error, 'NoResponders')) throw error;
        this.#seenOn = undefined;
        await (this.#creating ??= this.#create().finally(() => (this.#creating = undefined)));
        return operation(kv);
      }
    }, timeoutMs);
  }

  /** Leaves an existing bucket as it is. Only here does "no responders" mean no JetStream, and not just no leader. */
  async #create(): Promise<void> {
    try {
      await this.nats.kvm.create(this.name, { ttl: this.#ttl, allow_direct: false });
    } catch (error) {
      throw causedBy(error, 'NoResponders') ? new Error('JetStream is not enabled, or has no such domain') : error;
    }
  }
}
