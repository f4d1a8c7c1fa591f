// The files of a SQLite store: creating, locking, opening and copying them.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, invalid, quote } from '../base/errors.js';
import type drivers from './sqlite-driver.cjs';
import { SCHEMA } from './sqlite-format.js';
import { checkFile } from './sqlite-header.js';

export type Driver = ReturnType<typeof drivers.preferred>;
export type Database = ReturnType<Driver>;

/** What SQLite keeps beside a database. */
const LOGS = ['-wal', '-shm', '-journal'];
const SQLITE_BUSY = 5;
/** How long to wait for another program, such as the sqlite3 shell, that has the database locked. */
const BUSY_TIMEOUT_MS = 2000;
/** The log grows for as long as a backup runs, and is cut back to this afterwards. */
const KEPT_LOG_BYTES = 16 << 20;

function remove(path: string, suffixes: string[]): void {
  for (const suffix of suffixes) fs.rmSync(path + suffix, { force: true });
}

function sync(path: string, flags: string): void {
  const file = fs.openSync(path, flags);
  try {
    fs.fsyncSync(file);
  } finally {
    fs.closeSync(file);
  }
}

function syncFolder(path: string): void {
  // Windows cannot open a folder.
  if (process.platform !== 'win32') sync(path, 'r');
}

/** Gives a finished file its name, so that after any crash it is there whole or not at all. */
function publish(draft: string, path: string): void {
  sync(draft, 'r+');
  fs.renameSync(draft, path);
  syncFolder(dirname(path));
}

/** Makes the file's folder, and follows links, so that all names for one file lead to one lock. */
function locate(path: string): string {
  const first = fs.mkdirSync(dirname(path), { recursive: true });
  for (let made = dirname(path); first && made.length >= first.length; made = dirname(made)) syncFolder(dirname(made));
  try {
    return fs.realpathSync.native(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
  const folder = fs.realpathSync.native(dirname(path));
  const isLink = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? locate(resolve(folder, fs.readlinkSync(path))) : join(folder, basename(path));
}

function checkWritable(path: string, what: string): void {
  try {
    fs.accessSync(path, fs.constants.W_OK);
  } catch (cause) {
    if (codeOf(cause) !== 'ENOENT') throw new Error(`${what} is read-only (${String(codeOf(cause))})`, { cause });
  }
}

/** Runs `setUp`, and closes the database if that throws. */
function connect(driver: Driver, path: string, setUp: string): Database {
  const database = driver(path);
  try {
    database.exec(setUp);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

/**
 * Holds a transaction open on an empty database beside the store. SQLite's lock keeps out other threads as well as other
 * processes, and the system frees it when the process dies. The file stays: deleting it would let two owners lock one each.
 */
function lock(driver: Driver, path: string): Database {
  try {
    return connect(driver, `${path}-lock`, 'PRAGMA busy_timeout = 0; PRAGMA journal_mode = MEMORY; BEGIN IMMEDIATE');
  } catch (cause) {
    if (codeOf(cause) !== 'SQLITE_BUSY' && (cause as { errcode?: number }).errcode !== SQLITE_BUSY) throw cause;
    throw new Error('it is in use by another name server, in this process or another', { cause });
  }
}

function create(driver: Driver, path: string): void {
  const draft = `${path}-new`;
  remove(draft, ['', ...LOGS]);
  try {
    const settings = 'PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF';
    connect(driver, draft, `${settings}; BEGIN; ${SCHEMA} COMMIT; PRAGMA journal_mode = WAL`).close();
    // The logs of a store that was deleted would be played into the new one.
    remove(path, LOGS);
    publish(draft, path);
  } finally {
    remove(draft, ['', ...LOGS]);
  }
}

/** Opens the store at `given`, or a new one, as its only owner. Throws the reason if it cannot. */
export function openFile(driver: Driver, given: string): { database: Database; close: () => void } {
  const path = locate(given);
  checkWritable(dirname(path), 'its folder');
  checkWritable(path, 'it');
  // So that no lock file is left beside a file that is refused. Without one, nobody has the store open.
  if (fs.existsSync(path) && !fs.existsSync(`${path}-lock`)) checkFile(path);
  const held = lock(driver, path);
  try {
    if (!fs.existsSync(path)) create(driver, path);
    // A backup has been put in the place of a store whose owner was killed, and the log is that store's.
    else if (!checkFile(path).usesLog) remove(path, ['-wal', '-shm']);
    const database = connect(
      driver,
      path,
      `PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
       PRAGMA fullfsync = ON; PRAGMA journal_size_limit = ${KEPT_LOG_BYTES}`,
    );
    const close = (): void => {
      try {
        database.close();
      } finally {
        held.close();
      }
    };
    return { database, close };
  } catch (error) {
    held.close();
    throw error;
  }
}

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => fs.statSync(path, { bigint: true, throwIfNoEntry: false }));
  return a === b || (!!first && first.dev === second?.dev && first.ino === second.ino);
}

/** Writes the store as it is at one moment to `destination`. It is one long read, which holds up no commit. */
export function copyFile(driver: Driver, store: string, destination: string): void {
  const source = fs.realpathSync.native(store);
  const target = locate(destination);
  if (['', '-lock', '-new', ...LOGS].some((suffix) => isSameFile(source + suffix, target))) {
    throw invalid(`backup: ${quote(destination)} is one of the store's own files`);
  }
  const draft = `${target}-${randomBytes(4).toString('hex')}.tmp`;
  // A store that is open must not be replaced.
  const held = fs.existsSync(`${target}-lock`) ? lock(driver, target) : undefined;
  try {
    const database = connect(driver, source, `PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
    try {
      // The copy is for no more readers than the store is.
      fs.writeFileSync(draft, '', { flag: 'wx', mode: fs.statSync(source).mode | 0o200 });
      database.prepare('VACUUM INTO ?').run(draft);
    } finally {
      database.close();
    }
    publish(draft, target);
  } finally {
    held?.close();
    remove(draft, ['', ...LOGS]);
  }
}
