// Another name server, for the length of one session. Routes the session's records to tunnels and pipes, and matches
// answers to questions.
import { AgentError } from '../base/errors.js';
import { type Deferred, deferred, ignore } from '../base/promises.js';
import { distrusted } from '../codec/agent-ref.js';
import { malformed } from '../codec/refusal.js';
import type { Revive } from '../codec/serializer.js';
import { fromBytes, toBytes } from '../codec/serializers.js';
import type { AddressEntry } from '../wiring/address-table.js';
import type { Pipe } from './pipe.js';
import { type EndCause, Session, type SessionParts } from './session.js';
import { WIRE_LIMITS } from './transcode.js';
import { checkedMessage, CONTROL, type Message, type Question, REASON, type TunnelMessage } from './wire.js';

/** Ids of sessions, tunnels, pipes and questions have four bytes on the wire, and wrap around to 1. */
export const LAST_ID = 2 ** 32 - 1;
export const idAfter = (id: number): number => (id % LAST_ID) + 1;

/** One side of a client's connection to an address in another process. It has a pipe for each binder there. */
export interface Tunnel {
  /** The address at which its local endpoints are wired. */
  readonly entry: AddressEntry;
  /** Sends the state of the local endpoints, if it has changed since it was last sent. */
  sendStatus(): void;
  receive(message: TunnelMessage): void;
  /** Called when the session has ended. */
  abandon(): void;
}

export interface PeerParts extends Omit<SessionParts, 'onRecord' | 'onEnd'> {
  server: string;
  /** Whether the peer may control this process's agents: the `remoteControl` option. */
  trusted: boolean;
  /** The id before the first. Tests set it near the wrap-around. */
  lastId?: number;
  revive: Revive;
  answer(question: Question, peer: Peer): unknown;
  /** `wasInUse`: the end cut off a pipe or a question. */
  onEnd(wasInUse: boolean, cause: EndCause): void;
}

export class Peer {
  readonly server: string;
  readonly initiator: boolean;
  readonly trusted: boolean;
  readonly session: Session;
  /** Changed only by `addTunnel` and `removeTunnel`, which keep the index by address in step. */
  readonly tunnels = new Map<number, Tunnel>();
  readonly pipes = new Map<number, Pipe>();
  /** For how many ticks the session has had no tunnel and no open question. */
  idleTicks = 0;
  readonly #parts: PeerParts;
  readonly #tunnelsByEntry = new Map<AddressEntry, Set<Tunnel>>();
  readonly #questions = new Map<number, Deferred<unknown>>();
  #lastId: number;

  constructor(parts: PeerParts) {
    ({ server: this.server, initiator: this.initiator, trusted: this.trusted } = parts);
    this.#parts = parts;
    this.#lastId = parts.lastId ?? 0;
    this.session = new Session({ ...parts, onRecord: this.#onRecord, onEnd: this.#onEnd });
  }

  nextId(): number {
    let id = idAfter(this.#lastId);
    while (this.tunnels.has(id) || this.pipes.has(id) || this.#questions.has(id)) id = idAfter(id);
    return (this.#lastId = id);
  }

  addTunnel(id: number, tunnel: Tunnel): void {
    this.tunnels.set(id, tunnel);
    this.#tunnelsByEntry.set(tunnel.entry, (this.#tunnelsByEntry.get(tunnel.entry) ?? new Set()).add(tunnel));
  }

  removeTunnel(id: number): void {
    const tunnel = this.tunnels.get(id);
    if (!tunnel) return;
    this.tunnels.delete(id);
    const sharing = this.#tunnelsByEntry.get(tunnel.entry)!;
    if (sharing.delete(tunnel) && sharing.size === 0) this.#tunnelsByEntry.delete(tunnel.entry);
  }

  /** Resolves when the peer knows the present state of the endpoints at `entry`, or the session has ended. */
  async propagate(entry: AddressEntry): Promise<void> {
    const tunnels = this.#tunnelsByEntry.get(entry);
    if (!tunnels) return;
    for (const tunnel of tunnels) tunnel.sendStatus();
    await this.ask({ type: 'ping' }).catch(ignore);
  }

  send(message: Message): void {
    const bytes = toBytes('superjson', message, WIRE_LIMITS);
    const out = this.session.write(CONTROL, [], bytes.length);
    out.length += bytes.copy(out.bytes, out.length);
  }

  /** Fails with `AGENT_DIED` if the session ends first. */
  async ask(question: Question): Promise<unknown> {
    if (this.session.ended) throw this.#unreachable();
    const [id, answer] = [this.nextId(), deferred<unknown>()];
    this.send({ type: 'ask', id, question });
    this.#questions.set(id, answer);
    this.idleTicks = 0;
    return answer.promise;
  }

  tick(): void {
    this.idleTicks = this.tunnels.size + this.#questions.size > 0 ? 0 : this.idleTicks + 1;
    for (const tunnel of this.tunnels.values()) tunnel.sendStatus();
    this.session.tick();
  }

  #unreachable(): AgentError {
    return new AgentError('AGENT_DIED', `The process of name server ${this.server} has ended or cannot be reached`);
  }

  readonly #onRecord = (type: number, bytes: Buffer, start: number, end: number): void => {
    if (type !== CONTROL) {
      if (end - start < 4) malformed('a record is cut short');
      if (type === REASON && end - start >= 8) start += 4;
      // A pipe may have ended here while the other side was still sending.
      return this.pipes.get(bytes.readUInt32LE(start))?.receive(type, bytes, start + 4, end);
    }
    const revive: Revive = (ref) => this.#parts.revive(this.trusted ? ref : distrusted(ref));
    const message = checkedMessage(fromBytes('superjson', bytes.subarray(start, end), revive));
    if (message.type === 'ask') void this.#answer(message.id, message.question);
    else if (message.type !== 'answer') this.tunnels.get(message.tunnel)?.receive(message);
    else {
      this.#questions.get(message.id)?.[message.failed ? 'reject' : 'resolve'](message.value);
      this.#questions.delete(message.id);
    }
  };

  async #answer(id: number, question: Question): Promise<void> {
    try {
      this.send({ type: 'answer', id, failed: false, value: await this.#parts.answer(question, this) });
    } catch (error) {
      this.send({ type: 'answer', id, failed: true, value: error });
    }
  }

  readonly #onEnd = (cause: EndCause): void => {
    this.#parts.onEnd(this.pipes.size > 0 || (cause !== 'remote' && this.#questions.size > 0), cause);
    for (const tunnel of this.tunnels.values()) tunnel.abandon();
    this.tunnels.clear();
    this.#tunnelsByEntry.clear();
    for (const { reject } of this.#questions.values()) reject(this.#unreachable());
    this.#questions.clear();
  };
}
