// Repeats requests to one key-value bucket until they are answered, since a request can be lost in silence, as while a
// leader is elected. Each request must be harmless if it lands twice, or late.
import { AgentError, codeOf } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { now } from '../time/clock.js';
import type { ReconnectingClient } from './reconnecting-client.js';

/** How long a store is tried that is down or refuses: enough for a server to restart. */
const GIVE_UP_MS = 5000;
/** How long a store is tried that may be electing a leader. That takes up to 9 s, and a split vote needs another. */
const ELECTION_MS = 30_000;
export const RETRY_MS = 500;
const CONNECTION_POLL_MS = 100;
/** JetStream's codes for "temporarily unavailable", "not the leader" and "the stream is offline". */
const LEADERLESS: unknown[] = [10008, 10009, 10118];

/** Compares by name, since each NATS package may bring its own copy of the error classes. */
export function causedBy(error: unknown, name: string): boolean {
  return error instanceof Error && (error.name === name || causedBy(error.cause, name));
}

function mayBeElection(error: unknown): boolean {
  return LEADERLESS.includes(codeOf(error)) || causedBy(error, 'TimeoutError') || causedBy(error, 'NoResponders');
}

export class Retrier {
  #answeredAt = now();
  /** When the latest request that has been answered was sent. */
  #newestAnswered = 0;

  /** `onAnswer` is called at each answer, with the time since the one before. */
  constructor(
    readonly nats: ReconnectingClient,
    readonly onAnswer: (silentMs: number) => void,
  ) {}

  /** A slow try is not cancelled when the next one starts, and the first answer counts. */
  async run<T>(request: () => Promise<T>, timeoutMs = GIVE_UP_MS): Promise<T> {
    const { nats } = this;
    const began = now();
    let [problem, refused, deadline, sentAt, open] = ['no answer', false, began + timeoutMs, began, 0];
    let answer: { value: T } | undefined;
    let answered = deferred();
    const send = async (time: number): Promise<void> => {
      open++;
      refused = false;
      try {
        const value = await request();
        answer ??= { value };
        this.#noteAnswer(time);
        answered.resolve();
      } catch (error) {
        [problem, refused] = [nats.describe(error), nats.connected && !mayBeElection(error)];
      }
      open--;
    };
    for (; ; answered = deferred()) {
      if (nats.connected && !(open > 0 && this.#isQueued(sentAt))) void send((sentAt = now()));
      const timer = setTimeout(answered.resolve, nats.connected ? RETRY_MS : CONNECTION_POLL_MS);
      await answered.promise;
      clearTimeout(timer);
      if (answer) return answer.value;
      if (!nats.connected) problem = 'the connection is down';
      else if (!refused) deadline = Math.min(now() + GIVE_UP_MS, began + ELECTION_MS);
      if (nats.closed || now() >= deadline) {
        const remedy = 'check that the server runs, with JetStream (nats-server -js)';
        throw new AgentError('NO_RESPONDER', `The key-value store of NATS does not answer (${problem}); ${remedy}`);
      }
    }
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
