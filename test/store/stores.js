// Opens stores for tests, and makes commits.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import entries from '../../build/lib/shipping/thread-entry.cjs';
import drivers from '../../build/lib/store/sqlite-driver.cjs';
import { StoreThread, storeOption } from '../../build/lib/store/store-thread.js';

export { MemoryStore } from '../../build/lib/store/memory-store.js';
export { SqliteStore } from '../../build/lib/store/sqlite-store.js';
export { StoreClient } from '../../build/lib/store/store-client.js';
export { drivers, entries, storeOption };

export const STORE_ENTRY = fileURLToPath(new URL('../../dist/store.cjs', import.meta.url));
// The modules in build/ have no thread entry beside them.
entries.useThreadEntry({ file: STORE_ENTRY, data: {} });

export function tempFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'store-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const tempPath = (t) => join(tempFolder(t), 'test.db');

/** Opens the file at `path`, or `'memory'`. */
export const open = (path) => StoreThread.open(storeOption(path === 'memory' ? path : { path }, 'store'));

export async function openFor(t, path) {
  const thread = await open(path);
  t.teardown(() => thread.close());
  return thread;
}

export const actor = (key, kind = 'account') => ({ kind, key });
export const record = (state, more) => ({ version: 1, state, reminders: undefined, wakeAt: undefined, ...more });
export const message = (args, to = actor('bob')) => ({ to, method: 'deposit', args });

/** The first commit of the account with this key, unless `more` says otherwise. */
export function commitOf(key, state, more) {
  return { ...actor(key), revision: 0, record: record(state), sent: [], consumed: undefined, ...more };
}

/** Writes the state, whatever was there. */
export async function put(store, key, state) {
  const revision = (await store.load(actor(key)))?.revision ?? 0;
  return store.commit(commitOf(key, state, { revision }));
}

export const stateOf = async (store, key) => (await store.load(actor(key)))?.state;

/** Gives `use` a plain connection to the file. */
export function withDatabase(path, use) {
  const database = drivers.preferred()(path);
  try {
    return use(database);
  } finally {
    database.close();
  }
}

/** The arguments with which Node runs the function `main` from its text, giving it this module and `args`. */
export function program(main, ...args) {
  const source = `await (${main})(await import(${JSON.stringify(import.meta.url)}), ...${JSON.stringify(args)})`;
  return ['--input-type=module', '--eval', source];
}
