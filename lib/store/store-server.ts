// Serves one store to the threads that have a port to it.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { ignore } from '../base/promises.js';
import { toFailure } from './failures.js';
import { Batch, commitFrom, type FlatCommit, flatResult, type Reply, type Request } from './protocol.js';
import type { Store } from './store.js';

/** Answers the requests on `port`. The function that it returns answers those already sent, and closes the port. */
function serve(store: Store, port: MessagePort): () => Promise<void> {
  const replies = new Batch<Reply>(port);
  let unanswered = 0;
  let onAnswered = ignore;
  const answer = (reply: Reply): void => {
    replies.add(reply);
    if (--unanswered === 0) onAnswered();
  };
  const receive = (requests: Request[]): void => {
    unanswered += requests.length;
    for (const [id, method, ...args] of requests) {
      const failed = (error: unknown): void => answer([id, undefined, toFailure(error)]);
      if (method === 'commit') {
        store.commit(commitFrom(args as FlatCommit)).then((result) => answer([id, flatResult(result)]), failed);
      } else {
        (store[method as keyof Store] as (...args: unknown[]) => Promise<unknown>)(...args).then(
          (result) => answer([id, result]),
          failed,
        );
      }
    }
  };
  // A client that waits keeps its own thread alive.
  port.on('message', receive).unref();

  return async () => {
    port.off('message', receive);
    for (let next; (next = receiveMessageOnPort(port));) receive(next.message as Request[]);
    if (unanswered > 0) await new Promise<void>((resolve) => (onAnswered = resolve));
    replies.flush();
    port.close();
  };
}

export class StoreServer {
  readonly #store: Store;
  /** For each slot, how to stop serving its latest port. */
  readonly #slots = new Map<number, Promise<() => Promise<void>>>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Serves `port` once the slot's earlier port is closed, and all that came from there is done. */
  connect(slot: number, port: MessagePort): void {
    const start = (): (() => Promise<void>) => serve(this.#store, port);
    this.#slots.set(slot, this.#disconnect(slot).then(start));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#slots.keys()].map((slot) => this.#disconnect(slot)));
  }

  async #disconnect(slot: number): Promise<void> {
    const serving = this.#slots.get(slot);
    this.#slots.delete(slot);
    const stop = await serving;
    await stop?.();
  }
}
