// Durable actors on a real file: one from the first release, a backup, a damaged record and a full disk.
import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Journal, JournalV2 } from '../fixtures/durable-actors.js';
import { range } from '../support/data.js';
import { keysOf, runJournals } from '../support/durable.js';
import { assertRejects } from '../support/errors.js';
import { tempFolder } from '../support/folders.js';
import { virtualServer } from '../support/name-server.js';
import { FIXTURES, forkNode } from '../support/processes.js';
import { once } from 'node:events';

t.test('a file of format version 1 opens, with all its state, reminders and messages', async (t) => {
  const [path, start, HOUR] = [join(tempFolder(t), 'v1.db'), Date.parse('2027-01-01T00:00:00Z'), 3_600_000];
  copyFileSync(join(FIXTURES, 'store-v1.db'), path);
  const { ns, actors } = await runJournals(t, { path, server: virtualServer, serverOptions: { now: start } });
  t.strictSame(await keysOf(actors), ['odd \0\ud800😀', 'plain', 'reminded', 'rich']);
  const [{ money, friend, ...rich }] = await actors.get('rich').items();
  const map = new Map([[1, new Set(['\ud800'])]]);
  t.strictSame(rich, { at: new Date(5), big: 2n ** 70n, map, bytes: Uint8Array.of(1, 2), missing: undefined });
  t.strictSame([money.cents, await friend.items()], [7, [{ text: 'é😀', number: 1.5, list: [true, null] }]]);
  const due = { failing: 1000, once: HOUR, every: 2 * HOUR, cron: 3 * HOUR };
  const reminders = Object.entries(due).map(([name, time]) => ({ name, next: new Date(start + time) }));
  t.strictSame(await actors.get('reminded').use('reminders'), reminders);
  const versioned = await ns.runActors('versioned', { base: JournalV2, durable: true });
  const mailer = await ns.runActors('mailer', { base: Journal });
  await ns.advance('4h');
  t.strictSame(await actors.get('reminded').items(), [new Date(7), 'every', 'cron', 'every']);
  t.strictSame(await versioned.get('a').items(), ['new']);
  t.strictSame(await mailer.get('m').items(), ['first', new Map([[2, 'second']])]);
});

t.test(
  'a backup taken under load opens, with every acknowledged call and the oneway calls that were on their way',
  async (t) => {
    const { ns, run } = await runJournals(t);
    const keys = range(20).map((key) => `k${key}`);
    const addAndCopy = ({ self, actors }) => {
      const count = self.add(0);
      void actors.get(`copy of ${self.key}`).oneway.add(count);
      return count;
    };
    const acknowledged = {};
    let loaded = true;
    const callEach = () => Promise.all(keys.map(async (key) => (acknowledged[key] = await run(key, addAndCopy))));
    await callEach();
    const load = (async () => {
      while (loaded) await callEach();
    })();
    const [before, path] = [{ ...acknowledged }, join(tempFolder(t), 'backup.db')];
    await ns.backup(path);
    loaded = false;
    await load;
    const restored = await runJournals(t, { path, server: virtualServer });
    await restored.ns.settle({ timeout: 60_000 });
    for (const key of keys) {
      const { length } = await restored.actors.get(key).items();
      t.ok(length >= before[key]);
      t.strictSame(
        await restored.actors.get(`copy of ${key}`).items(),
        range(length).map((index) => index + 1),
      );
    }
  },
);

t.test('a damaged record fails the calls of its actor alone, and is left as it is', async (t) => {
  const first = await runJournals(t);
  await Promise.all([first.actors.get('a').add('precious'), first.actors.get('b').add('fine')]);
  await first.ns.shutdown();
  const replace = (from, to) =>
    writeFileSync(first.path, readFileSync(first.path, 'latin1').replaceAll(from, to), 'latin1');
  replace('precious', 'precioux');
  const second = await first.restart();
  await assertRejects(t, second.actors.get('a').add(1), 'START_FAILED', 'damaged');
  t.equal(await second.actors.get('b').add(1), 2);
  await second.ns.shutdown();
  replace('precioux', 'precious');
  t.strictSame(await (await second.restart()).actors.get('a').items(), ['precious']);
});

const LINUX_ONLY = { skip: process.platform !== 'linux' && 'needs prlimit' };

t.test(
  'on a full disk turns fail and are undone, and calls, reminders and messages go on when there is room',
  LINUX_ONLY,
  async (t) => {
    const child = forkNode(new URL('../fixtures/full-disk.js', import.meta.url), {
      path: join(tempFolder(t), 'full.db'),
    });
    t.teardown(() => void child.kill('SIGKILL'));
    const afterLimit = async (bytes) => {
      execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
      child.send('go on');
      return (await once(child, 'message'))[0];
    };
    await once(child, 'message');
    const { problems, ...whileFull } = await afterLimit(1);
    t.strictSame(whileFull, { code: 'STORE_FAILED', a: ['before'], b: [], reminded: [] });
    t.match(problems, [/^The store is failing: Cannot write to the store .*full\.db/]);
    t.strictSame(await afterLimit('unlimited'), {
      a: ['before', 'after'],
      b: ['sent'],
      reminded: ['due'],
      deadLetters: 0,
      problems: [],
    });
  },
);
