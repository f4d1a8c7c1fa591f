// Continues a link into another process. A pipe takes the place of a thread at a `RemoteEndpoint`'s side of the link,
// and exchanges frames with the pipe of the same id over there.
import { quote } from '../base/errors.js';
import { setImmediate, setTimeout } from '../base/timers.js';
import { malformed } from '../codec/refusal.js';
import { Link } from '../link/link.js';
import { Poller } from '../link/poller.js';
import type { DeadLetterReason, Notice } from '../messaging/protocol.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { Peer } from './peer.js';
import { PipeReceiver } from './pipe-receiver.js';
import { PipeSender } from './pipe-sender.js';
import { CANCEL, FRAME, PROGRESS, REASON, type Status } from './wire.js';

export type LinkNotice = Notice & { type: 'link' };

/** A publisher keeps nothing for a subscriber that it has given up, so only the subscriber can report the gap. */
export function warnSubscriber(endpoint: EndpointRecord | undefined, problem: string): void {
  if (!endpoint || endpoint.state === 'closing') return;
  const { owner, spec } = endpoint;
  if (spec.kind !== 'SUB' && spec.kind !== 'SYNC_SUB') return;
  const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
  owner.nameServer.reporter.logAbout(owner.name, 'warning', `${spec.kind}${alias} ${problem}`);
}

/** After a batch this large, a one-way pipe lets the next gather for a millisecond: packets cost more than bytes. */
const STREAM_FRAMES = 32;

export class Pipe {
  readonly id: number;
  /** The remote endpoint's side of the link. */
  readonly side: LinkSide;
  /** The endpoint of this process at the other side; absent if it had already gone, and only left its frames. */
  readonly local: EndpointRecord | undefined;
  readonly link: Link;
  readonly remote: EndpointRecord;
  readonly peer: Peer;
  readonly sender: PipeSender | undefined;
  readonly #receiver: PipeReceiver | undefined;
  readonly #onDrained: () => void;
  #polling = false;
  #closed = false;

  /** `onDrained` is called when the last frames of a local endpoint that has gone may have been sent. */
  constructor(peer: Peer, id: number, side: LinkSide, { inbound, outbound }: LinkNotice, onDrained: () => void) {
    const [remote, local] = [side.endpoint!, side.other.endpoint];
    this.id = id;
    this.side = side;
    this.local = local;
    this.remote = remote;
    this.peer = peer;
    this.#onDrained = onDrained;
    this.link = new Link(new Poller(undefined), inbound, outbound, this.#onReady);
    this.link.onCancel = (sequence, reason) => this.sender?.cancel(sequence, reason);
    // A pusher keeps its own flow control until it learns the agreed one, so any of the three may drop.
    const drops = [(inbound ?? outbound)!.flowControl, local?.spec.flowControl, remote.spec.flowControl].some(
      (flowControl) => flowControl?.overflow === 'dropOldest',
    );
    this.sender = inbound && new PipeSender(this, inbound.flowControl, drops);
    this.#receiver = outbound && local && new PipeReceiver(this);
    // What a connected puller leaves unread is still in its pusher's ring, from where another puller can have it.
    side.skipDeadLetters = false;
    side.other.skipDeadLetters = local?.spec.kind === 'PULL' && !local.bound && !drops;
    peer.pipes.set(id, this);
  }

  /** The status of the local endpoint. It is not `gone` until all that it wrote has been sent. */
  get status(): Status {
    const { endpoint, presence, loss } = this.side.other;
    const ending = (loss?.ending ?? 'closed') as Status['ending'];
    if (endpoint && endpoint === this.local) return { presence, ending, topics: endpoint.topics };
    return { presence: this.sender?.hasUnsent ? 'closing' : 'gone', ending, topics: [] };
  }

  /** Call when the name server may have given one of the link's rings a new buffer. */
  followBuffers(): void {
    this.link.moveToNewBuffer();
    this.#onReady();
  }

  /** Sends the frames and progress that must reach the other side before a new status does. */
  flush(): void {
    this.#forward();
    this.#receiver?.watch();
  }

  receive(type: number, bytes: Buffer, start: number, end: number): void {
    const number = (index: number): number => bytes.readUInt32LE(start + 4 * index);
    if (type === FRAME && this.#receiver && end - start >= 12) this.#receiver.receive(bytes, start, end);
    else if (type === REASON && this.#receiver) this.#receiver.noteReason(bytes.subarray(start, end));
    else if (type === CANCEL && this.#receiver && end - start === 4) this.#receiver.cancel(number(0));
    else if (type === PROGRESS && this.sender && end - start === 12) {
      this.sender.confirm(number(0), number(1), number(2));
      if (!this.sender.hasUnsent) return;
      this.#forward();
      if (!this.side.other.endpoint) this.#onDrained();
    } else if (this.local) malformed('a record does not fit its pipe');
  }

  /** Call when the remote endpoint has stopped reading, before its record is closed. */
  settle(ending: DeadLetterReason): void {
    this.sender?.settle(ending);
    // What never reached a bound puller waits for the next, as if it had been sent a moment later.
    this.side.skipDeadLetters =
      this.remote.bound && this.remote.spec.kind === 'PULL' && this.side.other.presence !== 'gone';
  }

  /** Call when the other process cannot be reached. */
  abandon(): void {
    this.sender?.abandon('unreachable');
    const publisher = `the publisher ${quote(this.side.name)}`;
    warnSubscriber(this.local, `lost contact with ${publisher}, and misses what it publishes until contact is back`);
  }

  close(): void {
    this.#receiver?.close();
    this.#closed = true;
    this.side.other.skipDeadLetters = false;
    this.link.close();
    this.peer.pipes.delete(this.id);
  }

  readonly #onReady = (): void => {
    if (this.#closed) return;
    this.#forward();
    if (this.#receiver?.watching) this.#receiver.watch();
  };

  /** While frames keep coming, polls at each turn of the event loop, which spares the writer a wake-up for each. */
  #forward(): void {
    const sender = this.sender;
    if (!sender) return;
    let count = sender.forward();
    if (count === 0) {
      if (this.#polling) return;
      this.link.setAsleep(true);
      count = sender.forward();
      if (count === 0) return;
    }
    this.#receiver?.report();
    if (this.#polling) return;
    this.#polling = true;
    if (count >= STREAM_FRAMES && !this.#receiver) setTimeout(this.#pollAgain, 1);
    else setImmediate(this.#pollAgain);
  }

  readonly #pollAgain = (): void => {
    this.#polling = false;
    if (!this.#closed) this.#forward();
  };
}
