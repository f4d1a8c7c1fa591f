import { quote } from '../base/errors.js';
import { damaged } from '../codec/refusal.js';
import { Link } from '../link/link.js';
import { Pump } from '../link/poller.js';
import type { End } from '../wiring/link-side.js';
import type { Post } from '../wiring/endpoint-record.js';
import type { DeadLetterReason, Notice } from '../messaging/protocol.js';
import { Inflow } from './inflow.js';
import { Outflow } from './outflow.js';
import type { Peer } from './peer.js';
import { CANCEL, FRAME, PROGRESS, type Status } from './wire.js';

export type LinkNotice = Notice & { type: 'link' };

/** A publisher keeps nothing for a subscriber that it has given up, so only the subscriber can report the gap. */
export function warnSubscriber(post: Post | undefined, news: string): void {
  if (!post || post.state === 'closing') return;
  const { party, spec } = post;
  if (spec.kind !== 'SUB' && spec.kind !== 'SYNC_SUB') return;
  const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
  party.office.reporter.say(party.name, 'warning', `${spec.kind}${alias} ${news}`);
}

/** After this many frames at once on a one-way pipe, more may gather for a millisecond: packets cost more than bytes. */
const STREAM_FRAMES = 32;

/** The link between an endpoint of this process and a stand-in, continued to the same link in the other process. */
export class Pipe {
  readonly id: number;
  /** The stand-in's end. */
  readonly end: End;
  /** The endpoint at the other end; absent if it had gone before, and only left its frames. */
  readonly local: Post | undefined;
  readonly link: Link;
  readonly #standIn: Post;
  readonly #peer: Peer;
  readonly #outflow: Outflow | undefined;
  readonly #inflow: Inflow | undefined;
  readonly #onDrained: () => void;
  #looking = false;
  #closed = false;

  /** `onDrained`: the last frames of an endpoint that has gone may have been sent. */
  constructor(peer: Peer, id: number, end: End, { inbound, outbound }: LinkNotice, onDrained: () => void) {
    const { session, trusted } = peer;
    const [standIn, local] = [end.post!, end.other.post];
    const { name, office } = standIn.party;
    this.id = id;
    this.end = end;
    this.local = local;
    this.#standIn = standIn;
    this.#peer = peer;
    this.#onDrained = onDrained;
    this.link = new Link(new Pump(undefined), inbound, outbound, this.#onReady);
    this.link.onCancel = (sequence) => this.#outflow?.cancel(sequence);
    // A pusher that buffered on its own terms follows them until it has heard of the agreed ones.
    const drops = [(inbound ?? outbound)!.terms, local?.spec.terms, standIn.spec.terms].some(
      (terms) => terms?.overflow === 'dropOldest',
    );
    const warn = (message: string): void => office.reporter.say(name, 'error', message);
    this.#outflow = inbound && new Outflow(session, id, this.link, inbound.terms, drops, warn);
    this.#inflow = outbound && local && new Inflow(session, id, this.link, end.other, trusted);
    // What a connected puller leaves is still in its pusher's ring, from where another puller can have it.
    end.spared = false;
    end.other.spared = local?.spec.kind === 'PULL' && !local.bound && !drops;
    peer.pipes.set(id, this);
  }

  /** That of the local endpoint. It has not `gone` until all that it wrote has been sent. */
  get status(): Status {
    const { post, presence, loss } = this.end.other;
    const ending = (loss?.ending ?? 'closed') as Status['ending'];
    if (post && post === this.local) return { presence, ending, topics: post.topics };
    return { presence: this.#outflow?.behind ? 'closing' : 'gone', ending, topics: [] };
  }

  get behind(): boolean {
    return !!this.#outflow?.behind;
  }

  get inDoubt(): boolean {
    return !!this.#outflow?.inDoubt;
  }

  /** The name server may have given one of its rings a new buffer. */
  followBuffers(): void {
    this.link.moveToNewBuffer();
    this.#onReady();
  }

  /** Sends all that the other side has to know before it hears of a new status. */
  flush(): void {
    this.#forward();
    this.#inflow?.watch();
  }

  receive(type: number, bytes: Buffer, start: number, end: number): void {
    const number = (index: number): number => bytes.readUInt32LE(start + 4 * index);
    if (type === FRAME && this.#inflow && end - start >= 12) this.#inflow.receive(bytes, start, end, this.#outflow);
    else if (type === CANCEL && this.#inflow && end - start === 4) this.#inflow.cancel(number(0));
    else if (type === PROGRESS && this.#outflow && end - start === 12) {
      this.#outflow.confirm(number(0), number(1), number(2));
      if (!this.#outflow.behind) return;
      this.#forward();
      if (!this.end.other.post) this.#onDrained();
    } else if (this.local) damaged('a record does not fit its pipe');
  }

  /** Call before the stand-in closes: the endpoint that it stands for reads no more. */
  settle(ending: DeadLetterReason): void {
    this.#bury(this.#outflow?.settle(this.#standIn.party.office.revive), ending);
    // What never reached a bound puller waits for the next, as if it had been sent a moment later.
    this.end.spared = this.#standIn.bound && this.#standIn.spec.kind === 'PULL' && this.end.other.presence !== 'gone';
  }

  /** The other process cannot be reached. */
  abandon(): void {
    this.#bury(this.#outflow?.abandon(this.#standIn.party.office.revive), 'unreachable');
    warnSubscriber(
      this.local,
      `lost contact with the publisher ${quote(this.end.name)}, and misses what it publishes until contact is back`,
    );
  }

  close(): void {
    this.#inflow?.report();
    this.#inflow?.stop();
    this.#closed = true;
    this.end.other.spared = false;
    this.link.close();
    this.#peer.pipes.delete(this.id);
  }

  #bury(letters: unknown[] | undefined, reason: DeadLetterReason): void {
    for (const message of letters ?? []) this.#standIn.party.bury(message, reason);
  }

  readonly #onReady = (): void => {
    if (this.#closed) return;
    this.#forward();
    this.#inflow?.poll();
  };

  /** While frames keep coming, looks at each turn of the event loop, which spares the writer a wake-up for each. */
  #forward(): void {
    const outflow = this.#outflow;
    if (!outflow) return;
    let count = outflow.forward();
    if (count === 0) {
      if (this.#looking) return;
      this.link.setAsleep(true);
      count = outflow.forward();
      if (count === 0) return;
    }
    this.#inflow?.report();
    if (this.#looking) return;
    this.#looking = true;
    if (count >= STREAM_FRAMES && !this.#inflow) setTimeout(this.#lookAgain, 1);
    else setImmediate(this.#lookAgain);
  }

  readonly #lookAgain = (): void => {
    this.#looking = false;
    if (!this.#closed) this.#forward();
  };
}
