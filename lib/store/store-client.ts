// A store that another thread serves, at the far end of a port.
import type { MessagePort } from 'node:worker_threads';
import { AgentError } from '../base/errors.js';
import { SequenceMap } from '../base/sequence-map.js';
import { fromFailure, storeClosed } from './failures.js';
import { Batch, type Method, type Reply, type Request } from './protocol.js';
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

/** It has the methods of every sort of store. Its port keeps the thread alive only while a request waits. */
export class StoreClient implements SharedStore, FileStore {
  readonly #port: MessagePort;
  readonly #requests: Batch<Request>;
  readonly #waiting = new SequenceMap<{ resolve: (result: never) => void; reject: (error: unknown) => void }>();
  #lastId = 0;
  #closed = false;

  constructor(port: MessagePort) {
    this.#port = port;
    this.#requests = new Batch(port);
    port.on('message', (replies: Reply[]) => this.#receive(replies));
    port.on('close', () => this.#end());
    port.unref();
  }

  load({ kind, key }: ActorId): Promise<StoredActor | undefined> {
    return this.#ask('load', { kind, key });
  }

  commit({ kind, key, revision, record, sent, consumed }: Commit): Promise<CommitResult> {
    return this.#ask('commit', { kind, key, revision, record, sent, consumed });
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
    if (this.#closed) return Promise.reject(storeClosed());
    if (this.#waiting.size === 0) this.#port.ref();
    this.#requests.add([++this.#lastId, method, ...args]);
    return new Promise((resolve, reject) => this.#waiting.set(this.#lastId, { resolve, reject }));
  }

  #receive(replies: Reply[]): void {
    for (const [id, result, failure] of replies) {
      const { resolve, reject } = this.#waiting.get(id)!;
      this.#waiting.delete(id);
      if (failure) reject(fromFailure(failure));
      else resolve(result as never);
    }
    if (this.#waiting.size === 0) this.#port.unref();
  }

  #end(): void {
    this.#closed = true;
    for (const { reject } of this.#waiting.values()) {
      reject(new AgentError('STORE_FAILED', 'The store was closed, or its thread ended, before it answered'));
    }
  }
}
