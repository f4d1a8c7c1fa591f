// What health, metrics and the inspector read of a name server.
import type { ServerContext } from '../supervision/server-context.js';
import type { OwnerRecord } from '../wiring/owner-record.js';

export interface ClusterStatus {
  namespace: string;
  /** Whether there is a connection to NATS. */
  connected: boolean;
  /** The ids of the name servers with which this one has a session. */
  peers: string[];
}

export interface MonitoredServer extends ServerContext {
  readonly host: { readonly owner: OwnerRecord };
  readonly cluster: (NonNullable<ServerContext['cluster']> & { readonly status: ClusterStatus }) | undefined;
}
