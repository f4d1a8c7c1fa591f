// A name server's store, and the option that describes it. A file has a thread of its own; any other is served from
// this one.
import { resolve } from 'node:path';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { invalid, quote } from '../base/errors.js';
import { type Check, integer, isRecord, name, optionsOf } from '../base/options.js';
import { ignore } from '../base/promises.js';
import { storeClosed } from './failures.js';
import { MemoryStore } from './memory-store.js';
import { type SqliteWorker, startWorker } from './sqlite-worker.js';
import type { Store } from './store.js';
import { StoreClient } from './store-client.js';
import type { Command } from './store-main.js';
import { StoreServer } from './store-server.js';

/**
 * Where durable actors are kept: in a SQLite file, with `'nats'` in the cluster's JetStream, or with `'memory'` only for
 * as long as the name server runs.
 */
export type StoreOptions =
  | 'memory'
  | 'nats'
  | {
      /** The file. It is made if need be, and so is its folder. */
      path: string;
      /** The most that one actor's state may take up when encoded. 1,000,000 by default. */
      maxStateBytes?: number;
    };

export interface StoreSettings {
  /** Absolute. Absent unless the store is a file. */
  path: string | undefined;
  /** Whether it is the cluster's. */
  shared: boolean;
  maxStateBytes: number;
}

const MAX_STATE_BYTES = 1_000_000;
/** The slot of the name server's own client. */
const OWN_SLOT = -1;

const filePath: Check<string> = (value, what) => {
  const path = name(value, what);
  // better-sqlite3 would drop the white space, and open another file.
  if (path.includes('\0') || /[\s/\\]$/.test(path) || path === ':memory:') {
    throw invalid(`${what} must be the path of a file, not ${quote(path)}`);
  }
  return resolve(path);
};

const fileOptions = optionsOf({ path: filePath, maxStateBytes: integer(1) });

export const storeOption: Check<StoreSettings> = (value, what) => {
  if (value === 'memory' || value === 'nats')
    return { path: undefined, shared: value === 'nats', maxStateBytes: MAX_STATE_BYTES };
  const { path, maxStateBytes = MAX_STATE_BYTES } = isRecord(value) ? fileOptions(value, what) : {};
  if (path !== undefined) return { path, shared: false, maxStateBytes };
  throw invalid(`${what} must be 'memory', 'nats' or an object such as { path: 'data/app.db' }, not ${quote(value)}`);
};

type Server = Pick<StoreServer, 'connect' | 'close'>;

function serverIn({ worker, ended }: SqliteWorker): Server {
  worker.unref();
  let running = true;
  void ended.then(() => (running = false));
  return {
    connect: (slot, port) => (running ? worker.postMessage({ slot, port } satisfies Command, [port]) : port.close()),
    close() {
      worker.ref();
      worker.postMessage('close' satisfies Command);
      return ended;
    },
  };
}

/** It keeps the process alive only while a request, a backup or `close` waits. */
export class StoreThread {
  /** For a file: one word in which the actor threads count their requests, so each can tell whether it is alone. */
  readonly requestCount: SharedArrayBuffer | undefined;
  readonly #path: string | undefined;
  readonly #server: Server;
  #client: StoreClient | undefined;
  /** Backups are written one at a time. */
  #lastBackup: Promise<void> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(path: string | undefined, server: Server) {
    this.requestCount = path === undefined ? undefined : new SharedArrayBuffer(4);
    this.#path = path;
    this.#server = server;
  }

  /** Rejects with `START_FAILED` and the reason if the file cannot be used. */
  static async open({ path }: StoreSettings): Promise<StoreThread> {
    if (path === undefined) return StoreThread.serving(new MemoryStore());
    return new StoreThread(path, serverIn(await startWorker({ path }, 'START_FAILED')));
  }

  static serving(store: Store): StoreThread {
    return new StoreThread(undefined, new StoreServer(store));
  }

  /** For this thread's own use. */
  get store(): StoreClient {
    return (this.#client ??= new StoreClient(this.connect(OWN_SLOT)));
  }

  /** A port for a `StoreClient`. It is served once the slot's earlier port is closed, and its requests are done. */
  connect(slot: number): MessagePort {
    const { port1, port2 } = new MessageChannel();
    if (this.#closing) port1.close();
    else this.#server.connect(slot, port1);
    return port2;
  }

  /** Writes a copy that holds at least every commit that has resolved. A file at `destination` is replaced. */
  async backup(destination: string): Promise<void> {
    const path = this.#path;
    const backupTo = filePath(destination, 'backup: path');
    if (path === undefined) throw invalid("backup needs a store with a path, and this one is 'memory'");
    if (this.#closing) throw storeClosed();
    const written = this.#lastBackup.then(async () => (await startWorker({ path, backupTo }, 'STORE_FAILED')).ended);
    this.#lastBackup = written.catch(ignore);
    return written;
  }

  /** Finishes the backups and the requests that have been sent, then closes all ports and frees the file. */
  close(): Promise<void> {
    this.#client?.flush();
    return (this.#closing ??= this.#lastBackup.then(() => this.#server.close()));
  }
}
