import { AgentError } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import { distrusted } from '../codec/agent-ref.js';
import { malformed } from '../codec/refusal.js';
import type { Revive } from '../codec/serializer.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { Pipe } from './pipe.js';
import { type EndCause, Session, type SessionParts } from './session.js';
import { fromBytes, toBytes } from './transcode.js';
import { checkedMessage, CONTROL, idAfter, type Message, type Question, type TunnelMessage } from './wire.js';

/** One side of a client's connection to an address in another process. */
export interface Tunnel {
  serves(endpoint: EndpointRecord): boolean;
  /** Sends whatever the other side does not know yet. */
  sendStatus(): void;
  receive(message: TunnelMessage): void;
  /** The session is over. */
  abandon(): void;
}

export interface PeerParts extends Omit<SessionParts, 'onRecord' | 'onEnd'> {
  server: string;
  /** Whether it may control this process. */
  trusted: boolean;
  /** Ids begin after it. Tests begin near the end. */
  lastId?: number;
  revive: Revive;
  answer(question: Question, peer: Peer): unknown;
  /** `disturbed`: it was carrying something. */
  onEnd(wasInUse: boolean, cause: EndCause): void;
}

/** Another name server, for the length of one session: the tunnels and questions that the caller has there. */
export class Peer {
  readonly server: string;
  readonly initiator: boolean;
  readonly trusted: boolean;
  readonly session: Session;
  readonly tunnels = new Map<number, Tunnel>();
  readonly pipes = new Map<number, Pipe>();
  /** For how many ticks it has carried nothing. */
  idleTicks = 0;
  readonly #parts: PeerParts;
  readonly #questions = new Map<number, Deferred<unknown>>();
  #lastId: number;

  constructor(parts: PeerParts) {
    ({ server: this.server, initiator: this.initiator, trusted: this.trusted } = parts);
    this.#parts = parts;
    this.#lastId = parts.lastId ?? 0;
    this.session = new Session({ ...parts, onRecord: this.#onRecord, onEnd: this.#onEnd });
  }

  nextId(): number {
    const inUse = (id: number): boolean => this.tunnels.has(id) || this.pipes.has(id) || this.#questions.has(id);
    return (this.#lastId = idAfter(this.#lastId, inUse));
  }

  send(message: Message): void {
    const bytes = toBytes('superjson', message);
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
    this.#parts.onEnd(this.pipes.size > 0 || (cause !== 'told' && this.#questions.size > 0), cause);
    for (const tunnel of this.tunnels.values()) tunnel.abandon();
    this.tunnels.clear();
    for (const { reject } of this.#questions.values()) reject(this.#unreachable());
    this.#questions.clear();
  };
}
