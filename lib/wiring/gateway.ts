// A gateway stands, in the name server's thread, for peers in other processes. The endpoint that it serves is wired at
// a private in-process address, and the gateway acts as its counterpart there. So an agent's thread never holds a
// socket, and its crash or restart looks to the gateway as it does to any other peer.
import type { InternalAddress } from '../messaging/address.js';
import type { IdleReport } from '../messaging/idle.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import type { EndpointRecord } from './endpoint-record.js';

export interface Gateway {
  serves(spec: EndpointSpec): boolean;
  /** Resolves to the address by which other processes know the endpoint. */
  open(endpoint: EndpointRecord): Promise<InternalAddress>;
  /** Waits up to `ms` for what it is passing on to arrive; `exact` is as for `MessagingRuntime.busyWith`. */
  waitUntilIdle?(exact: boolean, ms: number): Promise<IdleReport>;
  /** Called once the agents and the host have ended. Sends what it can within `ms`, and releases everything. */
  close(ms: number): Promise<void>;
}

export interface ClusterGateway extends Gateway {
  /** Resolves when the endpoint's peers in other processes know its state and topics, or are given up. */
  propagate(endpoint: EndpointRecord): Promise<void>;
}
