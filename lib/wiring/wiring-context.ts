// What the wiring needs of the name server that it is part of.
import type { LogLevel } from '../agent/log-record.js';
import type { Revive } from '../codec/serializer.js';
import type { InternalAddress } from '../messaging/address.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { MessagingSettings } from '../messaging/settings.js';
import type { Deadlines } from '../time/deadlines.js';
import type { Tracer } from '../turns/tracer.js';
import type { AddressTable } from './address-table.js';
import type { BufferTrimmer } from './buffer-trimmer.js';
import type { ClusterGateway, Gateway } from './gateway.js';
import type { LinkSide } from './link-side.js';

export interface WiringContext {
  readonly id: string;
  /** The host's settings, which are also the defaults for gateways. */
  readonly settings: MessagingSettings;
  readonly tracer: Tracer | undefined;
  /** The memory of a virtual clock. */
  readonly clock: SharedArrayBuffer | undefined;
  readonly deadlines: Deadlines;
  readonly reporter: {
    logAbout(agent: string, level: LogLevel, message: string): void;
    error(event: { agent: string; source: string; error: unknown }): void;
    deadLetter(event: { agent: string; message: unknown; reason: DeadLetterReason }): void;
  };
  /** Makes proxies for the host's thread. */
  readonly revive: Revive;
  readonly addresses: AddressTable;
  readonly trimmer: BufferTrimmer;
  /** Links whose pusher has closed before a puller came, each with the function that ends its wait. */
  readonly lingering: Map<LinkSide, () => void>;
  /** Messages dropped by `overflow` on links that have ended. */
  dropped: number;
  readonly gateways: Gateway[];
  /** With the `nats` option. It is one of the gateways too. */
  readonly cluster: ClusterGateway | undefined;
  /** The name server that an in-process address belongs to, if it is in this process. */
  nameServerAt(address: InternalAddress): WiringContext | undefined;
}
