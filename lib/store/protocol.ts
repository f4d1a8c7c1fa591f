// What a store's client and server say to each other, and how they gather it into few messages.
import type { MessagePort } from 'node:worker_threads';
import { nextTick } from '../base/timers.js';
import type { Failure } from './failures.js';
import type { Commit, CommitResult, FileStore, SharedStore } from './store.js';

export type Method = keyof (SharedStore & FileStore);
export type Request = [id: number, method: Method, ...args: unknown[]];
export type Reply = [id: number, result: unknown, failure?: Failure];

// Nearly all requests are commits. A port copies a list of values in half the time of the same objects with their keys.
export type FlatCommit = [
  kind: string,
  key: string,
  revision: number,
  consumed: string | undefined,
  sent: Commit['sent'] | undefined,
  /** In its place, `null` or `undefined` is the commit's `record`. */
  state: string | null | undefined,
  version?: number,
  reminders?: string,
  wakeAt?: number,
];

/** A number is the revision after a commit that sent nothing. */
export type FlatResult = CommitResult | number;

export function flatCommit({ kind, key, revision, consumed, sent, record }: Commit): FlatCommit {
  const anySent = sent.length > 0 ? sent : undefined;
  if (!record) return [kind, key, revision, consumed, anySent, record];
  return [kind, key, revision, consumed, anySent, record.state, record.version, record.reminders, record.wakeAt];
}

export function commitFrom([
  kind,
  key,
  revision,
  consumed,
  sent = [],
  state,
  version,
  reminders,
  wakeAt,
]: FlatCommit): Commit {
  const record = typeof state === 'string' ? { version: version!, state, reminders, wakeAt } : state;
  return { kind, key, revision, record, sent, consumed };
}

export function flatResult(result: CommitResult): FlatResult {
  return result !== 'duplicate' && result.ids.length === 0 ? result.revision : result;
}

export function resultFrom(flat: FlatResult): CommitResult {
  return typeof flat === 'number' ? { revision: flat, ids: [] } : flat;
}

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
