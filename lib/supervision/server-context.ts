import type { AsyncResource } from 'node:async_hooks';
import type { GivenSettings } from '../agent/launch.js';
import type { Revive } from '../codec/serializer.js';
import type { Location } from '../messaging/address.js';
import type { EndpointSpec, Notice } from '../messaging/protocol.js';
import type { Tracer } from '../turns/tracer.js';
import type { Deadlines } from '../time/deadlines.js';
import type { Gateway } from '../wiring/gateway.js';
import type { Cluster } from '../cluster/cluster.js';
import type { LocalStation } from '../wiring/local-runtime.js';
import type { Reporter } from './reporter.js';
import type { Roster } from './agent-registry.js';
import type { BufferTrimmer } from '../wiring/buffer-trimmer.js';
import type { End } from '../wiring/link-side.js';
import type { Place, Places } from '../wiring/address-table.js';
import type { Post } from '../wiring/endpoint-record.js';

/** What the parts of one name server share. `NameServer` is the face that users see of it. */
export interface Office {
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
  readonly roster: Roster;
  readonly places: Places;
  readonly trimmer: BufferTrimmer;
  /** Makes proxies for the host's thread. */
  readonly revive: Revive;
  /** Links whose pusher has closed before a puller came, each with what gives up on it. */
  readonly lingering: Map<End, () => void>;
  /** Messages dropped by `overflow` on links that have ended. */
  dropped: number;
  readonly gateways: Gateway[];
  /** With the `nats` option. It is one of the gateways too. */
  readonly cluster: Cluster | undefined;
  /** The name server with that id, if it is in this process. */
  officeOf(server: string): Office | undefined;
  /** The name server that an in-process address belongs to, if it is in this process. */
  homeOf(address: Location): Office | undefined;
  /** A post, yet to enter its place, for an endpoint of another process. */
  standIn(name: string, spec: EndpointSpec, place: Place, hear: (notice: Notice) => void): Post;
  /** Whether the asker is the first to want this slot of a singleton cron job. */
  claimSlot(alias: string, slot: number): Promise<boolean>;
  /** Endpoints in the name server's own thread, under a name for reports. */
  localStation(name: string, settings?: GivenSettings): LocalStation;
}

/** The name servers of this process, by id, so that their agents can reach each other. */
export const liveOffices = new Map<string, Office>();
