// Repeats requests to one key-value bucket until they are answered, since a request can be lost in silence, as while a
// leader is elected. Each request must be harmless if it lands twice, or late.
import { AgentError, codeOf } from '../base/errors.js';
import { SequenceMap } from '../base/sequence-map.js';
import { clearInterval, setInterval } from '../base/timers.js';
import { now } from '../time/clock.js';
import type { ReconnectingClient } from './reconnecting-client.js';

/** How long a store is tried that is down or refuses: enough for a server to restart. */
const GIVE_UP_MS = 5000;
/** How long a store is tried that may be electing a leader. That takes up to 9 s, and a split vote needs another. */
const ELECTION_MS = 30_000;
export const RETRY_MS = 500;
/** One timer serves all requests. Nearly all are answered at once, and a timer for each would slow a store's writes. */
const SWEEP_MS = 100;
/** JetStream's codes for "temporarily unavailable", "not the leader" and "the stream is offline". */
const LEADERLESS: unknown[] = [10008, 10009, 10118];

/** Compares by name, since each NATS package may bring its own copy of the error classes. */
export function causedBy(error: unknown, name: string): boolean {
  return error instanceof Error && (error.name === name || causedBy(error.cause, name));
}

function mayBeElection(error: unknown): boolean {
  return LEADERLESS.includes(codeOf(error)) || causedBy(error, 'TimeoutError') || causedBy(error, 'NoResponders');
}

interface Unanswered {
  readonly id: number;
  readonly request: () => Promise<unknown>;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  readonly began: number;
  deadline: number;
  sentAt: number;
  retryAt: number;
  /** How many of its tries may still be answered. */
  open: number;
  problem: string;
  /** Whether its last try failed in a way that no election explains. */
  refused: boolean;
}

export class Retrier {
  readonly #unanswered = new SequenceMap<Unanswered>();
  #lastId = 0;
  #sweeper: NodeJS.Timeout | undefined;
  #answeredAt = now();
  /** When the latest request that has been answered was sent. */
  #newestAnswered = 0;

  /** `onAnswer` is called at each answer, with the time since the one before. */
  constructor(
    readonly nats: ReconnectingClient,
    readonly onAnswer: (silentMs: number) => void,
  ) {}

  /** A slow try is not cancelled when the next one starts, and the first answer counts. */
  run<T>(request: () => Promise<T>, timeoutMs = GIVE_UP_MS): Promise<T> {
    return new Promise((resolve, reject) => {
      const began = now();
      const asked: Unanswered = {
        id: ++this.#lastId,
        request,
        resolve,
        reject,
        began,
        deadline: began + timeoutMs,
        sentAt: began,
        retryAt: began,
        open: 0,
        problem: 'no answer',
        refused: false,
      };
      this.#unanswered.set(asked.id, asked);
      if (this.#unanswered.size === 1) this.#sweeper = setInterval(() => this.#sweep(), SWEEP_MS);
      if (this.nats.connected) void this.#send(asked);
    });
  }

  async #send(asked: Unanswered): Promise<void> {
    // Not the sweep's time: `#isQueued` tells by this which of a backlog were sent first.
    const time = now();
    asked.open++;
    asked.refused = false;
    asked.sentAt = time;
    asked.retryAt = time + RETRY_MS;
    try {
      const value = await asked.request();
      this.#noteAnswer(time);
      this.#forget(asked);
      asked.resolve(value as never);
    } catch (error) {
      asked.problem = this.nats.describe(error);
      asked.refused = this.nats.connected && !mayBeElection(error);
    }
    asked.open--;
  }

  #sweep(): void {
    const { nats } = this;
    const time = now();
    for (const asked of this.#unanswered.values()) {
      if (time < asked.retryAt) continue;
      if (!nats.connected) asked.problem = 'the connection is down';
      else if (!asked.refused) asked.deadline = Math.min(time + GIVE_UP_MS, asked.began + ELECTION_MS);
      if (nats.closed || time >= asked.deadline) this.#giveUp(asked);
      else if (nats.connected && !(asked.open > 0 && this.#isQueued(asked.sentAt))) void this.#send(asked);
    }
  }

  #giveUp(asked: Unanswered): void {
    const remedy = 'check that the server runs, with JetStream (nats-server -js)';
    const message = `The key-value store of NATS does not answer (${asked.problem}); ${remedy}`;
    this.#forget(asked);
    asked.reject(new AgentError('NO_RESPONDER', message));
  }

  #forget(asked: Unanswered): void {
    this.#unanswered.delete(asked.id);
    if (this.#unanswered.size === 0) clearInterval(this.#sweeper);
  }

  /** While answers to earlier requests are still coming, the store is only busy, and asking twice would make it worse. */
  #isQueued(sentAt: number): boolean {
    return this.#newestAnswered < sentAt && now() - this.#answeredAt < RETRY_MS;
  }

  #noteAnswer(sentAt: number): void {
    const silentMs = now() - this.#answeredAt;
    this.#answeredAt += silentMs;
    this.#newestAnswered = Math.max(this.#newestAnswered, sentAt);
    this.onAnswer(silentMs);
  }
}
