// Asks the key-value store until it answers. A request can be lost without a word, as while a leader is elected.
import { AgentError } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { now, within } from '../time/clock.js';
import type { ReconnectingClient } from './reconnecting-client.js';

/** How long a store that is down or refuses is tried, which is enough for a server to restart. */
export const GIVE_UP_MS = 5000;
/** How long one is tried that may be electing a leader. An election takes up to 9 s, and a split vote needs another. */
const ELECTION_MS = 30_000;
export const RETRY_MS = 500;
const CONNECTION_POLL_MS = 100;
/** JetStream's codes for "temporarily unavailable", "not the leader" and "the stream is offline". */
const LEADERLESS = [10008, 10009, 10118];

export function codeOf(error: unknown): number {
  return (error as { code?: number } | undefined)?.code ?? 0;
}

/** By name, since the two packages may each bring their own copy of the classes. */
export function causedBy(error: unknown, name: string): boolean {
  return error instanceof Error && (error.name === name || causedBy(error.cause, name));
}

function mayBeElection(error: unknown): boolean {
  return LEADERLESS.includes(codeOf(error)) || causedBy(error, 'TimeoutError') || causedBy(error, 'NoResponders');
}

/** The requests to one bucket. Each must be harmless if it lands twice, or late. */
export class Retrier {
  readonly #nats: ReconnectingClient;
  readonly #onAnswer: (silentMs: number) => void;
  #answeredAt = now();
  /** When the latest request that has been answered was sent. */
  #newestAnswered = 0;

  /** `onAnswer` is told how long there had been none. */
  constructor(nats: ReconnectingClient, onAnswer: (silentMs: number) => void) {
    this.#nats = nats;
    this.#onAnswer = onAnswer;
  }

  /** A try that is slow goes on beside the next, and the first answer counts. */
  async run<T>(request: () => Promise<T>, timeoutMs = GIVE_UP_MS): Promise<T> {
    const nats = this.#nats;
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
        this.#note(time);
        answered.resolve();
      } catch (error) {
        [problem, refused] = [nats.describe(error), nats.connected && !mayBeElection(error)];
      }
      open--;
    };
    for (; ; answered = deferred()) {
      if (nats.connected && !(open > 0 && this.#isQueued(sentAt))) void send((sentAt = now()));
      await within(nats.connected ? RETRY_MS : CONNECTION_POLL_MS, answered.promise);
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

  #note(sentAt: number): void {
    const silentMs = now() - this.#answeredAt;
    this.#answeredAt += silentMs;
    this.#newestAnswered = Math.max(this.#newestAnswered, sentAt);
    this.#onAnswer(silentMs);
  }
}
