// The file's driver is node:sqlite where Node has it, and otherwise better-sqlite3. CI runs a Node of each sort.
import t from 'tap';
import { storeContract } from './contract.js';
import { MemoryStore, openFor, SqliteStore, StoreClient, tempPath } from './stores.js';

const STORES = {
  memory: () => new MemoryStore(),
  'memory through a port': async (t) => (await openFor(t, 'memory')).store,
  'a file'(t) {
    const store = new SqliteStore(tempPath(t));
    t.teardown(() => store.close());
    return store;
  },
  'a file through its thread': async (t) => new StoreClient((await openFor(t, tempPath(t))).connect(0)),
};

for (const [name, makeStore] of Object.entries(STORES)) t.test(name, async (t) => storeContract(t, makeStore));
