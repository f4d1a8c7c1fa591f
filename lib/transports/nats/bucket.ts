import { setTimeout as sleep } from 'node:timers/promises';
import type { KV, KvEntry } from '@nats-io/kv';
import { AgentError } from '../../base/errors.js';
import { isRecord } from '../../base/options.js';
import { now } from '../../schedule/real-time.js';
import type { Bus } from './bus.js';
import { tokenOf, VERSION } from './wire.js';

/** How long an operation is tried, which is enough for a server to restart. */
const PATIENCE_MS = 5000;
const RETRY_MS = 100;
/** JetStream's codes for "the key is not at the revision that you expected". */
const CONFLICTS = [10071, 10164];

export type Value = Record<string, unknown>;

export interface Entry {
  /** Empty if this version cannot read it. */
  value: Value;
  revision: number;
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
  if (CONFLICTS.includes((error as { code?: number } | undefined)?.code ?? 0)) return undefined;
  throw error;
}

/**
 * One bucket of JetStream's key-value store, holding versioned JSON. It is made when it is missing, also after a server
 * has lost its files. A write that is tried again may conflict with itself, so look at who won.
 */
export class Bucket {
  readonly name: string;
  readonly #bus: Bus;
  readonly #ttl: number;
  #opened: Promise<KV> | undefined;

  /** `ttl` is for a new bucket: how long its keys last, 0 for ever. */
  constructor(bus: Bus, purpose: string, namespace: string, ttl: number) {
    this.name = `threadtroupe_${purpose}_${tokenOf(namespace)}`;
    this.#bus = bus;
    this.#ttl = ttl;
  }

  /** Asked at the start, where a server without JetStream should be refused promptly. */
  async describe(): Promise<{ ttl: number; created: string }> {
    const { ttl, streamInfo } = await this.#run((kv) => kv.status(), 10 * RETRY_MS);
    return { ttl, created: streamInfo.created };
  }

  get(key: string): Promise<Entry | undefined> {
    return this.#run(async (kv) => entryOf(await kv.get(key)));
  }

  /** Resolves to the new revision, or to nothing if the key was not at `revision`; without one, if it was there. */
  swap(key: string, value: Value, revision: number | undefined): Promise<number | undefined> {
    const text = JSON.stringify({ version: VERSION, ...value });
    return this.#run((kv) => (revision ? kv.update(key, text, revision) : kv.create(key, text)).catch(unlessConflict));
  }

  /** Leaves the key alone if it is not at `revision`. */
  remove(key: string, revision: number): Promise<void> {
    return this.#run((kv) => kv.delete(key, { previousSeq: revision }).catch(unlessConflict));
  }

  /** The client's own `keys` and `history` can wait for ever on nats-server 2.9 if a key is written meanwhile. */
  values(pattern: string): Promise<Value[]> {
    const prefix = `$KV.${this.name}.`;
    return this.#run(async (kv) => {
      const info = await this.#bus.request(`$JS.API.STREAM.INFO.KV_${this.name}`, {
        subjects_filter: prefix + pattern,
      });
      const { state } = info as { state?: { subjects?: object } };
      if (!state) throw new Error('the bucket is missing');
      const found = await Promise.all(Object.keys(state.subjects ?? {}).map((key) => kv.get(key.slice(prefix.length))));
      return found.map(entryOf).flatMap((entry) => (entry ? [entry.value] : []));
    });
  }

  async #run<T>(operation: (kv: KV) => Promise<T>, patience = PATIENCE_MS): Promise<T> {
    const bus = this.#bus;
    const deadline = now() + patience;
    for (let problem = 'the connection is down'; ;) {
      try {
        // Direct reads may come from a replica that is behind.
        const options = { ttl: this.#ttl, allow_direct: false };
        if (bus.connected) return await operation(await (this.#opened ??= bus.stores.create(this.name, options)));
      } catch (error) {
        this.#opened = undefined;
        problem = bus.describe(error);
      }
      if (bus.closed || now() >= deadline) {
        const remedy = 'check that the server runs, with JetStream (nats-server -js)';
        throw new AgentError('NO_RESPONDER', `The key-value store of NATS does not answer (${problem}); ${remedy}`);
      }
      await sleep(RETRY_MS);
    }
  }
}
