import t from 'tap';
import { assertRejects, rejection } from '../support/errors.js';
import { sharedRecorders } from '../support/recorders.js';

const { ns, seen, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

t.test('a function gets the agent first, and a method name does not', async (t) => {
  await a.setMethod({ method: (self, ...args) => self.record(args) });
  function plain(self, ...args) {
    self.record([self.name, ...args]);
  }
  await ns.host.connect(await a.bind('SUB', { handler: { x: plain, xy: 'method' } }), { alias: 'out' });
  await ns.host.send('out', 1, { topic: 'xyz' });
  await settle();
  t.strictSame(await a.take(), [
    ['a', 1, 'xyz'],
    [1, 'xyz'],
  ]);
  await assertRejects(t, a.plain, 'NOT_FOUND');
});

t.test("the agent's own method works as a handler", async (t) => {
  const address = await a.executeAsMethod((self) => self.bind('REP', { handler: self.work.bind(self, 'bound') }));
  t.equal(await ns.host.sendRecv(await ns.host.connect(address), 1), 'bound');
});

t.test('endpoints that read need a handler, and the others take none', async (t) => {
  for (const kind of ['REP', 'PULL', 'SUB', 'ASYNC_REP', 'SYNC_PUB']) {
    await assertRejects(t, a.bind(kind), 'INVALID_ARGUMENT', kind, 'handler');
  }
  for (const kind of ['REQ', 'PUSH', 'PUB']) {
    await assertRejects(t, a.bind(kind, { handler: 'record' }), 'INVALID_ARGUMENT', kind, 'handler');
    await assertRejects(t, b.connect(await a.bind(kind)), 'INVALID_ARGUMENT', "'b'", 'handler');
  }
});

t.test('a handler that cannot run is refused at bind, not at the first message', async (t) => {
  for (const kind of ['REP', 'PULL', 'SUB']) {
    await assertRejects(t, a.bind(kind, { alias: 'in', handler: 1.234 }), 'INVALID_ARGUMENT', 'handler', '1.234');
    await assertRejects(t, a.bind(kind, { alias: 'in', handler: 'recrod' }), 'NOT_FOUND', "'recrod'");
  }
  await assertRejects(t, a.bind('PULL', { handler: [] }), 'INVALID_ARGUMENT', 'empty');
  await assertRejects(t, a.bind('PULL', { handler: { news: 'record' } }), 'INVALID_ARGUMENT', 'handler');
  await assertRejects(t, a.bind('REP', { handler: ['record'] }), 'INVALID_ARGUMENT', 'handler');
  await assertRejects(t, a.bind('SUB', { handler: ['record'] }), 'INVALID_ARGUMENT', 'handler');
  t.equal(await a.hasSocket('in'), false);
});

t.test("a puller's handlers run in order, each after the one before, also if that failed", async (t) => {
  const handler = [
    async (_self, steps) => steps.push(await new Promise((resolve) => setImmediate(resolve, 'slow'))),
    (self, steps) => self.raise(steps.push('failing')),
    'record',
  ];
  await ns.host.connect(await a.bind('PULL', { handler }), { alias: 'out' });
  for (const first of [1, 2]) await ns.host.send('out', [first]);
  await settle();
  t.strictSame(await a.take(), [
    [1, 'slow', 'failing'],
    [2, 'slow', 'failing'],
  ]);
  t.equal(seen.agentError.length, 2);
});

for (const kind of ['PULL', 'SUB', 'REP']) {
  t.test(`a ${kind} handler that throws or rejects runs onError, is reported, and the agent carries on`, async (t) => {
    function handler(self, message) {
      if (message === 'rejects') return Promise.reject(message);
      return message === 'throws' ? self.raise(message) : self.record(message);
    }
    await ns.host.connect(await a.bind(kind, { alias: 'in', handler }), { alias: 'out' });
    for (const message of ['throws', 'rejects', 'fine']) await ns.host.send('out', message);
    await settle();
    const errors = ['throws', 'rejects'].map((error) => ({ error, source: `${kind} handler 'in'` }));
    t.strictSame([await a.errors, await a.received], [errors, ['fine']]);
    t.strictSame(
      seen.agentError,
      errors.map((each) => ({ agent: 'a', ...each })),
    );
    if (kind === 'REP') t.has(await rejection(ns.host.recv('out')), { name: 'ServiceFailure', cause: 'throws' });
    t.strictSame(seen.deadLetter, []);
  });
}

t.test('a generator is refused where nothing would run it', async (t) => {
  async function* steps() {
    yield 1;
  }
  await a.setMethod(steps);
  for (const handler of [steps, 'steps']) {
    await assertRejects(t, a.bind('PULL', { handler }), 'INVALID_ARGUMENT', 'generator');
    await assertRejects(t, a.bind('SUB', { handler }), 'INVALID_ARGUMENT', 'generator');
    await assertRejects(t, a.after(0, handler), 'INVALID_ARGUMENT', 'generator');
    t.equal(await ns.host.sendRecv(await ns.host.connect(await a.bind('REP', { handler })), 0), 1);
  }
  await assertRejects(t, ns.host.bind('PULL', { handler: steps }), 'INVALID_ARGUMENT', 'generator');
});

t.test('a Map does not pass for an empty object', async (t) => {
  const map = new Map([['news', 'record']]);
  await assertRejects(t, a.bind('SUB', { handler: map }), 'INVALID_ARGUMENT', 'Map');
  await assertRejects(t, a.bind('PUB', map), 'INVALID_ARGUMENT', 'Map');
  await assertRejects(t, a.setAttr(map), 'INVALID_ARGUMENT', 'Map');
});
