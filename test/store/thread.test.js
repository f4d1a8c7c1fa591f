import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import t from 'tap';
import { assertRejects, invalidArgument } from '../support/errors.js';
import {
  actor,
  commitOf,
  entries,
  open,
  openFor,
  put,
  stateOf,
  STORE_ENTRY,
  StoreClient,
  storeOption,
  tempFolder,
  tempPath,
} from './stores.js';

t.test('the option is checked, and its path resolved at once', async (t) => {
  t.strictSame(storeOption('memory', 'store'), { path: undefined, shared: false, maxStateBytes: 1_000_000 });
  t.strictSame(storeOption({ path: 'a.db', maxStateBytes: 5 }, 'store'), {
    path: resolve('a.db'),
    shared: false,
    maxStateBytes: 5,
  });
  const paths = ['', 7, 'data/', 'a\0', 'a.db ', ':memory:'].map((path) => ({ path }));
  for (const bad of ['a.db', null, {}, { file: 'a' }, { path: 'a', maxStateBytes: 0 }, ...paths]) {
    t.throws(() => storeOption(bad, 'store'), invalidArgument('store'));
  }
});

for (const [name, place] of Object.entries({ memory: () => 'memory', 'a file': tempPath })) {
  t.test(`${name}: nothing from a slot's earlier port is committed after the new one is served`, async (t) => {
    const thread = await openFor(t, place(t));
    let client = new StoreClient(thread.connect(3));
    const seen = [];
    for (let n = 0; n < 200; n++) {
      const old = client;
      const commit = old.commit(commitOf(`k${n}`, 'late')).then(
        () => 'late',
        ({ code }) => t.equal(code, 'STORE_FAILED') && undefined,
      );
      if (n % 20) old.flush();
      client = new StoreClient(thread.connect(3));
      seen.push([await stateOf(client, `k${n}`), await commit, await stateOf(client, `k${n}`)]);
      if (n === 0) await assertRejects(t, old.load(actor('ann')), 'STORE_FAILED', 'closed');
    }
    t.strictSame(
      seen.filter((views) => new Set(views).size > 1),
      [],
    );
  });

  t.test(`${name}: close finishes what was sent, and later requests fail`, async (t) => {
    const thread = await open(place(t));
    const client = new StoreClient(thread.connect(0));
    const commit = thread.store.commit(commitOf('ann', 'last'));
    await Promise.all([thread.close(), thread.close()]);
    t.ok((await commit).revision);
    for (const store of [thread.store, client, new StoreClient(thread.connect(1))]) {
      await assertRejects(t, store.load(actor('ann')), 'STORE_FAILED', 'closed');
    }
  });
}

t.test('the requests of one run of microtasks travel together', async (t) => {
  const { port1, port2 } = new MessageChannel();
  const client = new StoreClient(port1);
  const calls = Array.from({ length: 20 }, async (_, n) => {
    for (let step = 0; step < n; step++) await null;
    return client.isPending(String(n));
  });
  t.equal((await new Promise((resolve) => port2.once('message', resolve))).length, 20);
  port2.close();
  await Promise.all(calls.map((call) => assertRejects(t, call, 'STORE_FAILED')));
});

t.test('when the thread dies, every request fails and close resolves', async (t) => {
  const file = join(tempFolder(t), 'entry.cjs');
  t.teardown(() => entries.useThreadEntry({ file: STORE_ENTRY, data: {} }));
  entries.useThreadEntry({ file, data: {} });
  await assertRejects(t, open(tempPath(t)), 'START_FAILED', 'entry.cjs');
  fs.writeFileSync(
    file,
    `require('node:worker_threads').parentPort.on('message', () => { throw new Error('broken'); });
    require(${JSON.stringify(STORE_ENTRY)});`,
  );
  const thread = await open(tempPath(t));
  for (let slot = 0; slot < 20; slot++) {
    await assertRejects(t, new StoreClient(thread.connect(slot)).load(actor('ann')), 'STORE_FAILED');
  }
  await thread.close();
});

t.test('a backup under constant writes is whole, and of one moment', async (t) => {
  const { store, thread } = await openFor(t, tempPath(t)).then((thread) => ({ thread, store: thread.store }));
  await Promise.all(Array.from({ length: 200 }, (_, n) => put(store, `filler${n}`, String(n).padEnd(50_000))));
  let count = 0;
  let writing = true;
  const writer = (async () => {
    // The first key always holds as much as the second, or one more.
    for (; writing; count++) for (const key of ['first', 'second']) await put(store, key, String(count + 1));
  })();
  const path = join(tempFolder(t), 'new/copy.db');
  await thread.backup(path);
  const before = count;
  await Promise.all([thread.backup(path), thread.backup(path)]);
  t.ok(before > 0 && count > before, 'commits went on');
  writing = false;
  await writer;
  t.strictSame(fs.readdirSync(dirname(path)), ['copy.db']);

  const copy = (await openFor(t, path)).store;
  const [first, second] = [Number(await stateOf(copy, 'first')), Number(await stateOf(copy, 'second'))];
  t.ok(second >= before && [0, 1].includes(first - second), `${first} and ${second}, after ${before}`);
  t.equal((await copy.keys('account', 'filler', undefined, 999)).length, 200);
  await put(copy, 'first', 'the copy takes writes');
  await assertRejects(t, thread.backup(path), 'STORE_FAILED', 'in use');
});

t.test('a backup that cannot be made is refused, and the store goes on', async (t) => {
  const path = tempPath(t);
  const thread = await open(path);
  const link = join(tempFolder(t), 'link');
  fs.symlinkSync(dirname(path), link);
  for (const own of [path, `${path}-wal`, `${path}-lock`, join(link, 'test.db')]) {
    await assertRejects(t, thread.backup(own), 'INVALID_ARGUMENT', 'own files');
  }
  await assertRejects(t, thread.backup(), 'INVALID_ARGUMENT', 'backup: path');
  await assertRejects(t, thread.backup(dirname(path)), 'STORE_FAILED', 'Cannot write the backup');
  await assertRejects(t, (await openFor(t, 'memory')).backup(`${path}.copy`), 'INVALID_ARGUMENT', "'memory'");

  await put(thread.store, 'ann', 'kept');
  await Promise.all([thread.backup(`${path}.copy`), thread.close()]);
  t.equal(await stateOf((await openFor(t, `${path}.copy`)).store, 'ann'), 'kept', 'close waits for a backup');
  await assertRejects(t, thread.backup(`${path}.copy`), 'STORE_FAILED', 'closed');
});
