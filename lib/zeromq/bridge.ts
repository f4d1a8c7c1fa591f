// Joins one endpoint to one ZeroMQ socket. The endpoint is wired, as to any peer, to a counterpart of the opposite kind
// in the name server's thread, which leaves messages encoded. A relay moves them between that and the socket.
import { summarize } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { setImmediate } from '../base/timers.js';
import { type Envelope, MUST_DELIVER } from '../link/frame.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import { KINDS } from '../messaging/kinds.js';
import type { DeadLetterReason, Ending } from '../messaging/protocol.js';
import { DEFAULT_LINGER_MS } from '../messaging/settings.js';
import { now } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import { localRuntime } from '../wiring/local-runtime.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import { decoded } from './frames.js';
import { LocalPeers } from './local-peers.js';
import type { Socket } from './socket.js';

/** The longest that `connect` and `subscribe` wait for the other side. */
export const PEER_TIMEOUT_MS = 2000;
/** A peer that takes nothing for this long loses the messages that wait for it, if it holds up others. */
export const STUCK_PEER_MS = 5000;
/** The longest linger of a closed socket. What ZeroMQ then holds cannot be taken back, and keeps the process alive. */
const MAX_FLUSH_MS = 10_000;
/** The limit on each wait of a closing receiver, in case messages never stop coming. */
const MAX_DRAIN_MS = 500;
/** ZeroMQ reports a disconnection before it takes that peer out of its round-robin, and does not say when it has. */
const PEER_REMOVAL_MS = 25;

/** What a bridge does for one kind of endpoint. */
export interface Relay {
  /** The counterpart's behaviour: takes what the agent sends. */
  behavior?: Behavior;
  /** Takes a message from the socket. The next one waits for it. */
  incoming?(frames: Buffer[]): Promise<unknown> | void;
  /** Called after the handshake. Resolves when no message on the connection can be missed any more. */
  ready?(): Promise<void>;
  /** How many messages wait for the socket outside the counterpart's turns. */
  unsent?(): number;
  /** Whether a publication would come to this socket. */
  wants?(frame: Buffer): boolean;
  /** Called when a publisher has received a subscription token. Returns whether this socket waits for that one. */
  confirmed?(token: string): boolean;
}

export class Bridge {
  readonly localPeers: LocalPeers;
  readonly counterpart: Endpoint;
  readonly relay: Relay;
  /** Resolves when the socket is gone. */
  readonly ended: Promise<void>;
  /** Messages read from the socket. */
  received = 0;
  readonly #owner: OwnerRecord;
  readonly #wired: Promise<void>;
  #ending: Ending | undefined;
  #deadline = Infinity;
  #written = false;
  #flushing = false;

  constructor(
    readonly endpoint: EndpointRecord,
    readonly socket: Socket,
    makeRelay: (bridge: Bridge) => Relay,
  ) {
    const { owner, spec, entry, bound } = endpoint;
    const settings = { ...owner.nameServer.settings, limits: owner.limits };
    const { runtime, owner: counterpartOwner } = localRuntime(owner.nameServer, `socket ${socket.url}`, settings);
    this.#owner = counterpartOwner;
    this.localPeers = LocalPeers.join(socket.url, this);
    const where = bound ? { peer: entry.address } : { addr: entry.address.addr };
    const counterpart = { ...where, kind: KINDS[spec.kind].counterpart, serializer: spec.serializer, encoded: true };
    this.counterpart = runtime.create(counterpart, runtime.mailbox(1), spec.kind);
    this.relay = makeRelay(this);
    this.counterpart.behavior = this.relay.behavior ?? {};
    this.#wired = runtime.open(this.counterpart);
    this.ended = this.#wired.catch(ignore).then(() => this.#closeWithEndpoint());
  }

  /** The open sockets of this process at the other end of this one's address. */
  get peersHere(): Bridge[] {
    const { bound } = this.endpoint;
    return [...this.localPeers.bridges].filter(({ endpoint, socket }) => endpoint.bound !== bound && !socket.closed);
  }

  /** Resolves when the counterpart is wired and, after a connect, the other side is there or known not to be. */
  async open(): Promise<void> {
    const { endpoint, socket, counterpart, relay } = this;
    await this.#wired;
    const read = (): void => void (relay.incoming && socket.read((frames) => this.#incoming(frames)));
    // What comes in is no part of the trace in which the socket was opened.
    if (counterpart.runtime.tracer) counterpart.runtime.tracer.run(undefined, read);
    else read();
    if (endpoint.bound) return;
    socket.onHandshakeFailure = () => {
      this.warn(`what listens there is no ZeroMQ ${endpoint.spec.peer!.kind} socket, or hung up at once`);
    };
    await socket.waitFor(() => socket.peers > 0 || socket.refused, PEER_TIMEOUT_MS);
    if (socket.peers > 0) await relay.ready?.();
  }

  /** Whether messages are on their way; with `exact`, those behind a peer that has stalled do not count. */
  busy(exact: boolean): boolean {
    const { socket, localPeers } = this;
    if (socket.closed) return false;
    if (localPeers.inTransit > 0 && localPeers.progressing) return true;
    return (
      this.#hasBacklog() &&
      (socket.peers > 0 || !this.counterpart.mailbox.active) &&
      (!exact || !socket.full || localPeers.progressing)
    );
  }

  /** Makes a closed endpoint give up on its unsent messages within `ms`. */
  limitLinger(ms: number): void {
    this.#deadline = Math.min(this.#deadline, now() + ms);
    this.socket.notify();
  }

  /** The milliseconds until a closed endpoint gives up on its messages. */
  get timeLeft(): number {
    return this.#deadline - now();
  }

  /** Warns, once, if the socket has closed with messages that ZeroMQ may not have sent. */
  reportUnflushed(): void {
    if (this.#flushing) this.warn('it closed while a peer was not reading, so its last messages may be lost');
    this.#flushing = false;
  }

  /** Gives the socket a message. `receivers` is how many sockets of this process it will reach, if not one peer. */
  async write(frames: Buffer[], wanted?: () => boolean, receivers?: number): Promise<boolean> {
    if (!(await this.socket.send(frames, wanted))) return false;
    this.#written = true;
    const localCount = this.peersHere.length;
    this.localPeers.count(receivers ?? (localCount > 0 && localCount >= this.socket.peers ? 1 : 0));
    return true;
  }

  /** Gives the agent a message. Returns a promise only if that has to wait for room. */
  deliver(payload: Buffer, envelope?: Envelope): Promise<void> | undefined {
    const { counterpart } = this;
    if (this.#ending) return void this.reportDeadLetter(payload, this.#ending);
    try {
      const frame = counterpart.encode(MUST_DELIVER, payload, envelope);
      if (counterpart.outbox.offer(frame)) return undefined;
      return counterpart.outbox.whenSent(frame).catch(() => this.reportDeadLetter(payload, this.#ending ?? 'closed'));
    } catch (error) {
      return void this.refuse(payload, summarize(error));
    }
  }

  /** The one frame of a message. A message with any other number of frames is refused. */
  onlyFrame(frames: Buffer[]): Buffer | undefined {
    if (frames.length === 1) return frames[0];
    return void this.refuse(frames, `it has ${frames.length} frames, and one is expected`);
  }

  /** Reports a message that cannot be given to the agent. */
  refuse(bytes: Buffer | Buffer[], why: string): void {
    this.warn(`a message was refused: ${why}`);
    this.endpoint.owner.reportDeadLetter(bytes, 'unreadable');
  }

  reportDeadLetter(payload: Buffer, reason: DeadLetterReason): void {
    const { owner, spec } = this.endpoint;
    try {
      owner.reportDeadLetter(decoded(payload, spec.serializer, owner.nameServer.revive), reason);
    } catch {
      owner.reportDeadLetter(payload, 'unreadable');
    }
  }

  warn(problem: string): void {
    const { owner, spec } = this.endpoint;
    owner.nameServer.reporter.logAbout(owner.name, 'warning', `${spec.kind} at ${this.socket.url}: ${problem}`);
  }

  #incoming(frames: Buffer[]): Promise<unknown> | void {
    this.received++;
    if (this.endpoint.spec.kind !== 'PUB') this.localPeers.count(-1);
    return this.relay.incoming!(frames);
  }

  #hasBacklog(): boolean {
    const { runtime, mailbox } = this.counterpart;
    runtime.pollConnections();
    return mailbox.ready || mailbox.active > 0 || !!this.relay.unsent?.();
  }

  async #closeWithEndpoint(): Promise<void> {
    const { endpoint, socket } = this;
    const { ending, linger } = await endpoint.closing;
    this.#ending = ending;
    // At once, so that the file is gone when `close` resolves.
    socket.removeFiles();
    await endpoint.released;
    // As between threads, `linger` is the wait for a receiver to appear. One that is there gets a moment in any case.
    this.limitLinger(socket.peers > 0 ? Math.max(linger, DEFAULT_LINGER_MS) : linger);
    await (KINDS[endpoint.spec.kind].writes ? this.#closeSender() : this.#closeReceiver());
    this.localPeers.leave(this);
  }

  async #closeSender(): Promise<void> {
    const { socket } = this;
    while (this.#hasBacklog() && this.timeLeft > 0) await socket.sleep(socket.peers > 0 ? 1 : 20);
    this.#flushing = this.#written && socket.peers > 0;
    const linger = this.#flushing ? Math.max(Math.min(this.timeLeft, MAX_FLUSH_MS), 100) : 0;
    if (!(await this.#closeSocket(linger))) this.reportUnflushed();
    this.#flushing = false;
  }

  /**
   * Turns what has arrived, and what is sure to come from this process, into dead letters. The pushers in this process
   * pause meanwhile, and go on only when they have seen the socket close: until then ZeroMQ would deal it messages.
   */
  async #closeReceiver(): Promise<void> {
    const { localPeers, endpoint } = this;
    const pulls = endpoint.spec.kind === 'PULL';
    const pausesPushers = pulls && this.socket.peers > 0;
    if (pausesPushers) localPeers.closingPullers.add(this);
    const alone = [...localPeers.bridges].every((other) => other === this || other.endpoint.bound !== endpoint.bound);
    const expected = this.received + (alone ? localPeers.inTransit : 0);
    localPeers.count(0);
    this.counterpart.abandonSends('the endpoint was closed');
    let [seen, done] = [-1, false];
    await pollUntil(() => {
      done = seen === (seen = this.received) && seen >= expected;
      // With several pullers there is no telling whose the messages in transit are, so it waits for all of them.
      return done && !(pausesPushers && localPeers.inTransit > 0);
    }, MAX_DRAIN_MS);
    if (!done && pulls) this.warn('it closed while messages were on their way, which may be lost');
    if (alone) localPeers.count(-Infinity);
    const pushers = (pausesPushers ? this.peersHere : []).map(async ({ socket }) => {
      const before = socket.peers;
      await socket.waitFor(() => socket.peers < Math.max(before, 1), MAX_DRAIN_MS);
      if (socket.peers > 0) await socket.sleep(PEER_REMOVAL_MS);
    });
    await Promise.all([this.#closeSocket(0), ...pushers]);
  }

  /** Closes the socket and the counterpart, and reports what the agent sent that never reached the socket. */
  #closeSocket(linger: number): Promise<boolean> {
    const closed = this.socket.close(linger);
    const sides = [...this.#owner.sides.values()].filter(({ ring }) => ring);
    if (sides.some(({ ring }) => ring!.waiting > 0)) {
      for (const side of sides) side.skipDeadLetters = true;
      // Deferred to keep the order: the message that a turn is still sending is older, and is reported first.
      setImmediate(() => sides.forEach((side) => side.deadLetterWaiting(this.endpoint.owner, 'expired')));
    }
    void this.counterpart.runtime.closeAll('closed');
    this.counterpart.runtime.turns.dispose();
    return closed;
  }
}
