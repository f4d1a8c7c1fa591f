// A durable actor's turn is a transaction, and what it commits is there after a restart.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import t from 'tap';
import { stream } from 'threadtroupe';
import { Journal, JournalV2, Money } from '../fixtures/durable-actors.js';
import { range } from '../support/data.js';
import { keysOf, runJournals } from '../support/durable.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer, virtualServer, waitForLog } from '../support/name-server.js';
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

t.test('committed oneway calls arrive in order, and before a later call of the same actor', async (t) => {
  const { actors, run } = await runJournals(t);
  for (const receiver of ['a', 'b', 'c', 'd']) {
    const send = ({ actors }, receiver, from) => {
      for (let item = from; item < from + 50; item++) void actors.get(receiver).oneway.add(item);
    };
    void run('sender', send, receiver, 0);
    void run('sender', send, receiver, 50);
    t.strictSame(await run('sender', ({ actors }, receiver) => actors.get(receiver).items(), receiver), range(100));
  }
  await run('a', ({ actors }) => actors.get('a').oneway.add('to itself'));
  await eventually(async () => (await actors.get('a').items()).length === 101);
});

for (const durable of [true, false]) {
  t.test(`committed calls that find a full queue are sent again, in order: durable ${durable}`, async (t) => {
    const { ns, run, seen } = await runJournals(t);
    const actors = await ns.runActors('receiver', { base: Journal, durable, maxQueue: 8 });
    const send = ({ ctx, self }) => {
      for (let item = 0; item < 30; item++) void ctx.actors('receiver').get('receiver').oneway.add([self.key, item]);
    };
    const senders = ['a', 'b', 'c', 'd'];
    await Promise.all(senders.map((key) => run(key, send)));
    const items = await eventually(() =>
      actors
        .get('receiver')
        .items()
        .then(
          (all) => all.length >= 120 && all,
          () => false,
        ),
    );
    for (const key of senders)
      t.strictSame(
        items.flatMap(([from, item]) => (from === key ? item : [])),
        range(30),
      );
    t.strictSame(seen.deadLetter, []);
  });
}

t.test('a committed call whose method throws is reported once, as a dead letter, and the next one runs', async (t) => {
  const first = await runJournals(t);
  await first.run('a', ({ actors }) => (actors.get('b').oneway.addAndFail(1), actors.get('b').oneway.add(2)));
  await eventually(async () => (await first.actors.get('b').items()).length > 0);
  const second = await first.restart();
  t.strictSame(await second.actors.get('b').items(), [2]);
  await second.ns.shutdown();
  const letter = {
    agent: 'journal',
    reason: 'failed',
    message: { kind: 'journal', key: 'b', method: 'addAndFail', args: [1] },
  };
  t.strictSame([first.seen.deadLetter, second.seen.deadLetter], [[letter], []]);
  t.match(first.seen.agentError, [{ key: 'b', source: 'oneway call addAndFail()', error: { message: 'refused 1' } }]);
});

t.test('a committed call waits, across restarts, for a kind that is not running', async (t) => {
  const first = await runJournals(t, { server: virtualServer });
  const mailers = await first.ns.runActors('mailer', { base: Journal });
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const sending = first.run(
    'a',
    async ({ ctx }, gate) => {
      void ctx.actors('mailer').get('m').oneway.add('letter');
      Atomics.store(gate, 0, 1);
      while (!Atomics.load(gate, 1)) await new Promise(setImmediate);
    },
    gate,
  );
  await eventually(() => Atomics.load(gate, 0));
  await mailers.shutdown();
  Atomics.store(gate, 1, 1);
  await sending;
  await first.ns.advance('1m');
  await waitForLog(first.seen, /add\(\) from 'journal' 'a' to 'mailer' 'm' is kept/);
  let server = first;
  for (const expected of [['letter'], []]) {
    server = await server.restart();
    const actors = await server.ns.runActors('mailer', { base: Journal });
    await server.ns.settle();
    t.strictSame(await actors.get('m').items(), expected);
  }
});

t.test('a refused oneway call fails its turn, unless the turn catches that', async (t) => {
  const { ns, actors, run, seen } = await runJournals(t, { server: virtualServer, serverOptions: { store: 'memory' } });
  const pay = ({ self, ctx }, kind, method, size) => {
    self.add('paid');
    void ctx.actors(kind).get('b').oneway[method]('x'.repeat(size));
  };
  await assertRejects(t, run('a', pay, 'journal', 'add', 2e6), 'TOO_LARGE');
  await assertRejects(t, run('a', pay, 'journal', 'missing', 1), 'NOT_FOUND');
  await assertRejects(t, run('a', pay, 'missing', 'add', 1), 'NOT_FOUND');
  await run('a', async ({ self, actors }) => {
    try {
      await actors.get('b').oneway.add(Symbol());
    } catch ({ code }) {
      self.add(code);
    }
  });
  await run('a', ({ self, actors }) => {
    const refused = actors.get('b').oneway.missing();
    refused.catch(() => {});
    self.add('caught');
  });
  await ns.settle();
  t.strictSame([await actors.get('a').items(), seen.agentError], [['UNSERIALIZABLE', 'caught'], []]);
});

t.test('a committed call outlasts a shutdown and a start in which its method finds nobody to call', async (t) => {
  const first = await runJournals(t, { server: virtualServer, serverOptions: { actorThreads: 1 } });
  await first.ns.runActors('mailer', { base: Journal });
  await first.ns.advance('1m');
  await first.run('b', () => void (globalThis.untilRefused = true));
  const notify = String(async ({ self, ctx }) => {
    do await ctx.actors('mailer').get('m').items();
    while (globalThis.untilRefused);
    self.add('notified');
  });
  await first.run('a', ({ actors }, program) => actors.get('b').oneway.run(program), notify);
  await first.ns.shutdown({ timeout: 600 });
  const { ns, actors, seen, run } = await first.restart();
  await ns.advance('5s');
  await ns.runActors('mailer', { base: Journal });
  await ns.settle();
  t.strictSame([await actors.get('b').items(), first.seen.deadLetter, seen.deadLetter], [['notified'], [], []]);

  const mistaken = String(({ ctx }) => ctx.actors('never run').get('m').items());
  await run('a', ({ actors }, program) => actors.get('b').oneway.run(program), mistaken);
  await ns.advance('2m');
  t.match(seen.deadLetter, { length: 1, 0: { reason: 'failed' } });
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
