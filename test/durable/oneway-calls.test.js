// The oneway calls that a durable turn commits: which are refused, and that the others arrive once and in order.
import t from 'tap';
import { Journal } from '../fixtures/durable-actors.js';
import { range } from '../support/data.js';
import { runJournals } from '../support/durable.js';
import { assertRejects } from '../support/errors.js';
import { virtualServer, waitForLog } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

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

t.test('a oneway call is committed only if the limits on messages let it be delivered', async (t) => {
  const serverOptions = { store: 'memory', limits: { messageBytes: 10_000, depth: 10 } };
  const { ns, actors, run } = await runJournals(t, { server: virtualServer, serverOptions });
  const send = ({ actors }, to, source) => {
    const call = actors.get(to).oneway.run('({ self }) => void self.add(1)', (0, eval)(source));
    return call.then(
      () => 'committed',
      ({ code }) => code,
    );
  };
  const sources = {
    text: range(15).map((step) => `'x'.repeat(${8000 + 200 * step})`),
    numbers: range(15).map((step) => `new Array(${800 + 50 * step}).fill(0.1)`),
    nesting: range(12).map((depth) => `${'['.repeat(depth)}1${']'.repeat(depth)}`),
  };
  for (const [name, growing] of Object.entries(sources)) {
    // One of these is in the sender's thread, and one is not.
    for (const to of [`${name} 1`, `${name} 2`, `${name} 3`]) {
      const outcomes = await Promise.all(growing.map((source) => run('a', send, to, source)));
      await ns.settle();
      t.strictSame([...new Set(outcomes)], ['committed', 'TOO_LARGE'], to);
      t.equal((await actors.get(to).items()).length, outcomes.indexOf('TOO_LARGE'), 'all that were committed arrive');
    }
  }
});

t.test('a turn that a committed call starts is named for its method', async (t) => {
  const { ns, run } = await runJournals(t, { server: virtualServer });
  const listen = () => {
    const { subscribe } = process.getBuiltinModule('diagnostics_channel');
    subscribe('threadtroupe:turn', (globalThis.note ??= (turn) => (globalThis.turns ??= new Set()).add(turn)));
  };
  const methodsOf = ({ self }) =>
    [...globalThis.turns].filter(({ key }) => key === self.key).map(({ method }) => method);
  for (const key of ['b', 'c', 'd']) {
    await run(key, listen);
    await run('a', ({ actors }, key) => actors.get(key).oneway.add(1), key);
    await ns.settle();
    t.strictSame(
      (await run(key, methodsOf)).filter((method) => method !== 'run'),
      ['add'],
    );
  }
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
