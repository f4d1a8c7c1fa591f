// What a store's client and server say to each other, and how they gather it into few messages.
import type { MessagePort } from 'node:worker_threads';
import { nextTick } from '../base/timers.js';
import type { Failure } from './failures.js';
import type { FileStore, SharedStore } from './store.js';

export type Method = keyof (SharedStore & FileStore);
export type Request = [id: number, method: Method, ...args: unknown[]];
export type Reply = [id: number, result: unknown, failure?: Failure];

/** Posts as one array all that is added before the running code and its microtasks end. */
export class Batch<T> {
  readonly #port: MessagePort;
  #items: T[] = [];

  constructor(port: MessagePort) {
    this.#port = port;
  }

  add(item: T): void {
    // A tick that a microtask asks for comes after all microtasks, those queued later too.
    if (this.#items.push(item) === 1) void Promise.resolve().then(() => nextTick(() => this.flush()));
  }

  flush(): void {
    const items = this.#items;
    this.#items = [];
    if (items.length > 0) this.#port.postMessage(items);
  }
}
