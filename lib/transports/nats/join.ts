import { AgentError, quote } from '../../base/errors.js';
import { loadSerializer } from '../../codec/serializers.js';
import { Bucket } from './bucket.js';
import { Bus } from './bus.js';
import { Names } from './names.js';
import type { ClientOptions } from './options.js';

/** The `ttl` of a new bucket of names. All members follow the bucket's, so one made beforehand sets another. */
const LEASE_MS = 10_000;

/** A name server's place in a cluster, as far as it is made before the name server. */
export interface Membership {
  bus: Bus;
  namespace: string;
  /** Equal for the name servers of this process that are in the same cluster. */
  key: string;
  leaseMs: number;
  names: Names;
  slots: Bucket;
}

export async function join(call: string, id: string, nats: ClientOptions, namespace = 'default'): Promise<Membership> {
  await loadSerializer('superjson');
  const bus = await Bus.open(nats, call);
  try {
    const bucket = new Bucket(bus, 'names', namespace, LEASE_MS);
    const { ttl: leaseMs, created } = await bucket.describe();
    if (leaseMs < 1000) throw new Error(`The bucket ${quote(bucket.name)} needs a ttl of a second or more`);
    const names = new Names(bucket, id);
    await names.enrol();
    const key = `${bucket.name} ${created}`;
    return { bus, namespace, key, leaseMs, names, slots: new Bucket(bus, 'slots', namespace, 0) };
  } catch (error) {
    await bus.close();
    throw new AgentError('START_FAILED', `${call}: cannot join the cluster. ${bus.describe(error)}`);
  }
}
