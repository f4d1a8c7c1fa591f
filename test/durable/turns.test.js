// A durable actor's turn is a transaction, and what it commits is there after a restart.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import t from 'tap';
import { stream } from 'threadtroupe';
import { Journal, JournalV2, Money, SavesLater } from '../fixtures/durable-actors.js';
import { range } from '../support/data.js';
import { keysOf, runJournals } from '../support/durable.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer, virtualServer } from '../support/name-server.js';
import { tempFolder } from '../support/folders.js';
import { eventually } from '../support/waiting.js';

t.test('state is loaded before onActivate, and other fields are not stored', async (t) => {
  const first = await runJournals(t);
  await first.actors.get('a').add('x');
  const { actors } = await first.restart({ serverOptions: { actorThreads: 3 } });
  t.strictSame([await actors.get('a').items(), await actors.get('a').fields()], [['x'], [1, 'initial']]);
  t.strictSame(await actors.get('new').items(), []);
});

t.test('state keeps what superjson carries, registered classes and references to actors', async (t) => {
  const first = await runJournals(t);
  const value = { at: new Date(5), big: 2n ** 70n, map: new Map([[1, new Set(['\ud800'])]]), bytes: Uint8Array.of(1) };
  await first.actors.get('a').add({ value, money: new Money(7), friend: first.actors.get('b') });
  const { actors, run } = await first.restart();
  const [item] = await actors.get('a').items();
  t.strictSame([item.value, item.money.cents], [value, 7]);
  await run('a', ({ self }) => self.state.items[0].friend.add('through a stored reference'));
  t.equal((await actors.get('b').items()).length, 1);
});

t.test(
  'a throw undoes the state, the reminders and the oneway calls of its turn, and not the calls that it awaited',
  async (t) => {
    const { ns, actors, run } = await runJournals(t, { server: virtualServer });
    await run('a', ({ self, ctx }) => (self.add('kept'), ctx.remind('kept', { after: '1h' }, 'add', 'reminded')));
    const program = async ({ self, ctx, actors }, given) => {
      self.add('undone');
      ctx.cancelReminder('kept');
      ctx.remind('undone', { after: 1 }, 'add', 'undone');
      ctx.erase();
      await actors.get('b').oneway.add('undone');
      await given.oneway.add('undone too');
      await actors.get('b').add('awaited');
      throw new Error('no');
    };
    t.equal((await rejection(run('a', program, actors.get('b')))).message, 'no');
    await ns.advance('1h');
    t.strictSame([await actors.get('a').items(), await actors.get('b').items()], [['kept', 'reminded'], ['awaited']]);
  },
);

t.test('save commits what the turn has done so far', async (t) => {
  const first = await runJournals(t);
  const program = async ({ self, ctx, actors }, ending) => {
    self.add('saved');
    void actors.get('b').oneway.add('saved');
    await ctx.save();
    self[ending]('undone');
  };
  await rejection(first.run('a', program, 'addAndFail'));
  await assertRejects(t, first.run('a', program, 'crash'), 'AGENT_DIED');
  t.strictSame(await first.actors.get('a').items(), ['saved', 'saved']);
  await eventually(async () => (await first.actors.get('b').items()).length === 2);
});

t.test('a turn that changes nothing writes nothing', async (t) => {
  const { actors, path } = await runJournals(t);
  await actors.get('a').add(new Date(1));
  await actors.get('a').use('deactivate');
  const { size } = statSync(`${path}-wal`);
  for (const key of ['a', 'never changed', 'a']) await actors.get(key).items();
  await rejection(actors.get('a').addAndFail(1));
  t.strictSame([statSync(`${path}-wal`).size, await keysOf(actors)], [size, ['a']]);
  await actors.get('a').add(2);
  t.ok(statSync(`${path}-wal`).size > size);
});

t.test('state that cannot be stored fails its turn, naming the path, and is undone', async (t) => {
  const path = join(tempFolder(t), 'actors.db');
  const { actors, run } = await runJournals(t, { serverOptions: { store: { path, maxStateBytes: 1000 } } });
  await actors.get('a').add('kept');
  await assertRejects(
    t,
    run('a', ({ self }) => self.add({ fn() {} })),
    'UNSERIALIZABLE',
    'state.items[1].fn',
  );
  await assertRejects(t, actors.get('a').add('x'.repeat(1000)), 'TOO_LARGE', 'state.items[1]', 'store.maxStateBytes');
  await assertRejects(
    t,
    run('a', ({ actors }) => actors.get('b').oneway.add(() => {})),
    'UNSERIALIZABLE',
    'args[0]',
  );
  await assertRejects(
    t,
    run('a', ({ actors }) => actors.get('b').oneway.missing()),
    'NOT_FOUND',
  );
  t.strictSame(await actors.get('a').items(), ['kept']);
});

t.test('each step of a stream is a transaction', async (t) => {
  const first = await runJournals(t);
  const got = [];
  const consume = async () => {
    for await (const count of stream(first.actors.get('a')).addEach([1, 2, 'bad', 3])) got.push(count);
  };
  t.equal((await rejection(consume())).message, 'refused bad');
  const { actors } = await first.restart();
  t.strictSame(
    [got, await actors.get('a').items()],
    [
      [1, 2],
      [1, 2],
    ],
  );
});

t.test('what a timer changes between turns is committed, and its oneway calls belong to no turn', async (t) => {
  const first = await runJournals(t);
  await first.run('a', ({ self, ctx, actors }) => {
    setImmediate(() => {
      self.add('from a timer');
      ctx.remind('late', { after: '1h' }, 'add');
      void actors.get('b').oneway.add(1);
    });
  });
  await eventually(async () => (await first.actors.get('b').items()).length > 0);
  const { actors } = await first.restart();
  t.strictSame([await actors.get('a').items(), (await actors.get('a').use('reminders')).length], [['from a timer'], 1]);
});

/** Leaves code behind, as a timer would, that saves when a later turn calls `self.fire`. */
const saveLater = ({ self, ctx }) => {
  self.saved = new Promise((resolve) => (self.fire = resolve)).then(() => ctx.save());
  self.saved.catch(() => {});
};

/** A turn that has changed the state when that code saves, and then throws. */
const halfDone = async ({ self }) => {
  self.add('undone');
  self.fire();
  await new Promise(setImmediate);
  throw new Error('no');
};

t.test("a timer's save commits no part of a turn that is in progress", async (t) => {
  const { actors, run } = await runJournals(t);
  await run('a', saveLater);
  t.equal((await rejection(run('a', halfDone))).message, 'no');
  await assertRejects(
    t,
    run('a', ({ self }) => self.saved),
    'STORE_FAILED',
    'the turn that save() waited for has failed',
  );
  t.strictSame(await actors.get('a').items(), []);
});

t.test("a timer's save succeeds after a turn that failed but had nothing to undo", async (t) => {
  const { run } = await runJournals(t);
  await run('a', saveLater);
  const changesNothing = async ({ self }) => {
    self.fire();
    await new Promise(setImmediate);
    throw new Error('no');
  };
  await rejection(run('a', changesNothing));
  t.equal(await run('a', ({ self }) => self.saved.then(() => 'saved')), 'saved');
});

t.test('a timer that the constructor sets is part of no turn', async (t) => {
  const { actors, run } = await runJournals(t, { base: SavesLater });
  t.equal((await rejection(run('a', halfDone))).message, 'no');
  t.strictSame([await run('a', ({ self }) => self.saved), await actors.get('a').items()], ['STORE_FAILED', []]);
});

t.test("a turn that waits for a timer's save, which waits for that turn, fails in time", async (t) => {
  const { ns, actors, run } = await runJournals(t, { server: virtualServer });
  await run('a', saveLater);
  const waits = ({ self }, peer) => {
    self.add('undone');
    self.fire();
    // Virtual time moves only while each turn waits for a peer.
    return Promise.race([self.saved, peer.exited]);
  };
  const peer = await ns.runAgent('peer');
  const failure = rejection(actors.get('a').with({ timeout: '1h' }).run(String(waits), peer));
  await ns.advance('30s');
  t.match(await failure, { code: 'TIMEOUT', message: /save\(\) was called outside the turn/ });
  t.strictSame(await actors.get('a').items(), []);
});

t.test('a callback that a turn passes by reference is part of that turn', async (t) => {
  const { actors, run } = await runJournals(t);
  const program = async ({ self, ctx, actors, byReference }, item) => {
    const callback = byReference(async () => {
      self.add(`saved ${item}`);
      await ctx.save();
      void actors.get('c').oneway.add('undone');
    });
    await actors.get('b').run('({ self }, callback) => (self.kept ??= callback, callback())', callback);
    throw new Error('no');
  };
  for (const item of [1, 2]) t.equal((await rejection(run('a', program, item))).message, 'no');
  await run('a', ({ actors }) => actors.get('c').add('awaited'));
  t.strictSame([await actors.get('a').items(), await actors.get('c').items()], [['saved 1', 'saved 2'], ['awaited']]);
});

t.test("erase deletes state and reminders, and the turn's oneway calls still arrive", async (t) => {
  const { ns, actors, run } = await runJournals(t, { server: virtualServer });
  await run('a', ({ self, ctx }) => (self.add(1), ctx.remind('r', { every: '1s' }, 'add')));
  await run('a', ({ ctx, actors }) => (ctx.erase(), actors.get('b').oneway.add('last words')));
  await ns.advance('1m');
  t.strictSame(
    [await keysOf(actors), await actors.get('a').items(), await actors.get('b').items()],
    [['b'], [], ['last words']],
  );
  t.equal(await actors.get('a').add('again'), 1);
});

t.test('an older state is migrated, and one that is newer or cannot be migrated is refused and left', async (t) => {
  const first = await runJournals(t);
  await Promise.all([first.actors.get('a').add('x'), first.actors.get('bad').add('unmigratable')]);
  const second = await first.restart({ base: JournalV2 });
  t.strictSame(await second.actors.get('a').items(), ['x from 1']);
  await assertRejects(t, second.actors.get('bad').add(1), 'START_FAILED', 'cannot migrate');
  const third = await second.restart({ base: Journal });
  await assertRejects(t, third.actors.get('a').add(1), 'START_FAILED', 'version 2');
  t.strictSame(await third.actors.get('bad').items(), ['unmigratable']);
  class WithoutMigrate extends Journal {
    static version = 2;
  }
  const { ns, actors } = await third.restart({ base: WithoutMigrate });
  t.strictSame(await actors.get('a').items(), ['x from 1']);
  await assertRejects(t, actors.get('bad').items(), 'START_FAILED', 'static migrate');
  const base = class extends Journal {
    static version = '2';
  };
  await assertRejects(t, ns.runActors('other', { base, durable: true }), 'START_FAILED', 'static version');
});

t.test('keys lists the stored keys, whatever their characters', async (t) => {
  const odd = ['%', '_', 'a%', 'a\0b', 'a\ud800', 'a\ud801', "';--", '__proto__', '😀'.repeat(1024), ' '];
  const first = await runJournals(t);
  const many = range(2500).map((index) => `n${index}`);
  await Promise.all([...odd, ...many].map((key) => first.actors.get(key).add(key)));
  const { ns, actors } = await first.restart();
  t.equal((await keysOf(actors)).sort().join(), [...odd, ...many].sort().join());
  t.strictSame([await keysOf(actors, { prefix: '%' }), (await keysOf(actors, { prefix: 'a' })).length], [['%'], 4]);
  t.equal(await actors.count(), 0);
  for (const key of odd) t.strictSame(await actors.get(key).items(), [key]);
  await assertRejects(t, keysOf(await ns.runActors('plain', { base: Journal })), 'INVALID_ARGUMENT', 'not durable');
});

t.test(
  'past maxActive the least recently used actor leaves, and by default one leaves after 2 idle minutes',
  async (t) => {
    const { ns, actors } = await runJournals(t, {
      server: virtualServer,
      serverOptions: { actorThreads: 1 },
      maxActive: 3,
    });
    for (const key of ['a', 'b', 'c', 'a', 'd']) await actors.get(key).add(1);
    t.strictSame([(await actors.get('a').fields())[1], (await actors.get('b').fields())[1]], ['changed', 'initial']);
    t.strictSame(new Set(await Promise.all(range(500).map((index) => actors.get(`k${index}`).add(1)))), new Set([1]));
    await ns.advance(119_999);
    t.equal(await actors.count(), 3);
    await ns.advance(1);
    t.equal(await actors.count(), 0);
  },
);

t.test("a test server's store is in memory, and outlasts a crashed thread", async (t) => {
  const { ns } = await virtualServer(t, { actorThreads: 1 });
  const actors = await ns.runActors('journal', { base: Journal, durable: true });
  await actors.get('a').add(1);
  await rejection(actors.get('a').crash());
  t.strictSame(await actors.get('a').items(), [1]);
  await assertRejects(t, ns.backup('copy.db'), 'INVALID_ARGUMENT', 'memory');
  await assertRejects(t, (await realServer(t)).ns.backup('copy.db'), 'INVALID_ARGUMENT', 'store option');
});

t.test('a second name server on the same file is refused', async (t) => {
  const { path } = await runJournals(t);
  await assertRejects(t, realServer(t, { store: { path } }), 'START_FAILED', path);
});

t.test('a call that comes after an erasure by onActivate or by a timer is stored', async (t) => {
  const atStart = String(({ self, ctx }) => {
    if (self.key === 'always' || self.state.items.includes('expired')) ctx.erase();
  });
  const { actors, run } = await runJournals(t, { serverOptions: { store: 'memory' }, attributes: { atStart } });
  await run('a', ({ self, ctx }) => (self.add('expired'), ctx.deactivate()));
  await Promise.all([actors.get('a').add(1), actors.get('a').add(2)]);
  t.strictSame([await actors.get('a').items(), await actors.get('always').add(1)], [[1, 2], 1]);
  await run('b', ({ actors }) => {
    const eraseAfterTurn = ({ self, ctx }) => (self.add('old'), queueMicrotask(() => ctx.erase()));
    return Promise.all([actors.get('c').run(String(eraseAfterTurn)), actors.get('c').add(1)]);
  });
  t.strictSame(await actors.get('c').items(), [1]);
});

t.test('a call whose actor erased itself in onActivate is a dead letter if it then crashes', async (t) => {
  const atStart = String(({ self, ctx }) => self.state.items.includes('expired') && ctx.erase());
  const serverOptions = { actorThreads: 1, store: 'memory' };
  const { actors, seen, run } = await runJournals(t, { serverOptions, attributes: { atStart } });
  await run('a', ({ self, ctx }) => (self.add('expired'), ctx.deactivate()));
  await eventually(async () => (await actors.count()) === 0);
  await actors.get('a').oneway.crash();
  await eventually(() => seen.deadLetter.length > 0);
  t.match(seen.deadLetter, [{ message: { key: 'a', method: 'crash' } }]);
});

t.test('calls whose actor is given up while it activates do not run, and a committed one is kept', async (t) => {
  const serverOptions = { actorThreads: 1, store: 'memory' };
  const { ns, seen, run } = await runJournals(t, { serverOptions });
  const atStart = String(() => new Promise((resolve) => (globalThis.starts ??= []).push(resolve)));
  const slow = await ns.runActors('slow', { base: Journal, durable: true, attributes: { atStart } });
  const awaited = rejection(slow.get('awaited').add(1));
  await run('a', ({ ctx }) => ctx.actors('slow').get('committed').oneway.add(1));
  await eventually(() => run('a', () => globalThis.starts?.length === 2));
  await slow.shutdown({ timeout: 50 });
  await run('a', () => globalThis.starts.forEach((resume) => resume()));
  t.equal((await awaited).code, 'STOPPED');
  const again = await ns.runActors('slow', { base: Journal, durable: true });
  await eventually(async () => (await again.get('committed').items()).length + seen.deadLetter.length > 0);
  t.strictSame([await again.get('committed').items(), seen.deadLetter, seen.agentError], [[1], [], []]);
});

t.test('a turn that outlasts the shutdown of its kind commits nothing, and its committed call is kept', async (t) => {
  const { ns, seen, run } = await runJournals(t, { serverOptions: { actorThreads: 1, store: 'memory' } });
  const slow = await ns.runActors('slow', { base: Journal, durable: true });
  const program = String(async ({ self }) => {
    if (!globalThis.resumed) await new Promise((resolve) => (globalThis.turns ??= []).push(resolve));
    self.add(globalThis.resumed);
    if (self.key === 'throwing' && globalThis.resumed === 'old') throw new Error('late');
  });
  const awaited = rejection(slow.get('awaited').run(program));
  const send = ({ ctx }, key, source) => ctx.actors('slow').get(key).oneway.run(source);
  for (const key of ['committed', 'throwing']) await run('a', send, key, program);
  await eventually(() => run('a', () => globalThis.turns?.length === 3));
  await slow.shutdown({ timeout: 50 });
  await run('a', () => ((globalThis.resumed = 'old'), globalThis.turns.forEach((resume) => resume())));
  t.equal((await awaited).code, 'STORE_FAILED');
  await run('a', () => (globalThis.resumed = 'new'));
  const again = await ns.runActors('slow', { base: Journal, durable: true });
  const items = () => Promise.all(['awaited', 'committed', 'throwing'].map((key) => again.get(key).items()));
  await eventually(async () => (await items()).flat().length === 2);
  t.strictSame([await items(), seen.deadLetter], [[[], ['new'], ['new']], []]);
});

t.test('state that would be stored empty fails its turn', async (t) => {
  const { actors, run } = await runJournals(t, { serverOptions: { store: 'memory' } });
  const keepSecret = ({ self }) =>
    self.add(
      new (class Secret {
        #value = 1;
        read() {
          return this.#value;
        }
      })(),
    );
  await assertRejects(t, run('a', keepSecret), 'UNSERIALIZABLE', 'state.items[0] is a Secret', 'registerClass');
  const keepSignal = ({ self }) => self.add({ signal: new AbortController().signal });
  await assertRejects(t, run('a', keepSignal), 'UNSERIALIZABLE', 'state.items[0].signal');
  await run('a', ({ self }) => self.add([{}, Object.create(null), new (class Marker {})()]));
  t.strictSame(await actors.get('a').items(), [[{}, {}, {}]]);
});

t.test('any change that follows calls which only read is saved', async (t) => {
  const { actors, run } = await runJournals(t, { serverOptions: { store: 'memory' } });
  const cases = [
    [() => ({ zero: 0 }), (value) => (value.zero = -0)],
    [() => new Date(5), (date) => date.setTime(6)],
    [() => new Map([[1, 'u']]), (map) => map.set(1, 'ü')],
    [() => Uint8Array.of(1), (bytes) => bytes.fill(2)],
    [() => new Uint8Array(new SharedArrayBuffer(1)), (bytes) => bytes.fill(2)],
    [() => [], (list) => (list.length = 1)],
    [() => ({}), (value) => (value.more = undefined)],
  ];
  for (const [index, [make, change]] of cases.entries()) {
    const key = `case ${index}`;
    await run(key, `({ self }) => self.add((${make})())`);
    for (let reads = 0; reads < 3; reads++) await actors.get(key).items();
    await run(key, `({ self }) => void (${change})(self.state.items[0])`);
    // A throw goes back to what was saved.
    await rejection(actors.get(key).addAndFail('undone'));
    const expected = make();
    change(expected);
    t.equal(inspect(await actors.get(key).items()), inspect([expected]));
  }
});
