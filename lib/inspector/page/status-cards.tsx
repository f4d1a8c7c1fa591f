// The state of the store and of the cluster.
import type { VNode } from 'preact';
import type { Snapshot } from '../snapshot.js';
import { Badge, Card, Facts } from './parts.js';

export function StoreCard({ store: { place, failure, kinds } }: Required<Pick<Snapshot, 'store'>>): VNode {
  const facts = { Place: place, 'Durable kinds': kinds.join(', ') || 'none', ...(failure && { Failure: failure }) };
  return (
    <Card title="Store" tools={<Badge tone={failure ? 'bad' : 'good'}>{failure ? 'failing' : 'working'}</Badge>}>
      <Facts facts={facts} />
    </Card>
  );
}

export function ClusterCard({ cluster }: Required<Pick<Snapshot, 'cluster'>>): VNode {
  const { id, namespace, connected, peers } = cluster;
  const short = (server: string): string => server.slice(0, 8);
  const facts = {
    Namespace: namespace,
    'This server': short(id),
    'Talking to': peers.map(short).join(', ') || 'nobody',
  };
  const badge = <Badge tone={connected ? 'good' : 'bad'}>{connected ? 'connected' : 'NATS lost'}</Badge>;
  return (
    <Card title="Cluster" tools={badge}>
      <Facts facts={facts} />
    </Card>
  );
}
