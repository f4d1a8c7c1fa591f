import type { AsyncResource } from 'node:async_hooks';
import type { GivenSettings } from '../agent/launch.js';
import type { Revive } from '../codec/serializer.js';
import type { Location } from '../messaging/address.js';
import type { EndpointSpec, Notice } from '../messaging/protocol.js';
import type { Tracer } from '../turns/tracer.js';
import type { Deadlines } from '../time/deadlines.js';
import type { Gateway } from '../wiring/gateway.js';
import type { Cluster } from '../cluster/cluster.js';
import type { LocalRuntime } from '../wiring/local-runtime.js';
import type { Reporter } from './reporter.js';
import type { AgentRegistry } from './agent-registry.js';
import type { BufferTrimmer } from '../wiring/buffer-trimmer.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { AddressEntry, AddressTable } from '../wiring/address-table.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';

/** What the parts of one name server share. `NameServer` is the face that users see of it. */
export interface ServerContext {
  readonly id: string;
  readonly defaults: GivenSettings;
  readonly maxAgents: number;
  /** The `context` option: a flag, or a module's URL. */
  readonly context: boolean | string;
  readonly tracer: Tracer | undefined;
  /** The async context in which the name server was started. */
  readonly scope: AsyncResource;
  /** The memory of a virtual clock. */
  readonly clock: SharedArrayBuffer | undefined;
  readonly deadlines: Deadlines;
  readonly reporter: Reporter;
  readonly registry: AgentRegistry;
  readonly addresses: AddressTable;
  readonly trimmer: BufferTrimmer;
  /** Makes proxies for the host's thread. */
  readonly revive: Revive;
  /** Links whose pusher has closed before a puller came, each with what gives up on it. */
  readonly lingering: Map<LinkSide, () => void>;
  /** Messages dropped by `overflow` on links that have ended. */
  dropped: number;
  readonly gateways: Gateway[];
  /** With the `nats` option. It is one of the gateways too. */
  readonly cluster: Cluster | undefined;
  /** The name server with that id, if it is in this process. */
  nameServerWithId(server: string): ServerContext | undefined;
  /** The name server that an in-process address belongs to, if it is in this process. */
  nameServerAt(address: Location): ServerContext | undefined;
  /** A post, yet to enter its place, for an endpoint of another process. */
  remoteEndpoint(name: string, spec: EndpointSpec, entry: AddressEntry, hear: (notice: Notice) => void): EndpointRecord;
  /** Whether the asker is the first to want this slot of a singleton cron job. */
  claimSlot(alias: string, slot: number): Promise<boolean>;
  /** Endpoints in the name server's own thread, under a name for reports. */
  localRuntime(name: string, settings?: GivenSettings): LocalRuntime;
}

/** The name servers of this process, by id, so that their agents can reach each other. */
export const liveNameServers = new Map<string, ServerContext>();
