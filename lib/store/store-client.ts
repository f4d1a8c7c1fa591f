// A store that another thread serves, at the far end of a port.
import type { MessagePort } from 'node:worker_threads';
import { AgentError, hasCode } from '../base/errors.js';
import { SequenceMap } from '../base/sequence-map.js';
import { now } from '../time/clock.js';
import { fromFailure, storeClosed } from './failures.js';
import { Batch, flatCommit, type FlatResult, type Method, type Reply, type Request, resultFrom } from './protocol.js';
import type {
  ActorId,
  Commit,
  CommitResult,
  FileStore,
  PendingMessage,
  SharedStore,
  StoredActor,
  WakeUp,
  WakeUpCursor,
} from './store.js';

/** Where a client notes how its requests end, so that `health()` can tell without asking. Times are monotonic. */
interface StoreHealth {
  storeCommittedAt: number;
  storeFailed(time: number, reason: string): void;
}

/** Keeps the thread awake for a reply that is about to come. */
interface Spinner {
  asked(isFirst: boolean): void;
  answered(): void;
}

interface Waiting {
  method: Method;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** It has the methods of every sort of store. Its port keeps the thread alive only while a request waits. */
export class StoreClient implements SharedStore, FileStore {
  readonly #port: MessagePort;
  readonly #requests: Batch<Request>;
  readonly #waiting = new SequenceMap<Waiting>();
  readonly #health: StoreHealth | undefined;
  readonly #spinner: Spinner | undefined;
  #lastId = 0;
  #closed = false;

  constructor(port: MessagePort, health?: StoreHealth, spinner?: Spinner) {
    this.#port = port;
    this.#health = health;
    this.#spinner = spinner;
    this.#requests = new Batch(port);
    port.on('message', (replies: Reply[]) => this.#receive(replies));
    port.on('close', () => this.#end());
    port.unref();
  }

  load({ kind, key }: ActorId): Promise<StoredActor | undefined> {
    return this.#ask('load', { kind, key });
  }

  commit(commit: Commit): Promise<CommitResult> {
    return this.#ask('commit', ...flatCommit(commit));
  }

  isPending(id: string): Promise<boolean> {
    return this.#ask('isPending', id);
  }

  acknowledge(id: string): Promise<void> {
    return this.#ask('acknowledge', id);
  }

  pending(kind: string, after: string | undefined, limit: number): Promise<PendingMessage[]> {
    return this.#ask('pending', kind, after, limit);
  }

  wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]> {
    return this.#ask('wakeUps', kind, after, limit);
  }

  keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]> {
    return this.#ask('keys', kind, prefix, after, limit);
  }

  sentBy({ kind, key }: ActorId): Promise<PendingMessage[]> {
    return this.#ask('sentBy', { kind, key });
  }

  kinds(): Promise<string[]> {
    return this.#ask('kinds');
  }

  /** Sends now the requests that would leave when the running code ends. */
  flush(): void {
    this.#requests.flush();
  }

  #ask<T>(method: Method, ...args: unknown[]): Promise<T> {
    if (this.#closed) return Promise.reject(this.#noted(storeClosed()));
    if (this.#waiting.size === 0) this.#port.ref();
    this.#spinner?.asked(this.#waiting.size === 0);
    this.#requests.add([++this.#lastId, method, ...args]);
    return new Promise((resolve, reject) => this.#waiting.set(this.#lastId, { method, resolve, reject }));
  }

  #receive(replies: Reply[]): void {
    this.#spinner?.answered();
    for (const [id, result, failure] of replies) {
      const waiting = this.#waiting.get(id)!;
      this.#waiting.delete(id);
      if (failure) waiting.reject(this.#noted(fromFailure(failure)));
      else if (waiting.method !== 'commit') waiting.resolve(result);
      else {
        // Only a commit shows that the store is well again, since a full disk can still be read.
        if (this.#health) this.#health.storeCommittedAt = now();
        waiting.resolve(resultFrom(result as FlatResult));
      }
    }
    if (this.#waiting.size === 0) this.#port.unref();
  }

  #noted(error: unknown): unknown {
    if (hasCode(error, 'STORE_FAILED')) this.#health?.storeFailed(now(), error.message);
    return error;
  }

  #end(): void {
    this.#closed = true;
    const problem = 'The store was closed, or its thread ended, before it answered';
    for (const waiting of this.#waiting.values()) waiting.reject(this.#noted(new AgentError('STORE_FAILED', problem)));
  }
}
