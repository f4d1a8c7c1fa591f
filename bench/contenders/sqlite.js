// The hand-written alternative to a durable actor: one SQLite transaction for each call.
import { createRequire } from 'node:module';

/** Returns a function that adds one to the count of a key, and returns the new count. */
export function sqliteAdder(path) {
  const Database =
    process.getBuiltinModule?.('node:sqlite')?.DatabaseSync ?? createRequire(import.meta.url)('better-sqlite3');
  const database = new Database(path);
  database.exec(
    'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE tallies (key TEXT PRIMARY KEY, state TEXT)',
  );
  const [begin, commit] = ['BEGIN IMMEDIATE', 'COMMIT'].map((text) => database.prepare(text));
  const select = database.prepare('SELECT state FROM tallies WHERE key = ?');
  const upsert = database.prepare('INSERT INTO tallies VALUES (?, ?) ON CONFLICT DO UPDATE SET state = excluded.state');
  return (key, note) => {
    begin.run();
    const count = JSON.parse(select.get(key)?.state ?? '{"count":0}').count + 1;
    upsert.run(key, JSON.stringify({ count, note }));
    commit.run();
    return count;
  };
}
