// What a thread's endpoints and the name server send each other to set up and end links. Messages never pass this way.
import type { Packed } from '../codec/packed.js';
import type { SerializerName } from '../codec/serializer.js';
import type { PeerThread, RingHandle } from '../link/link.js';
import type { FlowControl } from '../link/ring.js';
import type { InternalAddress, Transport } from './address.js';
import type { EndpointKind } from './kinds.js';
import type { TopicChange } from './subscriptions.js';

export interface EndpointSpec {
  /** Unique within its thread. */
  id: number;
  kind: EndpointKind;
  alias: string | undefined;
  /** Where to connect; absent for a bind. */
  peer?: InternalAddress;
  /** Where to bind; absent for anywhere. */
  addr?: string;
  transport: Transport;
  /** The interface for a tcp bind. */
  host?: string;
  serializer: SerializerName;
  /** Only the limits that the user chose. */
  flowControl: Partial<FlowControl>;
  topics: string[];
  /** Set on a connection to a logger, so that a shutdown ends the logger after those who write to it. */
  logs?: boolean;
  /** Set by a gateway: what it sends and receives are the serializer's bytes. Failures are still values. */
  encoded?: boolean;
}

/** How an endpoint came to an end. `unreachable`: it is in another process, with which contact was lost. */
export type Ending = 'closed' | 'stopped' | 'shutdown' | 'killed' | 'crashed' | 'unreachable';

/** The peer stopped reading. It had started the frames before number `taken`. */
export interface Loss {
  ending: Ending;
  taken: number;
}

/** What is known of the other end of a link; each change sends the whole of it. */
export interface PeerState {
  name: string;
  /** `away`: restarting, or not bound at present. `closing`: it reads no more. `gone`: nor does it write. */
  presence: 'here' | 'away' | 'closing' | 'gone';
  /** The peer's restart waits for this side's agent, its descendant, to end. A request to it would deadlock. */
  restartWaitsForUs: boolean;
  /** Whether the peer is in another process of the cluster. */
  remote: boolean;
  loss?: Loss;
}

/** A link's id in one thread, with the ring that this thread reads and the one that it writes. */
export interface LinkRings {
  link: number;
  inbound: RingHandle | undefined;
  outbound: RingHandle | undefined;
}

/** What the name server posts to a thread when one of its links changes. */
export type Notice =
  /** A new link, or a new thread at the other end of a known one. `topics` are those that the peer subscribes to. */
  | ({ type: 'link'; endpoint: number; peerThread?: PeerThread; peer: PeerState; topics: string[] } & LinkRings)
  | { type: 'peer'; link: number; peer: PeerState }
  | { type: 'topics'; link: number; change: TopicChange }
  /** One of the link's rings has a new buffer. */
  | ({ type: 'buffers' } & LinkRings);

/** Why a message was never handled. */
export type DeadLetterReason = Ending | 'expired' | 'unsubscribed' | 'unreadable' | 'full' | 'failed';

/** A dead letter that a thread has found by itself. */
export type DeadLetter =
  /** A message that it received. `frameId` keeps a crash right after this from reporting the frame a second time. */
  | { message: Packed; reason: DeadLetterReason; frameId: string }
  /** A message that it still held for `agent`, the peer on this link, when that peer left. */
  | { message: Packed; reason: DeadLetterReason; link: number; agent: string }
  /** A message of its own that had no receiver. */
  | { message: Packed; reason: DeadLetterReason };

/** The name server, as a thread's endpoints see it. Notices that a call causes are posted before it resolves. */
export interface WiringApi {
  /** Binds or connects, and resolves to the bound address. */
  open(spec: EndpointSpec): Promise<InternalAddress>;
  changeTopics(endpoint: number, change: TopicChange): Promise<void>;
  /** The endpoint reads no more. What it sent may wait `linger` milliseconds for a reader. */
  close(endpoint: number, ending: Ending, linger: number): Promise<void>;
  /** The closed endpoint writes no more either. */
  release(endpoint: number): Promise<void>;
  /** The thread has read all that a peer, now gone, wrote on this link. */
  unlink(link: number): Promise<void>;
}
