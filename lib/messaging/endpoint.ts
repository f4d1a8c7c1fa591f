import { AgentError, quote } from '../base/errors.js';
import type { Frame } from '../link/frame.js';
import type { Mailbox } from '../turns/mailbox.js';
import type { Turn } from '../turns/turn.js';
import type { InternalAddress } from './address.js';
import type { Connection, Delivery } from './connection.js';
import { Framer } from './framer.js';
import { Outbox, type Route, type Sender } from './outbox.js';
import type { Ending, EndpointSpec } from './protocol.js';
import type { MessagingRuntime } from './runtime.js';
import type { Subscriptions } from './subscriptions.js';

/** What an endpoint of one kind does. A call that its role lacks is refused. */
export interface Behavior {
  send?(message: unknown, options: unknown): Promise<void>;
  recv?(options: unknown): Promise<unknown>;
  sendRecv?(message: unknown, options: unknown): Promise<unknown>;
  /** Returns the topics that were given. */
  subscribe?(handlers: unknown): string[];
  /** Returns the topics that were held. */
  unsubscribe?(topics: unknown): string[];
  topics?(): string[];
  /** A publisher's; its connections keep it up to date. */
  readonly subscriptions?: Subscriptions<Connection>;
  /** Gives a message its turn. Never throws. */
  receive?(delivery: Delivery, connection: Connection): Turn;
  /** A reply came for a request that had ended. */
  lateReply?(connection: Connection): void;
  /** Nobody is left to send to. */
  noPeersLeft?(ending: Ending | undefined): void;
  /** Ends the requests that wait for a reply. */
  abandon?(error: AgentError): void;
}

/** One bound or connected socket. As a route, it deals frames to its peers in rotation. */
export class Endpoint implements Route {
  readonly runtime: MessagingRuntime;
  readonly spec: EndpointSpec;
  readonly mailbox: Mailbox;
  /** How its handlers are named in error reports. */
  readonly source: string;
  /** How messages about it begin. */
  readonly title: string;
  behavior: Behavior = {};
  /** Replaced, never changed, so that it can be walked while peers come and go. */
  connections: Connection[] = [];
  /** For frames that any peer may take: pushed messages and requests. */
  readonly outbox = new Outbox(this, this);
  /** Absent until the name server has answered. */
  address: InternalAddress | undefined;
  /** It reads no more and takes no new sends; what it has accepted may still be leaving. */
  closed = false;
  readonly framer: Framer;
  #nextPeer = 0;

  constructor(runtime: MessagingRuntime, spec: EndpointSpec, mailbox: Mailbox, label?: string) {
    this.runtime = runtime;
    this.spec = spec;
    this.mailbox = mailbox;
    const alias = spec.alias === undefined ? '' : ` ${quote(spec.alias)}`;
    this.source = label ?? `${spec.kind} handler${alias}`;
    this.title = `${runtime.title}: ${label ?? spec.kind + alias}`;
    this.framer = new Framer(this);
  }

  /** Sends and replies that have not left yet. */
  get unsent(): number {
    return this.connections.reduce((sum, { outbox }) => sum + outbox.size, this.outbox.size);
  }

  /** Whether a requester still waits for an answer that was suspended. */
  get owesSuspended(): boolean {
    return this.connections.some(({ suspended }) => suspended > 0);
  }

  /** Whether some peer reads, or will again. */
  get hasPeer(): boolean {
    return this.connections.some((connection) => connection.accepting);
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

  /** With several peers, no frame here is owed to any one of them. */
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

  /** Fails all that anyone on this side waits for. */
  abandon(why: string): void {
    this.abandonRequests(why);
    this.abandonSends(why);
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
