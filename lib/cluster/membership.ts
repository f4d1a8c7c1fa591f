// Joins a cluster, before the name server is made: connects to NATS, opens the buckets and takes the server's lease.
import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { loadSerializer } from '../codec/serializers.js';
import { NatsStore } from '../jetstream/nats-store.js';
import { Stream } from '../jetstream/stream.js';
import { Bucket } from '../nats/bucket.js';
import type { ClientOptions } from '../nats/options.js';
import { ReconnectingClient } from '../nats/reconnecting-client.js';
import { within } from '../time/clock.js';
import { NameLeases } from './name-leases.js';
import { TICKS_PER_LEASE } from './session.js';

/** The `ttl` of a new bucket of names. Members follow the bucket's `ttl`, so one made beforehand sets the lease. */
const LEASE_MS = 10_000;
/** How long a start waits to learn the replicas of the slots bucket, which it may never need. */
const INSPECTION_MS = 1000;

export interface Membership {
  nats: ReconnectingClient;
  namespace: string;
  /** Equal for the name servers of this process that are in the same cluster. */
  key: string;
  names: NameLeases;
  slots: Bucket;
  /** Who owns the partitions of each kind of actor. */
  kinds: Bucket;
  /** With `store: 'nats'`. */
  store: NatsStore | undefined;
}

export async function joinCluster(
  what: string,
  id: string,
  options: ClientOptions,
  namespace = 'default',
  withStore = false,
): Promise<Membership> {
  await loadSerializer('superjson');
  const nats = await ReconnectingClient.open(options, what);
  try {
    const bucket = new Bucket(nats, 'names', namespace, LEASE_MS);
    const { ttl: leaseMs, created } = await bucket.describe();
    if (leaseMs < 1000) throw new Error(`The bucket ${quote(bucket.name)} needs a ttl of a second or more`);
    nats.setHeartbeatInterval(leaseMs / TICKS_PER_LEASE);
    const [names, slots] = [new NameLeases(bucket, id, leaseMs), new Bucket(nats, 'slots', namespace, 0)];
    const stream = withStore ? new Stream(nats, namespace) : undefined;
    await stream?.open();
    await names.registerServer();
    if (nats.server.clustered) await within(INSPECTION_MS, slots.inspect().catch(ignore));
    const [kinds, store] = [new Bucket(nats, 'kinds', namespace, 0), stream && new NatsStore(stream)];
    return { nats, namespace, key: `${bucket.name} ${created}`, names, slots, kinds, store };
  } catch (error) {
    await nats.close();
    throw new AgentError('START_FAILED', `${what}: cannot join the cluster. ${nats.describe(error)}`);
  }
}
