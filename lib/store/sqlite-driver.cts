// Loads one of the two SQLite libraries, behind the calls that they have in common. CommonJS, for a lazy `require`.
import modules = require('node:module');

type Value = string | number | Uint8Array | null;

interface Statement {
  run(...values: Value[]): { changes: number | bigint };
  get(...values: Value[]): unknown;
  all(...values: Value[]): unknown[];
}

interface Database {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
  close(): unknown;
}

type Driver = (path: string) => Database;
type DatabaseClass = new (path: string) => Database;

function nodeSqlite(): Driver {
  const { DatabaseSync } = require('node:sqlite') as { DatabaseSync: DatabaseClass };
  return (path) => new DatabaseSync(path);
}

function betterSqlite(): Driver {
  const advice = 'Run `npm install better-sqlite3@12`, or use Node 22.13 or later';
  let version: string;
  try {
    ({ version } = require('better-sqlite3/package.json') as { version: string });
  } catch (cause) {
    throw new Error(`Node ${process.versions.node} has no SQLite of its own. ${advice}`, { cause });
  }
  // Version 13 crashes the process on Node 20.
  if (!version.startsWith('12.')) throw new Error(`better-sqlite3 ${version} is not supported. ${advice}`);
  try {
    const BetterDatabase = require('better-sqlite3') as DatabaseClass;
    // Its binary is loaded with the first database.
    new BetterDatabase(':memory:').close();
    return (path) => new BetterDatabase(path);
  } catch (cause) {
    throw new Error(`better-sqlite3 does not load (${(cause as Error).message}). ${advice}`, { cause });
  }
}

export = {
  nodeSqlite,
  betterSqlite,
  preferred: (): Driver => (modules.isBuiltin('node:sqlite') ? nodeSqlite() : betterSqlite()),
};
