import { AgentError, quote, summarize } from '../base/errors.js';
import type { Serializer, WriteOptions } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { type Envelope, FAILED, type Frame, keep, REPLY, UNTRUSTED } from '../link/frame.js';
import type { Location } from './address.js';
import type { Connection, Delivery } from './connection.js';
import type { Mailbox } from './mailbox.js';
import { Outbox, type Route, type Sender } from './outbox.js';
import type { Ending, EndpointSpec } from './protocol.js';
import { DEFAULT_LIMITS, FAILURE_BYTES } from './settings.js';
import type { Station } from './station.js';
import type { Turn } from './turns.js';

/** What an endpoint of one kind does. A call that its role lacks is refused. */
export interface Role {
  send?(message: unknown, options: unknown): Promise<void>;
  recv?(options: unknown): Promise<unknown>;
  sendRecv?(message: unknown, options: unknown): Promise<unknown>;
  subscribe?(handlers: unknown): void;
  /** Returns the topics that were held. */
  unsubscribe?(topics: unknown): string[];
  topics?(): string[];
  /** Gives a message its turn. Never throws. */
  receive?(delivery: Delivery, connection: Connection): Turn;
  /** A reply came for a request that had ended. */
  lateReply?(connection: Connection): void;
  /** Nobody is left to send to. */
  deserted?(ending: Ending | undefined): void;
  /** Ends the requests that wait for a reply. */
  abandon?(error: AgentError): void;
}

const NO_ENVELOPE: Envelope = {};

const isFar = ({ peer }: Connection): boolean => peer.far;

function blameNats(error: AgentError): AgentError {
  const message = error.message.replace('limits.messageBytes', "the NATS server's max_payload");
  return message === error.message ? error : new AgentError(error.code, message);
}

/** One bound or connected socket. As a route, it deals frames to its peers in rotation. */
export class Endpoint implements Route {
  readonly station: Station;
  readonly spec: EndpointSpec;
  readonly mailbox: Mailbox;
  /** How its handlers are named in error reports. */
  readonly source: string;
  /** How messages about it begin. */
  readonly title: string;
  role: Role = {};
  /** Replaced, never changed, so that it can be walked while peers come and go. */
  connections: Connection[] = [];
  /** For frames that any peer may take: pushed messages and requests. */
  readonly outbox = new Outbox(this, this);
  /** Absent until the name server has answered. */
  address: Location | undefined;
  /** It reads no more and takes no new sends; what it has accepted may still be leaving. */
  closed = false;
  readonly writeOptions: WriteOptions;
  readonly #replyOptions: WriteOptions;
  #serializer: Serializer | undefined;
  #turn = 0;

  constructor(station: Station, spec: EndpointSpec, mailbox: Mailbox, label?: string) {
    this.station = station;
    this.spec = spec;
    this.mailbox = mailbox;
    const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
    this.source = label ?? `${spec.kind} handler${alias}`;
    this.title = `${station.title}: ${label ?? spec.kind + alias}`;
    const { depth, messageBytes } = station.settings.limits;
    this.writeOptions = { root: 'message', depth, maxBytes: messageBytes };
    this.#replyOptions = { ...this.writeOptions, root: 'result' };
  }

  get serializer(): Serializer {
    const { serializer: name, encoded } = this.spec;
    return (this.#serializer ??= encoded ? { ...serializer('raw'), name } : serializer(name));
  }

  /** Sends and replies that have not left yet. */
  get unsent(): number {
    return this.connections.reduce((sum, { outbox }) => sum + outbox.size, this.outbox.size);
  }

  /** Whether some peer reads, or will again. */
  get hasPeer(): boolean {
    return this.connections.some((connection) => connection.accepting);
  }

  /** `to` are the peers that may get it. Those elsewhere in the cluster need another serializer, and have a limit. */
  encode(
    flags: number,
    value: unknown,
    envelope = NO_ENVELOPE,
    options = this.writeOptions,
    to = this.connections,
  ): Frame {
    const { tracer, settings } = this.station;
    if (tracer && !(flags & REPLY)) envelope = { ...envelope, context: tracer.capture() };
    // Without peers, a frame waits for whoever comes, unless it was meant for chosen ones.
    const mayGoFar = settings.farBytes && (to.length > 0 ? to.some(isFar) : to === this.connections);
    if (!mayGoFar) return this.#encode(flags, value, this.serializer, options, envelope);
    const format = this.spec.serializer === 'structured' ? serializer('superjson') : this.serializer;
    const farOptions = settings.farBytes! < options.maxBytes ? { ...options, maxBytes: settings.farBytes! } : options;
    let far: Frame | AgentError;
    try {
      far = this.#encode(flags, value, format, farOptions, envelope);
      if (to.length > 0 && to.every(isFar)) return far;
      far = keep(far);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      far = farOptions === options ? error : blameNats(error);
      if (to.length > 0) throw far;
    }
    const { words, length, attachments, transfer } = this.#encode(flags, value, this.serializer, options, envelope);
    return { words, length, attachments, transfer, far };
  }

  encodeReply(value: unknown, envelope: Envelope | undefined, to: Connection): Frame {
    if (value === undefined && this.spec.serializer === 'raw') value = new Uint8Array();
    return this.encode(REPLY, value, envelope, this.#replyOptions, to.alone);
  }

  /** Errors cross whole, whatever the endpoint's serializer and limits. What cannot cross is replaced by the reason. */
  encodeFailure(failure: unknown): Frame {
    const { encoder } = this.station;
    const options = { root: 'error', depth: DEFAULT_LIMITS.depth, maxBytes: FAILURE_BYTES };
    try {
      return encoder.encode(REPLY | FAILED, failure, serializer('structured'), options, NO_ENVELOPE);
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
      this.#deal((connection) => connection.peer.presence === presence && connection.tryWrite(frame, sender)) ||
      this.#deal((connection) => connection.peer.presence === presence && connection.overflow(frame, sender))
    );
  }

  sleep(): void {
    for (const connection of this.connections) connection.sleep();
  }

  obstacle(): string {
    return this.connections.map((connection) => connection.obstacle()).join(' and ') || 'no receiver is connected';
  }

  peersChanged(ending?: Ending): void {
    if (this.address && !this.hasPeer) this.role.deserted?.(ending);
  }

  /** Fails all that anyone on this side waits for. */
  abandon(why: string): void {
    this.abandonRequests(why);
    this.abandonSends(why);
  }

  abandonRequests(why: string): void {
    this.role.abandon?.(new AgentError('CLOSED', `${this.title}: no reply will come, because ${why}`));
  }

  /** Fails the sends that still wait for room. */
  abandonSends(why: string): void {
    if (this.unsent === 0) return;
    const error = new AgentError('CLOSED', `${this.title}: a message was not sent: ${why} while ${this.obstacle()}`);
    for (const { outbox } of [this, ...this.connections]) outbox.clear((sender) => sender.failed(error));
  }

  #encode(flags: number, value: unknown, format: Serializer, options: WriteOptions, envelope: Envelope): Frame {
    // What a gateway read from a socket may be anyone's.
    if (this.spec.encoded) flags |= UNTRUSTED;
    const leavesProcess = this.spec.transport !== 'inproc';
    if (leavesProcess && envelope.transfer) envelope = { ...envelope, transfer: undefined };
    try {
      const frame = this.station.encoder.encode(flags, value, format, options, envelope);
      if (!leavesProcess || !frame.attachments) return frame;
      throw new AgentError('UNSERIALIZABLE', `${quote(frame.attachments[0])} cannot leave the process; send its data`);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      throw new AgentError(error.code, `${this.title}: ${error.message}`, 'cause' in error ? error : undefined);
    }
  }

  #deal(takes: (connection: Connection) => boolean): boolean {
    const { connections } = this;
    for (let tried = 0; tried < connections.length; tried++) {
      const index = (this.#turn + tried) % connections.length;
      if (!takes(connections[index])) continue;
      this.#turn = index + 1;
      return true;
    }
    return false;
  }
}
