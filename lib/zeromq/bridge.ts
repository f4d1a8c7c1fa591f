import { summarize } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { type Envelope, MUST_DELIVER } from '../link/frame.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import { KINDS } from '../messaging/kinds.js';
import type { DeadLetterReason, Ending } from '../messaging/protocol.js';
import { whenSent } from '../messaging/sending.js';
import { DEFAULT_LINGER_MS } from '../messaging/settings.js';
import { now } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import { localRuntime } from '../wiring/local-runtime.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import { decoded } from './frames.js';
import { LocalPeers } from './local-peers.js';
import type { Socket } from './socket.js';

/** The longest that `connect` and `subscribe` wait to hear from the other side. */
export const PEER_TIMEOUT_MS = 2000;
/** A peer that takes nothing for this long loses what waits for it, if it holds up others. */
export const STUCK_PEER_MS = 5000;
/** What ZeroMQ holds after a close cannot be taken back, and keeps the process alive. */
const MAX_FLUSH_MS = 10_000;
/** How long a closing receiver goes on reporting what comes in, should it never stop. */
const MAX_DRAIN_MS = 500;
/** ZeroMQ tells of a disconnection before it takes that peer out of the rotation, and does not say when it has. */
const PEER_REMOVAL_MS = 25;

/** What a bridge does for one kind of endpoint. */
export interface Relay {
  /** The twin's: takes what the agent sends. */
  behavior?: Behavior;
  /** Takes a message from the socket. The next one waits for it. */
  incoming?(frames: Buffer[]): Promise<unknown> | void;
  /** Resolves when a connection that has shaken hands misses nothing. */
  ready?(): Promise<void>;
  /** Messages that wait for the socket outside the twin's turns. */
  unsent?(): number;
  /** Whether a publication would come to this socket. */
  wants?(frame: Buffer): boolean;
  /** A publisher has been subscribed to this token. Returns whether it is one that this socket waits for. */
  confirmed?(token: string): boolean;
}

/** Joins one endpoint to one socket, through a twin endpoint in this thread that leaves messages encoded. */
export class Bridge {
  readonly endpoint: EndpointRecord;
  readonly socket: Socket;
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

  constructor(endpoint: EndpointRecord, socket: Socket, makeRelay: (bridge: Bridge) => Relay) {
    const { owner, spec, entry, bound } = endpoint;
    const { runtime, owner: own } = localRuntime(owner.nameServer, `socket ${socket.url}`, {
      ...owner.nameServer.settings,
      limits: owner.limits,
    });
    this.endpoint = endpoint;
    this.socket = socket;
    this.#owner = own;
    this.localPeers = LocalPeers.join(socket.url, this);
    const where = bound ? { peer: entry.address } : { addr: entry.address.addr };
    const counterpart = { kind: KINDS[spec.kind].twin, transport: 'inproc', serializer: spec.serializer } as const;
    const rest = { alias: undefined, flowControl: {}, topics: [], encoded: true };
    this.counterpart = runtime.create({ ...where, ...counterpart, ...rest }, runtime.mailbox(1), spec.kind);
    this.relay = makeRelay(this);
    this.counterpart.behavior = this.relay.behavior ?? {};
    this.#wired = runtime.open(this.counterpart);
    this.ended = this.#wired.catch(ignore).then(() => this.#closeWithEndpoint());
  }

  /** Resolves when the twin is wired and, after a connect, the other side is there or known not to be. */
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

  /** Makes a closed endpoint give up on its messages within `ms`. */
  limitLinger(ms: number): void {
    this.#deadline = Math.min(this.#deadline, now() + ms);
    this.socket.notify();
  }

  /** The milliseconds until a closed endpoint gives up on its messages. */
  get timeLeft(): number {
    return this.#deadline - now();
  }

  /** For a shutdown that can wait no longer. */
  reportUnflushed(): void {
    if (this.#flushing) this.warn('it closed while a peer was not reading, so its last messages may be lost');
    this.#flushing = false;
  }

  /** Gives the socket a message. `receivers` is how many sockets of this process it will reach, if not one peer. */
  async write(frames: Buffer[], wanted?: () => boolean, receivers?: number): Promise<boolean> {
    if (!(await this.socket.send(frames, wanted))) return false;
    this.#written = true;
    const localCount = this.localPeers.peersOf(this).length;
    this.localPeers.count(receivers ?? (localCount > 0 && localCount >= this.socket.peers ? 1 : 0));
    return true;
  }

  /** Gives the agent a message. If it has to wait for room, the result resolves when it has had it. */
  deliver(payload: Buffer, envelope?: Envelope): Promise<void> | undefined {
    const { counterpart } = this;
    if (this.#ending) return void this.reportDeadLetter(payload, this.#ending);
    try {
      const frame = counterpart.framer.message(MUST_DELIVER, payload, envelope);
      if (counterpart.outbox.offer(frame)) return undefined;
      return whenSent(counterpart, counterpart.outbox, frame).catch(() =>
        this.reportDeadLetter(payload, this.#ending ?? 'closed'),
      );
    } catch (error) {
      return void this.refuse(payload, summarize(error));
    }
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
    const { endpoint, socket, counterpart, localPeers } = this;
    const { ending, linger } = await endpoint.closing;
    this.#ending = ending;
    // At once, so that the file is gone when `close` resolves.
    socket.removeFiles();
    await endpoint.released;
    // As between threads, `linger` is the wait for a receiver: one that is there is given a moment in any case.
    this.limitLinger(socket.peers > 0 ? Math.max(linger, DEFAULT_LINGER_MS) : linger);
    if (KINDS[endpoint.spec.kind].writes) await this.#flush();
    else await this.#sweep();
    const left = Math.min(this.timeLeft, MAX_FLUSH_MS);
    this.#flushing = this.#written && socket.peers > 0;
    const noticed = this.#noticed();
    const closed = socket.close(this.#flushing ? Math.max(left, 100) : 0);
    this.#reportBacklog();
    void counterpart.runtime.closeAll('closed');
    counterpart.runtime.turns.dispose();
    if (!(await closed)) this.reportUnflushed();
    this.#flushing = false;
    await noticed;
    localPeers.leave(this);
  }

  async #flush(): Promise<void> {
    while (this.#hasBacklog() && this.timeLeft > 0) {
      await this.socket.sleep(this.socket.peers > 0 ? 1 : 20);
    }
  }

  /** Turns what has come for a closed receiver into dead letters, and what is sure to come from this process. */
  async #sweep(): Promise<void> {
    const { localPeers, endpoint, counterpart } = this;
    const pulls = endpoint.spec.kind === 'PULL';
    if (pulls && this.socket.peers > 0) localPeers.closingPullers.add(this);
    const alone = [...localPeers.bridges].every((other) => other === this || other.endpoint.bound !== endpoint.bound);
    const expected = this.received + (alone ? localPeers.inTransit : 0);
    localPeers.count(0);
    counterpart.abandonSends('the endpoint was closed');
    let [seen, done] = [-1, false];
    const swept = (): boolean => {
      done = seen === (seen = this.received) && seen >= expected;
      // With several pullers there is no telling whose the messages on their way are, so it waits for all.
      return done && !(localPeers.closingPullers.has(this) && localPeers.inTransit > 0);
    };
    await pollUntil(swept, MAX_DRAIN_MS);
    if (!done && pulls) this.warn('it closed while messages were on their way, which may be lost');
    if (alone) localPeers.count(-Infinity);
  }

  /** Call just before the socket closes. Resolves when the pushers that wait for it have seen it go. */
  async #noticed(): Promise<void> {
    if (!this.localPeers.closingPullers.has(this)) return;
    const waits = this.localPeers.peersOf(this).map(async ({ socket }) => {
      const before = socket.peers;
      await socket.waitFor(() => socket.peers < Math.max(before, 1), MAX_DRAIN_MS);
      if (socket.peers > 0) await socket.sleep(PEER_REMOVAL_MS);
    });
    await Promise.all(waits);
  }

  #reportBacklog(): void {
    const { owner } = this.endpoint;
    const sides = [...this.#owner.sides.values()].filter(({ ring }) => ring);
    // The message in hand is older than these, and its turn reports it when the socket has closed.
    if (sides.every(({ ring }) => ring!.waiting === 0)) return;
    for (const side of sides) side.skipDeadLetters = true;
    setImmediate(() => sides.forEach((side) => side.deadLetterWaiting(owner, 'expired')));
  }
}
