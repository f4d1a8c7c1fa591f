import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import type { Bucket, Entry, Value } from '../nats/bucket.js';
import { tokenOf } from '../nats/tokens.js';
import { now } from '../time/clock.js';
import { isServerId } from './wire.js';

interface Lease {
  key: string;
  /** Absent for the name server's own lease. */
  name: string | undefined;
  started: boolean;
  /** Absent until it is held, and once it is lost or given up. */
  revision: number | undefined;
  renewing: boolean;
  /** When the last write that landed was begun. */
  writtenAt: number;
}

/** Where a name is. */
export interface Holder {
  server: string;
  started: boolean;
}

export interface LeaseObserver {
  /** It had run out, and has been taken again. */
  lapsed(name: string): void;
  /** The same, but this process was in time, and waited for the store. */
  missed(name: string): void;
  /** It had run out, and another process has it. */
  lost(name: string): void;
}

const nameKey = (name: string): string => `name.${tokenOf(name)}`;
const serverKey = (server: string): string => `server.${server}`;

/** The cluster's names: one key for each agent and each name server, which is gone unless its holder writes it again. */
export class NameLeases {
  observer: LeaseObserver = { lapsed: ignore, missed: ignore, lost: ignore };
  readonly #bucket: Bucket;
  readonly #server: string;
  readonly #leaseMs: number;
  readonly #leases = new Map<string, Lease>();
  /** The last change asked for on each key that has one under way. */
  readonly #changes = new Map<string, Promise<unknown>>();

  constructor(bucket: Bucket, server: string, leaseMs: number) {
    this.#leaseMs = leaseMs;
    this.#bucket = bucket;
    this.#server = server;
  }

  async registerServer(): Promise<void> {
    await this.#take(serverKey(this.#server), undefined);
  }

  async claim(name: string, what: string): Promise<void> {
    if (await this.#take(nameKey(name), name)) return;
    throw new AgentError(
      'NAME_TAKEN',
      `${what}: an agent in the cluster has the name ${quote(name)}; shut it down, choose another, ` +
        'or, if its process was killed, wait for its lease to run out',
    );
  }

  /** Lets the others see the agent. Should this fail, the next renewal does it. */
  async announce(name: string): Promise<void> {
    const lease = this.#leases.get(nameKey(name));
    if (!lease) return;
    lease.started = true;
    await this.#renew(lease);
  }

  release(name: string): Promise<void> {
    return this.#release(nameKey(name));
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...[...this.#leases.keys()].map((key) => this.#release(key)), ...this.#changes.values()]);
  }

  renewAll(): void {
    for (const lease of this.#leases.values()) if (!lease.renewing) void this.#renew(lease);
  }

  async holderOf(name: string): Promise<Holder | undefined> {
    const { server, started } = (await this.#lookUp(nameKey(name)))?.value ?? {};
    return isServerId(server) ? { server, started: started === true } : undefined;
  }

  async hasServer(server: string): Promise<boolean> {
    return isServerId(server) && (await this.#lookUp(serverKey(server)))?.value.server === server;
  }

  /** Of the agents that have started in other name servers. */
  async remoteAgents(): Promise<string[]> {
    const values = await this.#bucket.readWithGrace(
      () => this.#bucket.values('name.*'),
      () => false,
    );
    return values.flatMap(({ name, server, started }) =>
      typeof name === 'string' && started === true && server !== this.#server ? [name] : [],
    );
  }

  #lookUp(key: string): Promise<Entry | undefined> {
    return this.#bucket.readWithGrace(() => this.#bucket.get(key), Boolean);
  }

  async #take(key: string, name: string | undefined): Promise<boolean> {
    if (this.#leases.has(key)) return false;
    const lease: Lease = { key, name, started: false, revision: undefined, renewing: false, writtenAt: 0 };
    this.#leases.set(key, lease);
    try {
      await this.#serialized(key, async () => {
        // A name is read first, since a write would get in ahead of a holder that has been waiting for the store.
        const entry = name === undefined ? undefined : await this.#lookUp(key);
        if (!entry || entry.value.server === this.#server) await this.#write(lease);
      });
      return lease.revision !== undefined;
    } finally {
      if (lease.revision === undefined) this.#leases.delete(key);
    }
  }

  async #renew(lease: Lease): Promise<void> {
    const began = now();
    lease.renewing = true;
    const renewed = this.#serialized(lease.key, async () => {
      if (this.#leases.get(lease.key) !== lease || (lease.revision === undefined && lease.name !== undefined)) return;
      const inTime = now() < lease.writtenAt + this.#leaseMs;
      const created = await this.#write(lease);
      if (lease.name === undefined) return;
      if (lease.revision === undefined) this.observer.lost(lease.name);
      else if (created) this.observer[inTime ? 'missed' : 'lapsed'](lease.name);
    });
    const failed = await renewed.then(
      () => false,
      () => true,
    );
    lease.renewing = false;
    // Not left to the next round: once the store is back, others wait only a moment before they take the name. A write
    // that was answered late may have landed at its beginning.
    if ((failed || now() - began > this.#leaseMs / 3) && !this.#bucket.closed) void this.#renew(lease);
  }

  /** Leaves the lease without a revision if the key is another's. Resolves to whether the key had to be created. */
  async #write(lease: Lease): Promise<boolean> {
    const value: Value = { server: this.#server, name: lease.name, started: lease.started };
    for (let expected = lease.revision; ;) {
      const began = now();
      const revision = await this.#bucket.compareAndSet(lease.key, value, expected);
      const entry = revision === undefined ? await this.#bucket.get(lease.key) : undefined;
      if (revision !== undefined || (entry && entry.value.server !== this.#server)) {
        lease.revision = revision;
        lease.writtenAt = began;
        return expected === undefined;
      }
      expected = entry?.revision;
    }
  }

  /** Should this fail, the lease runs out. */
  async #release(key: string): Promise<void> {
    const lease = this.#leases.get(key);
    this.#leases.delete(key);
    await this.#serialized(key, async () => {
      if (!lease?.revision || (await this.#bucket.remove(key, lease.revision))) return;
      // A renewal whose answer was lost has moved it on.
      const entry = await this.#bucket.get(key);
      if (entry?.value.server === this.#server) await this.#bucket.remove(key, entry.revision);
    }).catch(ignore);
  }

  #serialized(key: string, change: () => Promise<unknown>): Promise<unknown> {
    const changed = (this.#changes.get(key) ?? Promise.resolve()).then(change);
    const done: Promise<unknown> = changed
      .catch(ignore)
      .then(() => this.#changes.get(key) === done && this.#changes.delete(key));
    this.#changes.set(key, done);
    return changed;
  }
}
