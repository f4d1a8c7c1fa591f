// The store in a SQLite file. It blocks its thread while it works, and puts all writes that are ready into one
// transaction.
import { AgentError, quote } from '../base/errors.js';
import { setImmediate } from '../base/timers.js';
import { explain, storeClosed } from './failures.js';
import drivers from './sqlite-driver.cjs';
import { type Driver, openFile } from './sqlite-file.js';
import { SqliteTables } from './sqlite-tables.js';
import type {
  ActorId,
  Commit,
  CommitResult,
  FileStore,
  PendingMessage,
  StoredActor,
  WakeUp,
  WakeUpCursor,
} from './store.js';

/** Runs each use of SQLite. */
export type Guard = <T>(work: () => T) => T;

interface Write {
  /** Returns an error that concerns no other write. */
  apply: () => unknown;
  resolve: (result: never) => void;
  reject: (error: unknown) => void;
}

export class SqliteStore implements FileStore {
  readonly #path: string;
  readonly #guard: Guard;
  readonly #tables: SqliteTables;
  readonly #closeFile: () => void;
  /** At most what callers ask for in one turn of the event loop. */
  #ready: Write[] = [];
  #closed = false;

  /** Throws `START_FAILED` with the reason if the file cannot be used. `path` is absolute. */
  constructor(path: string, guard: Guard = (work) => work(), loadDriver: () => Driver = drivers.preferred) {
    this.#path = path;
    this.#guard = guard;
    [this.#tables, this.#closeFile] = guard(() => {
      let file: ReturnType<typeof openFile> | undefined;
      try {
        file = openFile(loadDriver(), path);
        return [new SqliteTables(file.database), file.close] as const;
      } catch (error) {
        file?.close();
        throw explain(error, 'START_FAILED', `Cannot open the store ${quote(path)}`);
      }
    });
  }

  load(actor: ActorId): Promise<StoredActor | undefined> {
    return this.#read(() => this.#tables.load(actor));
  }

  commit(commit: Commit): Promise<CommitResult> {
    return this.#write(() => this.#tables.apply(commit));
  }

  isPending(id: string): Promise<boolean> {
    return this.#read(() => this.#tables.isPending(id));
  }

  acknowledge(id: string): Promise<void> {
    return this.#write(() => this.#tables.consume(id));
  }

  pending(kind: string, after: string | undefined, limit: number): Promise<PendingMessage[]> {
    return this.#read(() => this.#tables.pending(kind, after, limit));
  }

  wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]> {
    return this.#read(() => this.#tables.wakeUps(kind, after, limit));
  }

  keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]> {
    return this.#read(() => this.#tables.keys(kind, prefix, after, limit));
  }

  kinds(): Promise<string[]> {
    return this.#read(() => this.#tables.kinds());
  }

  /** Finishes the writes that wait, and frees the file. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#flush();
    this.#guard(this.#closeFile);
  }

  async #read<T>(read: () => T): Promise<T> {
    if (this.#closed) throw storeClosed();
    try {
      return this.#guard(read);
    } catch (error) {
      throw explain(error, 'STORE_FAILED', `Cannot read the store ${quote(this.#path)}`);
    }
  }

  #write<T>(apply: () => T | AgentError): Promise<T> {
    if (this.#closed) return Promise.reject(storeClosed());
    // An immediate runs as soon as every port that has a request has been read.
    if (this.#ready.length === 0) setImmediate(() => this.#flush());
    return new Promise((resolve, reject) => this.#ready.push({ apply, resolve, reject }));
  }

  #flush(): void {
    const writes = this.#ready;
    this.#ready = [];
    if (writes.length > 0) this.#transact(writes);
  }

  #transact(writes: Write[]): void {
    let begun = false;
    const applyAll = (): unknown[] => {
      begun = true;
      return writes.map(({ apply }) => apply());
    };
    try {
      const results = this.#guard(() => this.#tables.transaction(applyAll));
      results.forEach((result, index) => {
        if (result instanceof AgentError) writes[index].reject(result);
        else writes[index].resolve(result as never);
      });
    } catch (error) {
      // The fault may lie with one write, which meets a damaged page or is too large for the room that is left.
      if (begun && writes.length > 1) return writes.forEach((write) => this.#transact([write]));
      const failure = explain(error, 'STORE_FAILED', `Cannot write to the store ${quote(this.#path)}`);
      for (const { reject } of writes) reject(failure);
    }
  }
}
