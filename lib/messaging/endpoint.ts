// One bound or connected socket. It encodes what it sends as its peers need it, and hands frames to them in rotation.
// What its kind does with a call or a message is its `Behavior`, from lib/patterns.
import { AgentError, quote, summarize } from '../base/errors.js';
import type { Serializer, WriteOptions } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { type Envelope, FAILED, type Frame, REPLY, retainFrame, UNTRUSTED } from '../link/frame.js';
import type { Mailbox } from '../turns/mailbox.js';
import type { Turn } from '../turns/turn.js';
import type { InternalAddress } from './address.js';
import type { Connection, Delivery } from './connection.js';
import { Outbox, type Route, type Sender } from './outbox.js';
import type { Ending, EndpointSpec } from './protocol.js';
import type { MessagingRuntime } from './runtime.js';
import { DEFAULT_LIMITS, FAILURE_BYTES } from './settings.js';
import type { Subscriptions } from './subscriptions.js';

const NO_ENVELOPE: Envelope = {};

const isRemote = ({ peer }: Connection): boolean => peer.remote;

/** Rewords a size error when the limit that was passed is the NATS server's. */
function citeNatsLimit(error: AgentError): AgentError {
  const message = error.message.replace('limits.messageBytes', "the NATS server's max_payload");
  return message === error.message ? error : new AgentError(error.code, message);
}

/** What an endpoint of one kind does. A call that its behavior lacks is refused. */
export interface Behavior {
  send?(message: unknown, options: unknown): Promise<void>;
  recv?(options: unknown): Promise<unknown>;
  sendRecv?(message: unknown, options: unknown): Promise<unknown>;
  /** Returns the topics that were given. */
  subscribe?(handlers: unknown): string[];
  /** Returns the topics that were held. */
  unsubscribe?(topics: unknown): string[];
  topics?(): string[];
  /** A publisher's subscribers. The endpoint's connections keep them up to date. */
  readonly subscriptions?: Subscriptions<Connection>;
  /** Gives a message its turn. Never throws. */
  receive?(delivery: Delivery, connection: Connection): Turn;
  /** Set if `receive` gives the tracer its turns itself, since they may begin later. */
  readonly tracesItself?: boolean;
  /** A reply came for a request that had ended. */
  lateReply?(connection: Connection): void;
  /** Nobody is left to send to. */
  noPeersLeft?(ending: Ending | undefined): void;
  /** Ends the requests that wait for a reply. */
  abandon?(error: AgentError): void;
}

export class Endpoint implements Route {
  readonly runtime: MessagingRuntime;
  readonly spec: EndpointSpec;
  readonly mailbox: Mailbox;
  /** How its handlers are named in error reports. */
  readonly source: string;
  /** How error messages about the endpoint begin. */
  readonly title: string;
  behavior: Behavior = {};
  /** Replaced, never changed, so that it can be walked while peers come and go. */
  connections: Connection[] = [];
  /** For frames that any peer may take: pushed messages and requests. */
  readonly outbox = new Outbox(this, this);
  /** Absent until the name server has answered. */
  address: InternalAddress | undefined;
  /** A closed endpoint reads no more and takes no new sends, though what it has accepted may still be leaving. */
  closed = false;
  readonly #messageOptions: WriteOptions;
  readonly #replyOptions: WriteOptions;
  #serializer: Serializer | undefined;
  #nextPeer = 0;

  constructor(runtime: MessagingRuntime, spec: EndpointSpec, mailbox: Mailbox, label?: string) {
    this.runtime = runtime;
    this.spec = spec;
    this.mailbox = mailbox;
    const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
    this.source = label ?? `${spec.kind} handler${alias}`;
    this.title = `${runtime.title}: ${label ?? spec.kind + alias}`;
    const { depth, messageBytes } = runtime.settings.limits;
    this.#messageOptions = { root: 'message', depth, maxBytes: messageBytes };
    this.#replyOptions = { ...this.#messageOptions, root: 'result' };
  }

  /** Sends and replies that have not left yet. */
  get unsent(): number {
    return this.connections.reduce((sum, { outbox }) => sum + outbox.size, this.outbox.size);
  }

  /** Whether some peer reads, or will again. */
  get hasPeer(): boolean {
    return this.connections.some((connection) => connection.accepting);
  }

  /** `to` are the peers that may get the frame. Those in other processes need another serializer and size limit. */
  encode(
    flags: number,
    value: unknown,
    envelope = NO_ENVELOPE,
    options = this.#messageOptions,
    to = this.connections,
  ): Frame {
    const { tracer, settings } = this.runtime;
    const { serializer: name, encoded } = this.spec;
    const local = (this.#serializer ??= encoded ? { ...serializer('raw'), name } : serializer(name));
    if (tracer && !(flags & REPLY)) envelope = { ...envelope, context: tracer.capture() };
    const maxBytes = settings.remoteMessageBytes;
    // With no peer yet, the frame waits for one that may turn out to be remote, unless the caller chose the receivers.
    const mayGoRemote = maxBytes && (to.length > 0 ? to.some(isRemote) : to === this.connections);
    if (!mayGoRemote) return this.#encodeAs(local, flags, value, options, envelope);
    const format = name === 'structured' ? serializer('superjson') : local;
    const remoteOptions = maxBytes < options.maxBytes ? { ...options, maxBytes } : options;
    let remote: Frame | AgentError;
    try {
      remote = this.#encodeAs(format, flags, value, remoteOptions, envelope);
      if (to.length > 0 && to.every(isRemote)) return remote;
      remote = retainFrame(remote);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      remote = remoteOptions === options ? error : citeNatsLimit(error);
      if (to.length > 0) throw remote;
    }
    const { words, length, attachments, transfer } = this.#encodeAs(local, flags, value, options, envelope);
    return { words, length, attachments, transfer, remote };
  }

  encodeReply(value: unknown, envelope: Envelope | undefined, to: Connection, flags = 0): Frame {
    if (value === undefined && this.spec.serializer === 'raw') value = new Uint8Array();
    return this.encode(REPLY | flags, value, envelope, this.#replyOptions, to.asList);
  }

  /** Ignores the endpoint's serializer and limits, so that errors cross whole. One that cannot is replaced by why. */
  encodeFailure(failure: unknown): Frame {
    const options = { root: 'error', depth: DEFAULT_LIMITS.depth, maxBytes: FAILURE_BYTES };
    try {
      return this.runtime.encoder.encode(REPLY | FAILED, failure, serializer('structured'), options, NO_ENVELOPE);
    } catch (error) {
      const reason = `${this.title}: failed with ${summarize(failure).slice(0, 1000)}, but ${summarize(error)}`;
      return this.encodeFailure(new AgentError(error instanceof AgentError ? error.code : 'UNSERIALIZABLE', reason));
    }
  }

  write(frame: Frame, sender: Sender | undefined): boolean {
    const { connections } = this;
    if (connections.length === 1) {
      const [only] = connections;
      return only.tryWrite(frame, sender) || only.overflow(frame, sender);
    }
    // A peer that is restarting is given work only if no other is there to take it.
    const presence = connections.some(({ peer }) => peer.presence === 'here') ? 'here' : 'away';
    return (
      this.#roundRobin((connection) => connection.peer.presence === presence && connection.tryWrite(frame, sender)) ||
      this.#roundRobin((connection) => connection.peer.presence === presence && connection.overflow(frame, sender))
    );
  }

  waitForRoom(): void {
    for (const connection of this.connections) connection.waitForRoom();
    this.backlogChanged();
  }

  /** With several peers, a waiting frame counts in the backlog of none of them. */
  backlogChanged(): void {
    if (this.connections.length === 1) this.connections[0].backlogChanged();
  }

  whyBlocked(): string {
    return this.connections.map((connection) => connection.whyBlocked()).join(' and ') || 'no receiver is connected';
  }

  peersChanged(ending?: Ending): void {
    // A peer may have become the only one, or ceased to be.
    if (this.connections.length <= 2) for (const connection of this.connections) connection.backlogChanged();
    if (this.address && !this.hasPeer) this.behavior.noPeersLeft?.(ending);
  }

  abandonRequests(why: string): void {
    this.behavior.abandon?.(new AgentError('CLOSED', `${this.title}: no reply will come, because ${why}`));
  }

  /** Fails the sends that still wait for room. */
  abandonSends(why: string): void {
    if (this.unsent === 0) return;
    const error = new AgentError('CLOSED', `${this.title}: a message was not sent: ${why} while ${this.whyBlocked()}`);
    for (const { outbox } of [this, ...this.connections]) outbox.clear((sender) => sender.failed(error));
  }

  #encodeAs(format: Serializer, flags: number, value: unknown, options: WriteOptions, envelope: Envelope): Frame {
    // What a gateway read from a socket may be anyone's.
    if (this.spec.encoded) flags |= UNTRUSTED;
    const leavesProcess = this.spec.transport !== 'inproc';
    if (leavesProcess && envelope.transfer) envelope = { ...envelope, transfer: undefined };
    try {
      const frame = this.runtime.encoder.encode(flags, value, format, options, envelope);
      if (!leavesProcess || !frame.attachments) return frame;
      throw new AgentError('UNSERIALIZABLE', `${quote(frame.attachments[0])} cannot leave the process; send its data`);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      throw new AgentError(error.code, `${this.title}: ${error.message}`, 'cause' in error ? error : undefined);
    }
  }

  #roundRobin(takes: (connection: Connection) => boolean): boolean {
    const { connections } = this;
    for (let tried = 0; tried < connections.length; tried++) {
      const index = (this.#nextPeer + tried) % connections.length;
      if (!takes(connections[index])) continue;
      this.#nextPeer = index + 1;
      return true;
    }
    return false;
  }
}
