// Reads and writes the rows of a SQLite store. Every call here blocks until SQLite is done.
import { AgentError } from '../base/errors.js';
import { conflict, describeActor } from './failures.js';
import type { Database } from './sqlite-file.js';
import { AFTER_ALL, checksum, decodeName, decodeText, encodeName, encodeText } from './sqlite-format.js';
import type { ActorId, Commit, CommitResult, PendingMessage, StoredActor, WakeUp, WakeUpCursor } from './store.js';

/** Revisions and ids are reserved this many at a time, which saves nearly every commit the write of a page. */
const RESERVED_AT_ONCE = 100_000;

export const QUERIES = {
  begin: 'BEGIN IMMEDIATE',
  commit: 'COMMIT',
  rollBack: 'ROLLBACK',
  owner: 'SELECT epoch, reserved FROM owner',
  takeOver: 'UPDATE owner SET epoch = epoch + 1',
  reserve: 'UPDATE owner SET reserved = ?',
  load: 'SELECT revision, version, wake_at, checksum, reminders, state FROM actors WHERE kind = ? AND key = ?',
  revision: 'SELECT revision FROM actors WHERE kind = ? AND key = ?',
  insert: `INSERT INTO actors (revision, version, wake_at, checksum, reminders, state, kind, key)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
  update: `UPDATE actors SET revision = ?, version = ?, wake_at = ?, checksum = ?, reminders = ?, state = ?
    WHERE kind = ? AND key = ? AND revision = ?`,
  delete: 'DELETE FROM actors WHERE kind = ? AND key = ?',
  send: 'INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
  isPending: 'SELECT 1 FROM messages WHERE id = ?',
  consume: 'DELETE FROM messages WHERE id = ?',
  pending: 'SELECT * FROM messages WHERE from_kind = ? AND id > ? ORDER BY id LIMIT ?',
  wakeUps: `SELECT key, wake_at FROM actors WHERE kind = ? AND wake_at IS NOT NULL AND (wake_at, key) > (?, ?)
    ORDER BY wake_at, key LIMIT ?`,
  kinds: 'SELECT kind FROM actors UNION SELECT from_kind FROM messages',
  keys: 'SELECT key FROM actors WHERE kind = ? AND key >= ? AND key < ? ORDER BY key LIMIT ?',
};

interface OwnerRow {
  epoch: number;
  reserved: number;
}

interface ActorRow {
  key: string;
  revision: number;
  version: number;
  wake_at: number | null;
  checksum: number;
  reminders: string | Uint8Array | null;
  state: string | Uint8Array;
}

interface MessageRow extends Record<'from_key' | 'to_kind' | 'to_key' | 'method', string> {
  id: number;
  checksum: number;
  args: string | Uint8Array;
}

function recordChecksum({ kind, key }: ActorId, record: StoredActor): number {
  return checksum(kind, key, record.revision, record.version, record.wakeAt, record.reminders, record.state);
}

function messageChecksum({ id, from, to, method, args }: PendingMessage): number {
  return checksum(id, from.kind, from.key, to.kind, to.key, method, args);
}

function damaged(what: string): AgentError {
  return new AgentError('STORE_FAILED', `${what} is damaged: it does not match its checksum`);
}

function rowLimit(limit: number): number {
  return Math.min(limit, Number.MAX_SAFE_INTEGER);
}

export class SqliteTables {
  readonly #sql: Record<keyof typeof QUERIES, ReturnType<Database['prepare']>>;
  readonly #epoch: number;
  /** The last number given out as a revision or a message's id. */
  #serial: number;

  /** Makes this the file's owner, after which no earlier owner can commit. */
  constructor(database: Database) {
    const prepared = Object.entries(QUERIES).map(([name, sql]) => [name, database.prepare(sql)]);
    this.#sql = Object.fromEntries(prepared) as Record<keyof typeof QUERIES, ReturnType<Database['prepare']>>;
    const owner = this.#atomically(() => {
      this.#sql.takeOver.run();
      return this.#sql.owner.get() as OwnerRow;
    });
    this.#epoch = owner.epoch;
    this.#serial = owner.reserved;
  }

  /** Makes all that `write` does durable with one sync, or throws and leaves none of it. */
  transaction<T>(write: () => T): T {
    return this.#atomically(() => {
      const { epoch, reserved } = this.#sql.owner.get() as OwnerRow;
      if (epoch !== this.#epoch) throw new Error('another name server has taken it over');
      const result = write();
      if (this.#serial > reserved) this.#sql.reserve.run(this.#serial + RESERVED_AT_ONCE);
      return result;
    });
  }

  /** Within a transaction. A conflict is returned, not thrown: it has written nothing, so the transaction can go on. */
  apply(commit: Commit): CommitResult | AgentError {
    const { consumed } = commit;
    if (consumed !== undefined && !this.isPending(consumed)) return 'duplicate';
    const names = [encodeName(commit.kind), encodeName(commit.key)];
    const revision = this.#writeRecord(commit, names);
    if (revision === undefined) return conflict(commit);
    if (consumed !== undefined) this.consume(consumed);
    const ids = commit.sent.map(({ to, method, args }) => {
      const id = String(++this.#serial);
      const sum = messageChecksum({ id, from: commit, to, method, args });
      this.#sql.send.run(this.#serial, ...names, ...[to.kind, to.key, method].map(encodeName), sum, encodeText(args));
      return id;
    });
    return { revision, ids };
  }

  /** Within a transaction. */
  consume(id: string): void {
    this.#sql.consume.run(Number(id));
  }

  load(actor: ActorId): StoredActor | undefined {
    const row = this.#sql.load.get(encodeName(actor.kind), encodeName(actor.key)) as ActorRow | undefined;
    if (!row) return undefined;
    const record = {
      version: row.version,
      state: decodeText(row.state),
      reminders: row.reminders === null ? undefined : decodeText(row.reminders),
      wakeAt: row.wake_at ?? undefined,
      revision: row.revision,
    };
    if (recordChecksum(actor, record) !== row.checksum) throw damaged(`The record of ${describeActor(actor)}`);
    return record;
  }

  isPending(id: string): boolean {
    return this.#sql.isPending.get(Number(id)) !== undefined;
  }

  pending(kind: string, after: string | undefined, limit: number): PendingMessage[] {
    const rows = this.#sql.pending.all(encodeName(kind), Number(after ?? 0), rowLimit(limit)) as MessageRow[];
    return rows.map((row) => {
      const message = {
        id: String(row.id),
        from: { kind, key: decodeName(row.from_key) },
        to: { kind: decodeName(row.to_kind), key: decodeName(row.to_key) },
        method: decodeName(row.method),
        args: decodeText(row.args),
      };
      if (messageChecksum(message) === row.checksum) return message;
      throw damaged(`Message ${row.id} from ${describeActor(message.from)}`);
    });
  }

  wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): WakeUp[] {
    const key = after?.key === undefined ? AFTER_ALL : encodeName(after.key);
    const rows = this.#sql.wakeUps.all(encodeName(kind), after?.wakeAt ?? -Infinity, key, rowLimit(limit));
    return (rows as ActorRow[]).map((row) => ({ key: decodeName(row.key), wakeAt: row.wake_at! }));
  }

  keys(kind: string, prefix: string, after: string | undefined, limit: number): string[] {
    // No name sorts between `after` and `after` with a NUL added.
    const first = encodeName(after === undefined || after < prefix ? prefix : `${after}\0`);
    const rows = this.#sql.keys.all(encodeName(kind), first, encodeName(prefix) + AFTER_ALL, rowLimit(limit));
    return (rows as ActorRow[]).map((row) => decodeName(row.key));
  }

  kinds(): string[] {
    return (this.#sql.kinds.all() as { kind: string }[]).map(({ kind }) => decodeName(kind));
  }

  /** Returns the record's new revision. Returns nothing, and writes nothing, if it is not the one that was expected. */
  #writeRecord(commit: Commit, names: string[]): number | undefined {
    const { record, revision: expected } = commit;
    // An update checks the revision itself.
    const isUpdate = !!record && expected > 0;
    if (!isUpdate && ((this.#sql.revision.get(...names) as ActorRow | undefined)?.revision ?? 0) !== expected) {
      return undefined;
    }
    if (record === undefined) return expected;
    if (record === null) return (this.#sql.delete.run(...names), 0);
    const [revision, { version, wakeAt, reminders, state }] = [++this.#serial, record];
    const sum = recordChecksum(commit, { revision, version, wakeAt, reminders, state });
    const texts = [reminders === undefined ? null : encodeText(reminders), encodeText(state)];
    const row = [revision, version, wakeAt ?? null, sum, ...texts, ...names];
    const { changes } = isUpdate ? this.#sql.update.run(...row, expected) : this.#sql.insert.run(...row);
    return changes > 0 ? revision : undefined;
  }

  #atomically<T>(write: () => T): T {
    this.#sql.begin.run();
    try {
      const result = write();
      this.#sql.commit.run();
      return result;
    } catch (error) {
      try {
        this.#sql.rollBack.run();
      } catch {
        // After some errors, such as a full disk, SQLite has rolled back already.
      }
      throw error;
    }
  }
}
