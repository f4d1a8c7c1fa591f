import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { QUERIES } from '../../build/lib/store/sqlite-tables.js';
import { assertRejects } from '../support/errors.js';
import {
  actor,
  commitOf,
  drivers,
  message,
  open,
  openFor,
  put,
  record,
  SqliteStore,
  stateOf,
  tempFolder,
  tempPath,
  withDatabase,
} from './stores.js';

async function filled(t) {
  const path = tempPath(t);
  const store = new SqliteStore(path);
  await Promise.all(Array.from({ length: 50 }, (_, n) => store.commit(commitOf(`k${n}`, `state ${n};`.repeat(200)))));
  store.close();
  return path;
}

/** Puts a copy of the store and its log in a new folder, as a kill would leave them. */
function snapshot(t, path) {
  const copy = tempPath(t);
  for (const suffix of ['', '-wal']) fs.copyFileSync(path + suffix, copy + suffix);
  return copy;
}

const contents = (folder) => fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), 'hex')]);
const run = (path, sql) => withDatabase(path, (database) => database.exec(sql));

t.test('a new store gets its folder, and keeps its records and ids from one owner to the next', async (t) => {
  const path = join(tempFolder(t), 'a b/c?#%/bank.db');
  const first = await open(path);
  const { revision, ids } = await first.store.commit(commitOf('ann', 'kept', { sent: [message('a'), message('b')] }));
  await first.store.acknowledge(ids[1]);
  await first.close();
  t.strictSame(fs.readdirSync(dirname(path)), ['bank.db', 'bank.db-lock']);
  const read = (name) => withDatabase(path, (database) => database.prepare(`PRAGMA ${name}`).get()[name]);
  t.strictSame(['application_id', 'user_version', 'journal_mode'].map(read), [0x54545250, 1, 'wal']);

  const { store } = await openFor(t, path);
  t.strictSame(await store.load(actor('ann')), { ...record('kept'), revision });
  const next = await store.commit(commitOf('ann', 'new', { revision, sent: [message('c')] }));
  t.equal(new Set([...ids, ...next.ids]).size, 3);
  t.match(await store.pending('account', undefined, 9), [{ args: 'a' }, { args: 'c' }]);
});

t.test('a file that cannot be used is refused by cause, and nothing in its folder changes', async (t) => {
  const whole = fs.readFileSync(await filled(t));
  const write = (bytes) => (path) => fs.writeFileSync(path, bytes);
  const cases = [
    ['not a threadtroupe store', write('name,cents\n'.repeat(50))],
    ['not a threadtroupe store', write('x')],
    ['a SQLite database, but not', (path) => run(path, 'PRAGMA journal_mode = WAL; CREATE TABLE actors (a)')],
    ...[0, 10, 99, 100, 4096, whole.length - 4096, whole.length - 1].map((size) => [
      'truncated',
      write(whole.subarray(0, size)),
    ]),
    ['newer format 2', (path) => (write(whole)(path), run(path, 'PRAGMA user_version = 2'))],
  ];
  const assertRefused = async (path, cause) => {
    const before = contents(dirname(path));
    await assertRejects(t, open(path), 'START_FAILED', cause, path);
    t.strictSame(contents(dirname(path)), before);
  };
  for (const [cause, make] of cases) {
    const path = tempPath(t);
    make(path);
    await assertRefused(path, cause);
  }

  const path = await filled(t);
  const killedAfter = (sql) => withDatabase(path, (database) => (database.exec(sql), snapshot(t, path)));
  const cut = killedAfter('UPDATE owner SET epoch = 5');
  fs.truncateSync(cut, 8192);
  await assertRefused(cut, 'truncated');
  await assertRefused(killedAfter('PRAGMA user_version = 3'), 'newer format 3');
  await assertRejects(t, open(dirname(path)), 'START_FAILED', 'not a file');
  await assertRejects(t, open(join(path, 'inner.db')), 'START_FAILED', path);
});

t.test('a checkpoint that was cut short is not taken for truncation', async (t) => {
  const path = tempPath(t);
  const store = new SqliteStore(path);
  await put(store, 'ann', 'x'.repeat(100_000));
  const copy = snapshot(t, path);
  store.close();
  // A checkpoint writes the first page, with the new length, before those that make the file longer.
  fs.writeFileSync(copy, fs.readFileSync(path).subarray(0, 4096), { flag: 'r+' });
  t.equal(await stateOf((await openFor(t, copy)).store, 'ann'), 'x'.repeat(100_000));
});

t.test('the log of a killed owner is not played into a new store or a restored backup', async (t) => {
  const path = tempPath(t);
  const thread = await openFor(t, path);
  await put(thread.store, 'ann', 'saved');
  await thread.backup(`${path}.backup`);
  await put(thread.store, 'ann', 'later');
  const [deleted, restored] = [snapshot(t, path), snapshot(t, path)];
  fs.rmSync(deleted);
  fs.copyFileSync(`${path}.backup`, restored);
  t.equal(await stateOf((await openFor(t, deleted)).store, 'ann'), undefined);
  t.equal(await stateOf((await openFor(t, restored)).store, 'ann'), 'saved');
});

t.test('a second owner in this process is refused, by any name of the file, until the first closes', async (t) => {
  const path = tempPath(t);
  const link = tempPath(t);
  fs.symlinkSync(path, link);
  const attempts = await Promise.allSettled([path, link, path].map(open));
  const owners = attempts.flatMap(({ value }) => value ?? []);
  t.equal(owners.length, 1);
  for (const name of [path, link]) await assertRejects(t, open(name), 'START_FAILED', 'in use');
  await put(owners[0].store, 'ann', 'one');
  await owners[0].close();
  t.equal(await stateOf((await openFor(t, link)).store, 'ann'), 'one');
});

t.test('an owner whose lock was taken away can commit no more', async (t) => {
  const path = tempPath(t);
  const first = await openFor(t, path);
  fs.rmSync(`${path}-lock`);
  const second = await openFor(t, path);
  await assertRejects(t, put(first.store, 'ann', 'lost'), 'STORE_FAILED', 'taken it over');
  t.equal(await stateOf(second.store, 'ann'), undefined);
});

t.test('a damaged record or message is noticed, and stays', async (t) => {
  const path = await filled(t);
  const changes = ["state = 'x'", "reminders = ''", 'version = 2', 'wake_at = 1', 'revision = 99', 'state = 7'];
  changes.forEach((change, n) => run(path, `UPDATE actors SET ${change} WHERE key = 'k${n}'`));
  const { store } = await openFor(t, path);
  for (const n of changes.keys())
    await assertRejects(t, store.load(actor(`k${n}`)), 'STORE_FAILED', 'damaged', `k${n}`);
  t.match(await stateOf(store, 'k9'), 'state 9;');
  t.equal((await store.keys('account', '', undefined, 99)).length, 50);

  const { ids } = await store.commit(commitOf('ann', '', { sent: [message('5')] }));
  run(path, "UPDATE messages SET args = '500'");
  await assertRejects(t, store.pending('account', undefined, 9), 'STORE_FAILED', `Message ${ids[0]}`, 'damaged');
  t.equal(await store.isPending(ids[0]), true);
});

t.test('the commits that are ready share one synced transaction, and a fault in one fails no other', async (t) => {
  let database;
  let uses = 0;
  const driver = (path) => (database = drivers.preferred()(path));
  const store = new SqliteStore(
    tempPath(t),
    (work) => (uses++, work()),
    () => driver,
  );
  t.teardown(() => store.close());
  t.equal(database.prepare('PRAGMA synchronous').get().synchronous, 2);
  uses = 0;
  const commits = Promise.allSettled(Array.from({ length: 100 }, (_, n) => store.commit(commitOf(`k${n % 99}`, 'x'))));
  t.equal(await store.load(actor('k0')), undefined, 'what is not durable is not read');
  t.equal((await commits).filter(({ reason }) => reason).length, 1);
  t.equal(uses, 2, 'one read and one transaction');

  database.exec("CREATE TRIGGER fault BEFORE INSERT ON messages BEGIN SELECT RAISE(ABORT, 'bad page'); END");
  const [good, bad] = [commitOf('ann', 'x'), commitOf('bob', 'x', { sent: [message('')] })].map((one) =>
    store.commit(one),
  );
  await Promise.all([good, assertRejects(t, bad, 'STORE_FAILED', 'bad page')]);
  t.strictSame([await stateOf(store, 'ann'), await stateOf(store, 'bob')], ['x', undefined]);
});

t.test('no query scans or sorts the actors or messages', async (t) => {
  withDatabase(await filled(t), (database) => {
    const plan = (sql) =>
      database
        .prepare(`EXPLAIN QUERY PLAN ${sql.replaceAll('?', '1')}`)
        .all()
        .map(({ detail }) => detail)
        .join();
    // Only an import asks for the kinds, and it reads every row anyway.
    const queries = Object.values(QUERIES).filter((sql) => sql !== QUERIES.kinds);
    t.notMatch(queries.map(plan).join(), /SCAN (actors|messages)|TEMP B-TREE/);
    t.match(plan(QUERIES.wakeUps), '(wake_at,key)>(?,?)');
    t.match(plan(QUERIES.pending), /from_kind=\? AND (row)?id>\?/);
    t.match(plan(QUERIES.keys), 'kind=? AND key>? AND key<?');
  });
});
