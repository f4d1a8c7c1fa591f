import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import t from 'tap';
import { assertRejects } from '../support/errors.js';
import { launch, linesOf, ROOT } from '../support/processes.js';
import { open, openFor, program, SqliteStore, stateOf, STORE_ENTRY, tempFolder, tempPath } from './stores.js';

const LINUX_ONLY = { skip: process.platform !== 'linux' && 'needs Linux' };
const start = (t, main, ...args) => launch(t, process.execPath, program(main, ...args));

/** Counts up in the store for ever, and prints each count once it is durable. It exits by itself at `last`. */
async function count({ open, put, stateOf }, path, last) {
  const { store } = await open(path);
  for (let n = Number((await stateOf(store, 'count')) ?? 0) + 1; ; n++) {
    await put(store, 'count', String(n).padEnd(20_000));
    console.log(n);
    if (n !== last) continue;
    for (let key = 0; key < 200; key++) void put(store, `k${key}`, 'x'.repeat(100_000));
    setTimeout(() => process.exit(7), 50);
  }
}

t.test('a second process is refused while the owner lives, and opens the file once it is killed', async (t) => {
  const path = tempPath(t);
  const owner = start(t, count, path);
  await owner.printed(/^5$/m);
  await assertRejects(t, open(path), 'START_FAILED', 'in use');
  owner.child.kill('SIGKILL');
  const acknowledged = Number((await owner.ended).stdout.trim().split('\n').at(-1));
  t.ok(Number(await stateOf((await openFor(t, path)).store, 'count')) >= acknowledged);
});

t.test('neither a refused second owner nor a backup in the same process frees the lock', async (t) => {
  const path = tempPath(t);
  const thread = await openFor(t, path);
  await assertRejects(t, open(path), 'START_FAILED', 'in use');
  await thread.backup(`${path}.copy`);
  t.match(await start(t, count, path).ended, { code: 1, stderr: /in use/ });
});

t.test('a kill at any step of creation leaves nothing that is refused', async (t) => {
  function create({ SqliteStore, drivers }, path, steps) {
    const step = (result) => (steps-- === 0 ? process.kill(process.pid, 'SIGKILL') : result);
    const driver = (file) => {
      const database = step(drivers.preferred()(file));
      return {
        exec: (sql) => sql.split(';').forEach((statement) => step(database.exec(statement))),
        prepare: (sql) => database.prepare(sql),
        close: () => step(database.close()),
      };
    };
    new SqliteStore(path, undefined, () => driver).close();
  }
  let kills = 0;
  for (; ; kills++) {
    const path = tempPath(t);
    const { signal, code } = await start(t, create, path, kills).ended;
    if (!signal) {
      t.equal(code, 0);
      break;
    }
    new SqliteStore(path).close();
    t.strictSame(fs.readdirSync(dirname(path)), ['test.db', 'test.db-lock']);
  }
  t.ok(kills > 15, `${kills} steps`);
});

t.test('process.exit in the midst of commits keeps its code, and the store', async (t) => {
  const path = tempPath(t);
  t.match(await start(t, count, path, 3).ended, { code: 7, stderr: /^$/ });
  t.ok(Number(await stateOf((await openFor(t, path)).store, 'count')) >= 3);
});

t.test('a store prints no warning, runs no preload, and keeps no idle process alive', async (t) => {
  const preload = join(tempFolder(t), 'preload.cjs');
  fs.writeFileSync(preload, "require('node:fs').writeSync(1, 'preloaded\\n')");
  async function main({ open, put, stateOf }, path) {
    await (await open(path)).close();
    for (const { store } of [await open(path), await open('memory')]) {
      await put(store, 'ann', 'done');
      console.log(await stateOf(store, 'ann'));
    }
  }
  const env = { NODE_OPTIONS: `--require ${preload}` };
  const child = launch(t, process.execPath, ['--require', preload, ...program(main, tempPath(t))], { env });
  t.strictSame(await linesOf(t, child), ['preloaded', 'done', 'done']);
});

t.test('the thread starts from the form of the package that bundlers get', async (t) => {
  async function main({ entries, open, put, stateOf }, bundled, path) {
    entries.useThreadEntry((await import(bundled)).default.entries.threadEntry());
    const thread = await open(path);
    await put(thread.store, 'ann', 'bundled');
    await thread.backup(`${path}.copy`);
    console.log(await stateOf((await open(`${path}.copy`)).store, 'ann'));
  }
  const bundled = new URL('../../dist/bundled.mjs', import.meta.url);
  t.strictSame(await linesOf(t, start(t, main, bundled, tempPath(t))), ['bundled']);
});

t.test('without SQLite, the error gives the command that installs it', async (t) => {
  const folder = tempFolder(t);
  const file = join(folder, 'store.cjs');
  fs.writeFileSync(file, `require('node:module').isBuiltin = () => false;\n${fs.readFileSync(STORE_ENTRY, 'utf8')}`);
  async function main({ entries, open }, file) {
    entries.useThreadEntry({ file, data: {} });
    await open(`${file}.db`).catch(({ code, message }) => console.log(code, message));
  }
  const said = async () => (await linesOf(t, start(t, main, file)))[0];
  t.match(await said(), /^START_FAILED .*no SQLite of its own.*npm install better-sqlite3@12/);
  fs.mkdirSync(join(folder, 'node_modules/better-sqlite3'), { recursive: true });
  fs.writeFileSync(join(folder, 'node_modules/better-sqlite3/package.json'), '{ "version": "13.0.1" }');
  t.match(await said(), /^START_FAILED .*13\.0\.1 is not supported.*npm install better-sqlite3@12/);
  t.strictSame(fs.readdirSync(folder), ['node_modules', 'store.cjs']);
});

t.test("no driver is named in the code that the name server's and agents' threads load", async (t) => {
  for (const file of ['core.cjs', 'thread.cjs']) {
    t.notOk(/require\("(node:sqlite|better-sqlite3)/.test(fs.readFileSync(join(ROOT, 'dist', file), 'utf8')), file);
  }
});

t.test('a read-only folder or file is refused', LINUX_ONLY, async (t) => {
  async function main({ SqliteStore, drivers }, paths) {
    // Loaded first, since the other user may not be allowed to read the project.
    const driver = drivers.preferred();
    if (process.getuid() === 0) process.setuid(65534);
    for (const path of paths) {
      try {
        new SqliteStore(path, undefined, () => driver);
      } catch ({ code, message }) {
        console.log(code, message);
      }
    }
  }
  const [inFolder, file] = [tempPath(t), tempPath(t)];
  for (const path of [inFolder, file]) new SqliteStore(path).close();
  const before = fs.readFileSync(inFolder);
  fs.chmodSync(dirname(inFolder), 0o555);
  fs.chmodSync(dirname(file), 0o777);
  fs.chmodSync(file, 0o444);
  const { stdout } = await start(t, main, [inFolder, `${inFolder}2`, join(dirname(inFolder), 'a/b.db'), file]).ended;
  fs.chmodSync(dirname(inFolder), 0o755);
  const causes = ['its folder is read-only', 'its folder is read-only', 'permission denied', 'it is read-only'];
  t.match(
    stdout.split('\n'),
    causes.map((cause) => new RegExp(`^START_FAILED .*${cause}`)),
  );
  t.ok(fs.readFileSync(inFolder).equals(before));
});

t.test('without room, writes fail and reads go on; with room, writes work again', LINUX_ONLY, async (t) => {
  const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${child.child.pid}`, `--fsize=${bytes}:`]);
  async function main({ open, put, stateOf }, path) {
    const thread = await open(path);
    const { store } = thread;
    const signal = (line) =>
      new Promise((resolve) => {
        const alive = setInterval(() => {}, 1000);
        process.once('SIGUSR2', () => resolve(clearInterval(alive)));
        console.log(line);
      });
    const attempt = (key) =>
      put(store, key, key.padEnd(100_000)).then(
        () => 'written',
        ({ code }) => code,
      );
    await Promise.all(['a', 'b', 'c', 'd', 'e', 'f'].map(attempt));
    await signal('open');
    console.log(...(await Promise.all(['g', 'h', 'a'].map(attempt))));
    console.log(await thread.backup(`${path}.copy`).catch(({ code }) => code));
    console.log((await stateOf(store, 'a')).trim(), await stateOf(store, 'g'));
    await signal('full');
    console.log(await attempt('h'));
    process.kill(process.pid, 'SIGKILL');
  }
  const path = tempPath(t);
  const child = start(t, main, path);
  for (const [line, bytes] of [
    [/open/, 300_000],
    [/full/, 'unlimited'],
  ]) {
    await child.printed(line);
    limitFiles(bytes);
    child.child.kill('SIGUSR2');
  }
  const lines = [
    'open',
    'STORE_FAILED STORE_FAILED STORE_FAILED',
    'STORE_FAILED',
    'a undefined',
    'full',
    'written',
    '',
  ];
  t.strictSame((await child.ended).stdout.split('\n'), lines);
  t.notMatch(fs.readdirSync(dirname(path)).join(), 'copy', 'the failed backup left nothing');
  t.strictSame(await (await openFor(t, path)).store.keys('account', '', undefined, 99), [...'abcdefh']);
});

if (isBuiltin('node:sqlite')) {
  t.test('each driver reads what the other wrote before it was killed', async (t) => {
    async function main({ SqliteStore, drivers, actor, commitOf, message, record }, path, driver, key) {
      const store = new SqliteStore(path, undefined, drivers[driver]);
      const parts = { record: record(key, { reminders: '', wakeAt: 1.8e12 }), sent: [message(key)] };
      await store.commit(commitOf(key, '', parts));
      const keys = await store.keys('account', '', undefined, 9);
      const states = await Promise.all(keys.map(async (key) => (await store.load(actor(key))).state));
      console.log(
        JSON.stringify([keys, states, (await store.pending('account', undefined, 9)).map(({ args }) => args)]),
      );
      process.kill(process.pid, 'SIGKILL');
    }
    // The Node for which `npm test` has installed better-sqlite3.
    const otherNode = fs.readFileSync(join(ROOT, '.cache/better-sqlite3/node-path'), 'utf8');
    const path = tempPath(t);
    const keys = ['a\0', 'b\ud800', 'c😀', 'd😀', 'e'];
    for (const [n, key] of keys.entries()) {
      const [node, driver] = n % 2 ? [process.execPath, 'nodeSqlite'] : [otherNode, 'betterSqlite'];
      const { stdout, stderr } = await launch(t, node, program(main, path, driver, key)).ended;
      t.equal(stdout.trim() || stderr, JSON.stringify(Array(3).fill(keys.slice(0, n + 1))));
    }
  });
}
