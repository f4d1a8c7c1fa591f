import type { InternalAddress } from '../messaging/address.js';
import type { IdleReport } from '../messaging/idle.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import type { EndpointRecord } from './endpoint-record.js';

/**
 * Stands in, in the name server's thread, for peers beyond this process. The endpoint that it serves is wired at a
 * private in-process address, `post.place`, and the gateway takes the twin role there. So an agent's thread never holds
 * a socket, and its crash or restart looks to the gateway as it does to any other peer.
 */
export interface Gateway {
  serves(spec: EndpointSpec): boolean;
  /** Resolves to the address that is bound out there. */
  open(endpoint: EndpointRecord): Promise<InternalAddress>;
  /** Waits up to `ms` for what it is passing on to arrive; `exact` is as for `MessagingRuntime.busyWith`. */
  waitUntilIdle?(exact: boolean, ms: number): Promise<IdleReport>;
  /** Called once the agents and the host have ended. Sends what it can within `ms`, and releases everything. */
  close(ms: number): Promise<void>;
}

export interface ClusterGateway extends Gateway {
  /** Resolves when the endpoint's peers in other processes know how things stand with it, or are given up. */
  propagate(endpoint: EndpointRecord): Promise<void>;
}
