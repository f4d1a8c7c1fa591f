// Keeps names unique in a cluster. Each agent and each name server has a lease: a key that expires unless its holder
// keeps writing it.
import { AgentError, quote } from '../base/errors.js';
import { KeyedQueue } from '../base/keyed-queue.js';
import { ignore } from '../base/promises.js';
import type { Bucket, Value } from '../nats/bucket.js';
import { tokenOf } from '../nats/tokens.js';
import { now, within } from '../time/clock.js';
import { isServerId } from './wire.js';

interface Lease {
  key: string;
  /** Absent for the name server's own lease. */
  name: string | undefined;
  started: boolean;
  /** Absent until the lease is held, and once it is lost. */
  revision: number | undefined;
  renewing: boolean;
  /** When the last successful write was sent. */
  writtenAt: number;
}

/** How long a release or a shutdown waits for NATS when no message depends on it. */
export const BEST_EFFORT_MS = 1000;

/** A holder counts on this much of its lease, since its clock may run slower than the NATS server's. */
const TRUSTED_SHARE = 0.9;

const nameKey = (name: string): string => `name.${tokenOf(name)}`;
const serverKey = (server: string): string => `server.${server}`;

export class NameLeases {
  /** Called when a lease had expired and was taken again. `inTime`: the store was at fault, not this process. */
  onRetaken: (name: string, inTime: boolean) => void = ignore;
  /** Called when a lease had expired, and another process has taken the name. */
  onLost: (name: string) => void = ignore;
  /** Until when the name server's own lease surely holds, on the clock of `now`. */
  heldUntil = 0;
  /** Grows whenever that lease is taken after a time in which it may not have held. */
  term = 0;
  /** Called when `heldUntil` has moved on. */
  onExtended: () => void = ignore;
  readonly #leases = new Map<string, Lease>();
  readonly #changes = new KeyedQueue();

  constructor(
    readonly bucket: Bucket,
    readonly server: string,
    readonly leaseMs: number,
  ) {}

  async registerServer(): Promise<void> {
    await this.#take(serverKey(this.server), undefined);
  }

  /** `admit` runs once the name is held. If it throws, the name is released again. */
  async claim(name: string, what: string, admit: () => void): Promise<void> {
    if (!(await this.#take(nameKey(name), name))) {
      throw new AgentError(
        'NAME_TAKEN',
        `${what}: an agent in the cluster has the name ${quote(name)}; shut it down, choose another, ` +
          'or, if its process was killed, wait for its lease to run out',
      );
    }
    try {
      admit();
    } catch (error) {
      await this.release(name);
      throw error;
    }
  }

  /** Marks the agent as started, so that other processes see it. Should this fail, the next renewal does it. */
  async announce(name: string): Promise<void> {
    const lease = this.#leases.get(nameKey(name));
    if (!lease) return;
    lease.started = true;
    await this.#renew(lease);
  }

  async release(name: string): Promise<void> {
    const released = this.#release(nameKey(name));
    if (this.bucket.nats.connected) await within(BEST_EFFORT_MS, released);
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...[...this.#leases.keys()].map((key) => this.#release(key)), this.#changes.drained()]);
  }

  renewAll(): void {
    for (const lease of this.#leases.values()) if (!lease.renewing) void this.#renew(lease);
  }

  async holderOf(name: string): Promise<{ server: string; started: boolean } | undefined> {
    const { server, started } = (await this.bucket.getWithGrace(nameKey(name)))?.value ?? {};
    return isServerId(server) ? { server, started: started === true } : undefined;
  }

  async hasServer(server: string): Promise<boolean> {
    return isServerId(server) && (await this.bucket.getWithGrace(serverKey(server)))?.value.server === server;
  }

  /** The names of the agents that have started in other name servers. */
  async remoteAgents(): Promise<string[]> {
    const values = await this.bucket.values('name.*');
    return values.flatMap(({ name, server, started }) =>
      typeof name === 'string' && started === true && server !== this.server ? [name] : [],
    );
  }

  async #take(key: string, name: string | undefined): Promise<boolean> {
    if (this.#leases.has(key)) return false;
    const lease: Lease = { key, name, started: false, revision: undefined, renewing: false, writtenAt: 0 };
    this.#leases.set(key, lease);
    try {
      await this.#changes.run(key, async () => {
        // A name is read first, since a write would get in ahead of a holder that has been waiting for the store.
        const entry = name === undefined ? undefined : await this.bucket.getWithGrace(key);
        if (!entry || entry.value.server === this.server) await this.#write(lease);
      });
      return lease.revision !== undefined;
    } finally {
      if (lease.revision === undefined) this.#leases.delete(key);
    }
  }

  async #renew(lease: Lease): Promise<void> {
    const began = now();
    lease.renewing = true;
    const renewed = this.#changes.run(lease.key, async () => {
      if (this.#leases.get(lease.key) !== lease || (lease.revision === undefined && lease.name !== undefined)) return;
      const inTime = now() < lease.writtenAt + this.leaseMs;
      const created = await this.#write(lease);
      if (lease.name === undefined) return;
      if (lease.revision === undefined) this.onLost(lease.name);
      else if (created) this.onRetaken(lease.name, inTime);
    });
    const failed = await renewed.catch(() => true);
    lease.renewing = false;
    // Retry at once: when the store is back, others wait only a moment before they take the name. A slow success is
    // repeated too, since the write may have landed when it was first sent.
    if ((failed || now() - began > this.leaseMs / 3) && !this.bucket.nats.closed) void this.#renew(lease);
  }

  /** Resolves to whether the key had to be created. If another process holds it, the lease loses its revision. */
  async #write(lease: Lease): Promise<boolean> {
    const value: Value = { server: this.server, name: lease.name, started: lease.started };
    for (let expected = lease.revision; ;) {
      const began = now();
      const revision = await this.bucket.compareAndSet(lease.key, value, expected);
      const entry = revision === undefined ? await this.bucket.get(lease.key) : undefined;
      if (revision !== undefined || (entry && entry.value.server !== this.server)) {
        lease.revision = revision;
        lease.writtenAt = began;
        if (lease.name === undefined && revision !== undefined) this.#extend(began, expected === undefined);
        return expected === undefined;
      }
      expected = entry?.revision;
    }
  }

  #extend(from: number, created: boolean): void {
    if (created || now() >= this.heldUntil) this.term++;
    this.heldUntil = from + this.leaseMs * TRUSTED_SHARE;
    this.onExtended();
  }

  /** Never rejects: if the key cannot be removed, it expires. */
  async #release(key: string): Promise<void> {
    const lease = this.#leases.get(key);
    this.#leases.delete(key);
    await this.#changes
      .run(key, async () => {
        if (!lease?.revision || (await this.bucket.remove(key, lease.revision))) return;
        // The revision has changed, perhaps by a renewal whose answer was lost.
        const entry = await this.bucket.get(key);
        if (entry?.value.server === this.server) await this.bucket.remove(key, entry.revision);
      })
      .catch(ignore);
  }
}
