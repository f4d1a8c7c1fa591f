import { quote } from '../base/errors.js';
import { malformed } from '../codec/refusal.js';
import { Link } from '../link/link.js';
import { Poller } from '../link/poller.js';
import type { DeadLetterReason, Notice } from '../messaging/protocol.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { Peer } from './peer.js';
import { PipeReceiver } from './pipe-receiver.js';
import { PipeSender } from './pipe-sender.js';
import { CANCEL, FRAME, PROGRESS, type Status } from './wire.js';

export type LinkNotice = Notice & { type: 'link' };

/** A publisher keeps nothing for a subscriber that it has given up, so only the subscriber can report the gap. */
export function warnSubscriber(endpoint: EndpointRecord | undefined, news: string): void {
  if (!endpoint || endpoint.state === 'closing') return;
  const { owner, spec } = endpoint;
  if (spec.kind !== 'SUB' && spec.kind !== 'SYNC_SUB') return;
  const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
  owner.nameServer.reporter.logAbout(owner.name, 'warning', `${spec.kind}${alias} ${news}`);
}

/** After this many frames at once on a one-way pipe, more may gather for a millisecond: packets cost more than bytes. */
const STREAM_FRAMES = 32;

/** The link between an endpoint of this process and a stand-in, continued to the same link in the other process. */
export class Pipe {
  readonly id: number;
  /** The stand-in's end. */
  readonly side: LinkSide;
  /** The endpoint at the other end; absent if it had gone before, and only left its frames. */
  readonly local: EndpointRecord | undefined;
  readonly link: Link;
  readonly #remoteEndpoint: EndpointRecord;
  readonly #peer: Peer;
  readonly #sender: PipeSender | undefined;
  readonly #receiver: PipeReceiver | undefined;
  readonly #onDrained: () => void;
  #polling = false;
  #closed = false;

  /** `onDrained`: the last frames of an endpoint that has gone may have been sent. */
  constructor(peer: Peer, id: number, side: LinkSide, { inbound, outbound }: LinkNotice, onDrained: () => void) {
    const { session, trusted } = peer;
    const [remoteEndpoint, local] = [side.endpoint!, side.other.endpoint];
    const { name, nameServer } = remoteEndpoint.owner;
    this.id = id;
    this.side = side;
    this.local = local;
    this.#remoteEndpoint = remoteEndpoint;
    this.#peer = peer;
    this.#onDrained = onDrained;
    this.link = new Link(new Poller(undefined), inbound, outbound, this.#onReady);
    this.link.onCancel = (sequence) => this.#sender?.cancel(sequence);
    // A pusher that buffered on its own terms follows them until it has heard of the agreed ones.
    const drops = [(inbound ?? outbound)!.flowControl, local?.spec.flowControl, remoteEndpoint.spec.flowControl].some(
      (flowControl) => flowControl?.overflow === 'dropOldest',
    );
    const warn = (message: string): void => nameServer.reporter.logAbout(name, 'error', message);
    this.#sender = inbound && new PipeSender(session, id, this.link, inbound.flowControl, drops, warn);
    this.#receiver = outbound && local && new PipeReceiver(session, id, this.link, side.other, trusted);
    // What a connected puller leaves is still in its pusher's ring, from where another puller can have it.
    side.skipDeadLetters = false;
    side.other.skipDeadLetters = local?.spec.kind === 'PULL' && !local.bound && !drops;
    peer.pipes.set(id, this);
  }

  /** That of the local endpoint. It has not `gone` until all that it wrote has been sent. */
  get status(): Status {
    const { endpoint, presence, loss } = this.side.other;
    const ending = (loss?.ending ?? 'closed') as Status['ending'];
    if (endpoint && endpoint === this.local) return { presence, ending, topics: endpoint.topics };
    return { presence: this.#sender?.hasUnsent ? 'closing' : 'gone', ending, topics: [] };
  }

  get hasUnsent(): boolean {
    return !!this.#sender?.hasUnsent;
  }

  get unconfirmed(): boolean {
    return !!this.#sender?.unconfirmed;
  }

  /** The name server may have given one of its rings a new buffer. */
  followBuffers(): void {
    this.link.moveToNewBuffer();
    this.#onReady();
  }

  /** Sends all that the other side has to know before it hears of a new status. */
  flush(): void {
    this.#forward();
    this.#receiver?.watch();
  }

  receive(type: number, bytes: Buffer, start: number, end: number): void {
    const number = (index: number): number => bytes.readUInt32LE(start + 4 * index);
    if (type === FRAME && this.#receiver && end - start >= 12) this.#receiver.receive(bytes, start, end, this.#sender);
    else if (type === CANCEL && this.#receiver && end - start === 4) this.#receiver.cancel(number(0));
    else if (type === PROGRESS && this.#sender && end - start === 12) {
      this.#sender.confirm(number(0), number(1), number(2));
      if (!this.#sender.hasUnsent) return;
      this.#forward();
      if (!this.side.other.endpoint) this.#onDrained();
    } else if (this.local) malformed('a record does not fit its pipe');
  }

  /** Call before the stand-in closes: the endpoint that it stands for reads no more. */
  settle(ending: DeadLetterReason): void {
    this.#reportDeadLetter(this.#sender?.settle(this.#remoteEndpoint.owner.nameServer.revive), ending);
    // What never reached a bound puller waits for the next, as if it had been sent a moment later.
    this.side.skipDeadLetters =
      this.#remoteEndpoint.bound && this.#remoteEndpoint.spec.kind === 'PULL' && this.side.other.presence !== 'gone';
  }

  /** The other process cannot be reached. */
  abandon(): void {
    this.#reportDeadLetter(this.#sender?.abandon(this.#remoteEndpoint.owner.nameServer.revive), 'unreachable');
    warnSubscriber(
      this.local,
      `lost contact with the publisher ${quote(this.side.name)}, and misses what it publishes until contact is back`,
    );
  }

  close(): void {
    this.#receiver?.report();
    this.#receiver?.stop();
    this.#closed = true;
    this.side.other.skipDeadLetters = false;
    this.link.close();
    this.#peer.pipes.delete(this.id);
  }

  #reportDeadLetter(letters: unknown[] | undefined, reason: DeadLetterReason): void {
    for (const message of letters ?? []) this.#remoteEndpoint.owner.reportDeadLetter(message, reason);
  }

  readonly #onReady = (): void => {
    if (this.#closed) return;
    this.#forward();
    this.#receiver?.poll();
  };

  /** While frames keep coming, looks at each turn of the event loop, which spares the writer a wake-up for each. */
  #forward(): void {
    const sender = this.#sender;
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
