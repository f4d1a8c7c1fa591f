// The requesting side of the one request mechanism, which REQ, both channels, service calls and proxy calls share.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError, isError } from '../base/errors.js';
import { inSlices } from '../base/time-slices.js';
import { packThrown } from '../codec/packed.js';
import { type Frame, MORE } from '../link/frame.js';
import type { Deadline } from '../time/deadlines.js';
import type { Connection } from './connection.js';
import type { Behavior, Endpoint } from './endpoint.js';
import type { OutboxEntry, Sender } from './outbox.js';
import type { Ending } from './protocol.js';
import { closePorts } from './references.js';

export interface Outcome {
  resolve(value: unknown): void;
  /** `own` says that the error was made for this request alone, so its stack may be changed. */
  reject(error: unknown, own: boolean): void;
  /** The request has left the outbox. */
  sent?(): void;
  /** Rewords a failure that arose on this side, as opposed to one that the peer sent. */
  translate?(error: AgentError): unknown;
}

const ENDINGS: Record<Ending, string> = {
  closed: 'closed its endpoint',
  stopped: 'was stopped',
  shutdown: 'was shut down',
  killed: 'was killed',
  crashed: 'crashed',
  unreachable: 'became unreachable',
};

/** Settles a promise. An error that arose elsewhere gets the lines that await it added to its stack. */
export class PromiseOutcome implements Outcome {
  constructor(
    readonly resolve: (value: unknown) => void,
    private readonly fail: (error: unknown) => void,
    readonly translate?: Outcome['translate'],
  ) {}

  reject(error: unknown, own: boolean): void {
    if (!own || !isError(error) || !error.stack) return this.fail(error);
    const annotate = (): never => {
      const awaiters = new Error().stack?.split('\n').filter((line) => line.startsWith('    at async ')) ?? [];
      error.stack = [error.stack, ...awaiters].join('\n');
      throw error;
    };
    // V8 lists them only inside a chain of promises that ends at theirs. This way a call that succeeds pays nothing.
    Promise.resolve().then(annotate).then(this.resolve, this.fail);
  }
}

/** A request ends exactly once: by its reply, a failure, its deadline, its signal or the loss of the peer. */
export class Request implements Sender {
  connection: Connection | undefined;
  /** False only while it is known that the peer has not begun on it. */
  started = true;
  /** Whether the peer has a signal or a stream for this request, and so is told why it was withdrawn. */
  tellsReason = false;
  /** Set for a stream. It takes the replies that have more to come. */
  onItem: ((item: unknown) => void) | undefined;
  #sequence = -1;
  /** Its connection's count of frames when it was sent. Unlike `#sequence`, this never wraps. */
  ordinal = 0;
  #waiting: OutboxEntry | undefined;
  #deadline: Deadline | undefined;
  #signals: AbortSignal[] | undefined;
  #ended = false;

  constructor(
    readonly endpoint: Endpoint,
    private readonly outcome: Outcome,
    /** The method called, if it is a call. */
    readonly method?: string,
  ) {}

  /** Whether the peer has taken the request from the ring. While the peer runs, `false` may be out of date at once. */
  get taken(): boolean {
    return !!this.connection && this.isBefore(this.connection.link.writer!.ring.taken);
  }

  /** Whether it was sent before the frame with that number, which must be recent. */
  isBefore(sequence: number): boolean {
    return this.ordinal < this.connection!.ordinalOf(sequence);
  }

  /** Sends the frame, or holds it until there is room. Whatever goes wrong goes to the outcome. */
  start(frame: Frame): void {
    const { endpoint } = this;
    const { runtime, outbox } = endpoint;
    runtime.openRequests++;
    try {
      runtime.checkOpenRequests(endpoint);
      if (outbox.offer(frame, this)) return;
      if (endpoint.address && !endpoint.hasPeer) return this.lost(undefined, false);
      outbox.checkRoom(frame);
      this.#waiting = outbox.hold(frame, this);
    } catch (error) {
      this.failed(error);
    }
  }

  /** Sets or replaces the timeout, counted from now, and adds a signal that aborts the request. */
  setLimits(ms: number | undefined, signal?: AbortSignal): void {
    if (this.#ended) return;
    this.#deadline?.cancel();
    this.#deadline = undefined;
    if (ms !== undefined && ms !== Infinity) {
      this.#deadline = this.endpoint.runtime.deadlines.after(ms, () => this.#expire(ms));
    }
    if (signal) this.abortWith(signal);
  }

  abortWith(signal: AbortSignal): void {
    if (this.#ended) return;
    (this.#signals ??= []).push(signal);
    abortListenersOf(signal).add(this);
  }

  sent(connection: Connection, sequence: number): void {
    this.#waiting = undefined;
    this.connection = connection;
    this.outcome.sent?.();
    if (sequence < 0) return this.dropped();
    this.#sequence = sequence;
    this.ordinal = connection.ordinalOf(sequence);
    connection.requests.set(sequence, this);
    if (connection.peer.restartWaitsForUs) this.lost('crashed', false);
    else this.endpoint.runtime.poller.expect(connection.link);
  }

  answered(value: unknown): void {
    if (this.#end(false)) this.outcome.resolve(value);
  }

  /** A reply with more to come. */
  item(value: unknown): void {
    if (this.onItem) this.onItem(value);
    else if (this.#end(true)) this.outcome.resolve(value);
  }

  /** Lets the peer send `count` more items. */
  grant(count: number): void {
    const { connection } = this;
    if (this.#ended || !connection) return;
    connection.post(this.endpoint.encode(MORE, count, undefined, undefined, connection.asList), this.#sequence);
  }

  /** Tells the peer that nobody wants the answer, but stays open until that comes. */
  abort(reason: unknown): void {
    if (!this.#ended) this.#cancel(reason);
  }

  /** Ends the request without an outcome, if it is certain that the peer will never see it. Returns whether it is. */
  takeBack(): boolean {
    // The number of a request that was taken long ago may look like that of a later frame.
    if (this.taken) return false;
    return (!this.connection || this.connection.link.writer!.takeBack(this.#sequence)) && this.#end(false);
  }

  /** The peer has answered with a failure. */
  answeredWithFailure(error: unknown, started: boolean): void {
    this.started = started;
    if (this.#end(false)) this.outcome.reject(error, true);
  }

  failed(error: unknown): void {
    if (this.#end(true, error)) this.outcome.reject(error, false);
  }

  dropped(): void {
    this.#failWith('QUEUE_FULL', `was dropped by the overflow option, because ${this.endpoint.whyBlocked()}`);
  }

  /** The peer has ended, or without `ending` there is none. `started` says whether it had taken the request. */
  lost(ending: Ending | undefined, started: boolean): void {
    this.started = started;
    if (!ending) {
      return this.#failWith('NO_RESPONDER', 'has nobody to answer it: the other side is closed, dead or absent');
    }
    const died = ['killed', 'crashed', 'unreachable'].includes(ending) || (started && ending !== 'closed');
    const code = died ? 'AGENT_DIED' : started ? 'CLOSED' : 'NO_RESPONDER';
    const when = started ? 'before it answered' : 'before it began';
    this.#failWith(code, `failed: ${this.#peerName()} ${ENDINGS[ending]} ${when}`);
  }

  #expire(ms: number): void {
    if (this.#waiting && this.outcome.sent) {
      // The deadline may be one for room, and there may be room that the peer has not signalled yet.
      const deadline = this.#deadline;
      this.endpoint.outbox.flush();
      if (this.#deadline !== deadline) return;
    }
    const waiter = this.endpoint.runtime.quotedName;
    const peer = this.#peerName();
    this.#failWith(
      'TIMEOUT',
      `timed out: ${waiter} waited ${ms} ms for ${peer}. ` +
        `Raise the timeout, or see whether ${peer} is stuck or itself waits for ${waiter}`,
    );
  }

  #peerName(): string {
    const peers = this.connection ? [this.connection] : this.endpoint.connections;
    return peers.map(({ peerTitle }) => peerTitle).join(' or ') || 'the other side';
  }

  #failWith(code: AgentError['code'], problem: string): void {
    const makeError = (): AgentError => {
      const subject = this.method === undefined ? 'a request' : `${this.method}()`;
      return new AgentError(code, `${this.endpoint.title}: ${subject} ${problem}`);
    };
    const reason = this.tellsReason && code === 'TIMEOUT' ? makeError() : undefined;
    if (!this.#end(true, reason)) return;
    // Errors are slow to make, and a peer's end or one deadline can fail any number of requests together.
    inSlices(() => {
      const error = reason ?? makeError();
      this.outcome.reject(this.outcome.translate ? this.outcome.translate(error) : error, true);
    });
  }

  #end(withdraw: boolean, reason?: unknown): boolean {
    if (this.#ended) return false;
    this.#ended = true;
    this.endpoint.runtime.openRequests--;
    this.#deadline?.cancel();
    if (this.#signals) for (const signal of this.#signals) abortListenersOf(signal).delete(this);
    if (this.#waiting) {
      this.endpoint.outbox.remove(this.#waiting);
      closePorts(this.#waiting.frame.transfer);
    }
    if (this.connection?.requests.delete(this.#sequence) && withdraw) this.#cancel(reason);
    return true;
  }

  #cancel(reason: unknown): void {
    const { link, peer } = this.connection!;
    if (peer.presence === 'gone') return;
    link.cancel(this.#sequence, peer.remote, this.tellsReason ? packThrown(reason) : undefined);
  }
}

/** Fails an endpoint's requests when its peers leave or it closes. Part of the behavior of every kind that requests. */
export function requestCleanup(endpoint: Endpoint): Required<Pick<Behavior, 'noPeersLeft' | 'abandon'>> {
  const nobody = (): AgentError => new AgentError('NO_RESPONDER', `${endpoint.title}: nobody is left to receive this`);
  return {
    noPeersLeft(ending) {
      endpoint.outbox.clear((sender) =>
        sender instanceof Request ? sender.lost(ending, false) : sender.failed(nobody()),
      );
    },
    abandon(error) {
      endpoint.outbox.clear((sender) => sender.failed(error));
      for (const each of endpoint.connections) for (const request of each.openRequests()) request.failed(error);
    },
  };
}
