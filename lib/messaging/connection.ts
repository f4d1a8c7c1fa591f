// An endpoint's link to one peer. Outbound, it writes frames and applies `overflow`. Inbound, it matches replies to
// requests and gives the mailbox a turn for each message.
import type { MessagePort } from 'node:worker_threads';
import { AgentError, quote, summarize } from '../base/errors.js';
import { SequenceMap } from '../base/sequence-map.js';
import { ByteReader } from '../codec/bytes.js';
import { type Packed, packThrown, unpack } from '../codec/packed.js';
import {
  ATTACHED,
  BY_REFERENCE,
  CANCELLED,
  type DecodedFrame,
  FAILED,
  FILLER,
  FLAGS,
  type Frame,
  LENGTH,
  MORE,
  MUST_DELIVER,
  NOT_STARTED,
  REPLY,
  REPLY_TO,
  tryDecode,
  weightOf,
} from '../link/frame.js';
import { FULL, Link } from '../link/link.js';
import { distance, precedes, SEQUENCE_MASK } from '../link/ring.js';
import type { TurnSource } from '../turns/mailbox.js';
import type { Turn } from '../turns/turn.js';
import type { Endpoint } from './endpoint.js';
import { Outbox, type Route, type Sender } from './outbox.js';
import type { Loss, Notice, PeerState } from './protocol.js';
import { borrow, closePorts } from './references.js';
import type { Request } from './request.js';
import { Response, SILENT } from './response.js';

/** A message that is having its turn. */
export interface Delivery extends DecodedFrame {
  flags: number;
  sequence: number;
}

/** Stands for a sequence number when the frame was dropped instead. */
export const DROPPED = -1;

/** Replies need no turn, so this bounds how long reading them keeps timers and I/O waiting. */
const REPLY_BYTES_AT_ONCE = 64 * 1024;

/** The method that a call is for, if the message is one. */
export function methodNamedIn(message: unknown): string | undefined {
  const call = message as { method?: string; named?: string } | undefined;
  return call?.named ?? call?.method;
}

export class Connection implements TurnSource, Route {
  queued = false;
  readonly id: number;
  readonly endpoint: Endpoint;
  readonly link: Link;
  peer: PeerState;
  /** The peer's name as it appears in error messages. */
  peerTitle: string;
  /** This connection as a list of receivers, so that a reply need not allocate one. */
  readonly asList: Connection[] = [this];
  /** For frames that are meant for this peer alone: publications and replies. */
  readonly outbox: Outbox;
  /** Each is called once, when the outbox is next empty. */
  readonly whenEmptied = new Set<() => void>();
  /** Requests sent on this link that have no answer yet, by sequence number. */
  readonly requests = new SequenceMap<Request>();
  /** Requests from the peer that were started and have no answer yet. */
  unanswered = 0;
  /** The unanswered requests that outlasted their handler's call and that the peer still waits for, by number. */
  readonly awaited = new SequenceMap<Response>();
  /** How many of `awaited` have a suspended response. */
  suspended = 0;
  /** Unlike a sequence number, this never wraps. */
  framesSent = 0;
  disposed = false;
  /** Reply handlers that must have their turn before the next message does. */
  #pauses = 0;
  /** While the agent drains: the number of the first frame that may not start. */
  #cutOff: number | undefined;
  /** The peer's endings, which fail requests. Each takes effect once the replies written before it have been read. */
  readonly #losses: (Loss & { after: number; final: boolean })[] = [];
  readonly #prefetching: boolean;
  /** The number of the stream that was last cancelled because nobody wanted its item. */
  #lastUnwanted = -1;

  constructor(endpoint: Endpoint, notice: Notice & { type: 'link' }) {
    this.id = notice.link;
    this.endpoint = endpoint;
    this.peer = notice.peer;
    this.peerTitle = quote(notice.peer.name);
    this.link = new Link(endpoint.runtime.poller, notice.inbound, notice.outbound, () => this.poll());
    this.link.onCancel = (sequence, reason) => this.awaited.get(sequence)?.cancel(() => this.#reasonFrom(reason));
    this.outbox = new Outbox(endpoint, this);
    this.#prefetching = !!notice.inbound?.flowControl.prefetch;
  }

  get label(): string {
    return this.endpoint.source;
  }

  /** Whether the peer reads, or will again. */
  get accepting(): boolean {
    return this.peer.presence === 'here' || this.peer.presence === 'away';
  }

  /** Whether frames sent before the cut-off are still to come, because they found no room. */
  get expectsBacklog(): boolean {
    const ring = this.link.reader?.ring;
    if (!ring || this.endpoint.closed || this.#cutOff === undefined || this.peer.presence !== 'here') return false;
    return precedes(ring.taken, this.#cutOff) && (ring.backlog > 0 || ring.waiting > 0);
  }

  /** The reason for a signal whose caller has gone. */
  readonly callerLost = (): AgentError =>
    new AgentError('AGENT_DIED', `${this.endpoint.title}: the caller ${this.peerTitle} has ended or cannot be reached`);

  /** Turns the sequence number of a recently sent frame into a count that does not wrap. */
  ordinalOf(sequence: number): number {
    return this.framesSent - distance(sequence, this.link.writer!.next);
  }

  /** In the order in which they were sent. */
  openRequests(): Request[] {
    return this.requests.values().sort((a, b) => a.ordinal - b.ordinal);
  }

  update(peer: PeerState): void {
    if (peer.name !== this.peer.name) this.peerTitle = quote(peer.name);
    this.peer = peer;
    if (peer.presence === 'away') this.link.setPeerThread(undefined);
    if (peer.presence !== 'here') for (const response of this.awaited.values()) response.cancel(this.callerLost);
    if (!this.accepting) {
      this.endpoint.behavior.subscriptions?.set(this, []);
      this.outbox.clear((sender, frame) => this.#deadLetterUnsent(frame, sender));
    }
    const { loss } = peer;
    if (loss && this.requests.size > 0) {
      const final = peer.presence !== 'away' || peer.restartWaitsForUs;
      if (peer.presence === 'closing') this.#fail(loss, (request) => !request.isBefore(loss.taken));
      else this.#losses.push({ ...loss, after: this.link.reader!.ring.written, final });
    }
    this.endpoint.peersChanged(peer.loss?.ending);
    this.poll();
  }

  /** Sends what has room, and offers the mailbox what has come. */
  poll(): void {
    if (this.disposed) return;
    this.outbox.flush();
    this.endpoint.outbox.flush();
    if (this.hasWork()) this.endpoint.mailbox.wake(this);
  }

  write(frame: Frame, sender: Sender | undefined): boolean {
    if (this.tryWrite(frame, sender) || this.overflow(frame, sender)) return true;
    if (!this.link.writer!.ring.sealed) return false;
    // The peer reads no more. A reply, or a publication made after it left, has no sender to tell and is dropped.
    if (sender) this.#deadLetterUnsent(frame, sender);
    return true;
  }

  tryWrite(frame: Frame, sender: Sender | undefined): boolean {
    const sequence = this.#write(this.#variantForPeer(frame));
    if (sequence < 0) return false;
    this.endpoint.runtime.progress++;
    sender?.sent(this, sequence);
    return true;
  }

  /** Applies the overflow that the user chose to a frame that has no room; false if that is to wait. */
  overflow(given: Frame, sender: Sender | undefined): boolean {
    const frame = this.#variantForPeer(given);
    const writer = this.link.writer!;
    const { overflow } = writer.flowControl;
    if (overflow === 'wait' || writer.ring.sealed) return false;
    while (overflow === 'dropOldest' && !writer.hasRoom(frame.length, weightOf(frame))) {
      const dropped = writer.dropOldest();
      if (dropped < 0) break;
      const request = this.requests.get(dropped);
      if (request && !request.isBefore(dropped)) request.dropped();
    }
    const sequence = this.#write(frame);
    if (sequence === FULL && !(frame.words[FLAGS] & REPLY)) writer.dropNewest();
    else if (sequence < 0) return false;
    sender?.sent(this, sequence === FULL ? DROPPED : sequence);
    return true;
  }

  /** Sends a reply or credit. These need no `checkRoom`: each stands for a request that its sender's limit counts. */
  post(frame: Frame, replyTo: number): void {
    frame.words[REPLY_TO] = replyTo;
    if (!this.outbox.offer(frame)) this.outbox.hold(frame, undefined);
  }

  waitForRoom(): void {
    this.link.waitForRoom();
  }

  backlogChanged(): void {
    const { connections, outbox } = this.endpoint;
    if (this.link.writer) this.link.writer.backlog = this.outbox.size + (connections.length === 1 ? outbox.size : 0);
  }

  /** `hasWork` held requests back while replies waited for room, and asked for no wake-up. */
  emptied(): void {
    if (this.link.reader) this.endpoint.mailbox.wake(this);
    if (this.whenEmptied.size === 0) return;
    for (const resume of this.whenEmptied) resume();
    this.whenEmptied.clear();
  }

  whyBlocked(): string {
    return `${this.peerTitle} is ${this.peer.presence === 'away' ? 'not there' : 'full'}`;
  }

  /** Keeps later messages back until the returned function is called. */
  pauseReading(): () => void {
    this.#pauses++;
    return () => {
      this.#pauses--;
      this.poll();
    };
  }

  /** While `on`, only what the peer has sent so far may start. That includes what waits in its outbox. */
  cutOff(on: boolean): void {
    const ring = this.link.reader?.ring;
    // In this order, a frame that is written meanwhile is counted twice rather than missed.
    this.#cutOff = on && ring ? (ring.backlog + ring.written) & SEQUENCE_MASK : undefined;
    this.poll();
  }

  /** Reads the replies and credit at the head of the ring, which need no turn, and says whether a message may start. */
  hasWork(): boolean {
    const { reader } = this.link;
    for (let replyBytes = 0; !this.disposed && !this.endpoint.closed;) {
      const flags = reader ? reader.peek() : -1;
      if (this.#losses.length > 0) this.#applyLosses();
      if (flags < 0) {
        if (this.peer.presence === 'gone') this.endpoint.runtime.unlink(this);
        else if (reader) this.endpoint.runtime.poller.watch(this.link);
        return false;
      }
      // Attachments may be on the port of a peer that has just restarted.
      if (flags & ATTACHED && this.endpoint.runtime.syncNotices()) continue;
      // A call that was made after an abort must find it done.
      if (this.awaited.size > 0 && this.link.readCancels()) continue;
      if (flags & (REPLY | MORE)) {
        replyBytes += flags & REPLY ? this.#readReply() : this.#readCredit();
        if (replyBytes < REPLY_BYTES_AT_ONCE) continue;
        this.endpoint.runtime.poller.watch(this.link);
        return false;
      }
      if (this.#cutOff !== undefined && !precedes(reader!.sequence, this.#cutOff)) return false;
      // A peer that does not read its replies gets no more of them, or they would pile up here.
      return this.#pauses === 0 && this.outbox.size === 0;
    }
    return false;
  }

  run(): Turn {
    const reader = this.link.reader!;
    if (this.#prefetching) reader.addBusy(1);
    const { sequence } = reader;
    const at = this.#take();
    const delivery = at < 0 ? undefined : this.#decodeDelivery(at, sequence);
    const turn = delivery && this.#deliver(delivery);
    if (turn) return turn.then(() => this.#finish(at));
    this.#finish(at);
    return undefined;
  }

  dispose(): void {
    this.disposed = true;
    for (const response of this.awaited.values()) response.cancel(this.callerLost);
    this.endpoint.behavior.subscriptions?.set(this, []);
    this.link.close();
  }

  /** For a publication that waited for a subscriber that has left. Its `send` resolves, since others may have it. */
  #deadLetterUnsent(frame: Frame, sender: Sender): void {
    const { owner } = this.endpoint.runtime;
    const [agent, reason] = [this.peer.name, this.peer.loss?.ending ?? 'closed'];
    const input = new ByteReader(new Uint8Array(frame.words.buffer));
    const message = packThrown(tryDecode(frame.words, 0, input, owner.revive)?.message);
    owner.reportDeadLetter({ message, reason, link: this.id, agent });
    sender.sent(this, DROPPED);
  }

  /** Returns the frame's sequence number, or a negative one if it was not written. */
  #write(frame: Frame): number {
    // Numbers wrap, and a request may stay open for longer than that takes. A cancelled frame passes over its number.
    while (this.requests.size > 0 && this.requests.has(this.link.writer!.next)) {
      const sequence = this.link.write(FILLER);
      if (sequence < 0) return sequence;
      this.framesSent++;
    }
    const sequence = this.link.write(frame);
    if (sequence >= 0) this.framesSent++;
    return sequence;
  }

  #deliver(delivery: Delivery): Turn {
    const { runtime, behavior, spec, source } = this.endpoint;
    const method = spec.kind === 'SERVE' ? methodNamedIn(delivery.message) : undefined;
    if (method !== undefined) runtime.turns.noteMethod(method);
    if (!runtime.tracer || behavior.tracesItself) return behavior.receive!(delivery, this);
    const turn = { agent: runtime.name, source, method };
    return runtime.tracer.run(delivery.context, () => behavior.receive!(delivery, this), turn);
  }

  #variantForPeer(frame: Frame): Frame {
    if (!this.peer.remote || !frame.remote) return frame;
    if (frame.remote instanceof AgentError) throw frame.remote;
    return frame.remote;
  }

  #take(): number {
    const { runtime } = this.endpoint;
    const at = this.link.reader!.take(runtime.inFlight, this.id);
    runtime.progress++;
    if (!this.#prefetching) this.link.returnCredit();
    return at;
  }

  #read(at: number, flags: number, sequence: number): DecodedFrame {
    const { runtime, spec } = this.endpoint;
    const attachments = flags & ATTACHED ? this.link.takeAttachments(sequence) : undefined;
    if (flags & CANCELLED) closePorts(attachments);
    const format = spec.encoded && !(flags & FAILED) ? 'raw' : undefined;
    return runtime.inFlight.read(at, attachments, runtime.owner.revive, format);
  }

  /** Returns nothing for a frame that was cancelled or cannot be decoded, once that has been reported. */
  #decodeDelivery(at: number, sequence: number): Delivery | undefined {
    const { runtime, spec, title } = this.endpoint;
    const { inFlight, owner } = runtime;
    const flags = inFlight.flags(at);
    try {
      const { message, topic, context } = this.#read(at, flags, sequence);
      if (!(flags & CANCELLED)) return { message, topic, context, flags, sequence };
      const value =
        spec.encoded || flags & ATTACHED ? (inFlight.tryRead(at, owner.revive)?.message ?? message) : message;
      if (flags & MUST_DELIVER) runtime.deadLetter(value, 'expired');
    } catch (error) {
      if (spec.transport !== 'inproc') {
        // Another program wrote the frame, and whoever debugs that one needs the bytes.
        owner.warn(`${title}: ${summarize(error)}`);
        runtime.deadLetter(inFlight.read(at, undefined, owner.revive, 'raw').message, 'unreadable');
      } else if (flags & MUST_DELIVER) runtime.deadLetter(inFlight.tryRead(at, owner.revive)?.message, 'unreadable');
      new Response(this, { flags, sequence }, SILENT).refuse(error);
    }
    return undefined;
  }

  #finish(at: number): void {
    if (at >= 0) this.endpoint.runtime.inFlight.release(at);
    if (!this.#prefetching || this.endpoint.closed) return;
    this.link.reader!.addBusy(-1);
    this.link.returnCredit();
  }

  /** Gives the reply at the head of the ring to its request, and returns its size in bytes. */
  #readReply(): number {
    const { runtime } = this.endpoint;
    const { sequence } = this.link.reader!;
    const at = this.#take();
    if (at < 0) return 0;
    const [flags, length] = [runtime.inFlight.flags(at), runtime.inFlight.words[at + LENGTH]];
    const replyTo = runtime.inFlight.words[at + REPLY_TO];
    const request = this.requests.get(replyTo);
    try {
      let reply = request && this.#read(at, flags, sequence).message;
      if (request && flags & BY_REFERENCE) reply = borrow(reply as MessagePort, runtime);
      if (!request) this.#dropReply(flags, sequence, replyTo);
      else if (flags & MORE) request.item(reply);
      else if (flags & FAILED) request.answeredWithFailure(reply, !(flags & NOT_STARTED));
      else request.answered(reply);
    } catch (error) {
      request?.failed(error);
    }
    runtime.inFlight.release(at);
    return length;
  }

  #dropReply(flags: number, sequence: number, replyTo: number): void {
    if (flags & ATTACHED) closePorts(this.link.takeAttachments(sequence));
    if (!(flags & MORE)) return this.endpoint.behavior.lateReply?.(this);
    // The stream may be one that this agent asked for before it crashed, which nothing else would end.
    if (replyTo >= 0 && replyTo !== this.#lastUnwanted) this.link.cancel((this.#lastUnwanted = replyTo), true);
  }

  /** Gives the credit at the head of the ring to its stream, and returns the frame's size in bytes. */
  #readCredit(): number {
    const { inFlight, owner } = this.endpoint.runtime;
    const at = this.#take();
    if (at < 0) return 0;
    const [length, request] = [inFlight.words[at + LENGTH], inFlight.words[at + REPLY_TO]];
    const count = inFlight.tryRead(at, owner.revive)?.message as number;
    inFlight.release(at);
    if (Number.isInteger(count) && count > 0) this.awaited.get(request)?.grant(count);
    return length;
  }

  /** Without a reason, or with one that cannot be read here, a signal gets the usual AbortError. */
  #reasonFrom(packed: Packed | undefined): unknown {
    try {
      return packed && unpack(packed, this.endpoint.runtime.owner.revive);
    } catch {
      return undefined;
    }
  }

  #applyLosses(): void {
    while (this.#losses.length > 0 && !precedes(this.link.reader!.sequence, this.#losses[0].after)) {
      const loss = this.#losses.shift()!;
      this.#fail(loss, (request) => loss.final || request.isBefore(loss.taken));
    }
  }

  #fail(loss: Loss, chosen: (request: Request) => boolean): void {
    for (const request of this.openRequests()) {
      if (chosen(request)) request.lost(loss.ending, request.isBefore(loss.taken));
    }
  }
}
