import { inspect } from 'node:util';
import t from 'tap';
import { transfer } from 'threadtroupe';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { collectGarbage } from '../support/garbage.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, sharedRecorders, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const { ns, a, b } = await sharedRecorders(t, ['a', 'b'], realServer);

t.test('attributes are read from the agent each time', async (t) => {
  await a.setAttr({ one: 1, two: 2, nothing: undefined });
  t.equal(await a.one, 1);
  await a.executeAsMethod((self) => Object.assign(self, { one: self.one + 10, two: self.two + 10 }).ping());
  t.strictSame([await a.one, await a.getAttr('two'), await a.nothing], [11, 12, undefined]);
});

t.test('reading what is not there is an error that leaves the agent running', async (t) => {
  await assertRejects(t, a.missing, 'NOT_FOUND', "'a'", "'missing'");
  await assertRejects(t, a.getAttr('hasOwnProperty'), 'NOT_FOUND');
  await assertRejects(t, a.getAttr(5), 'INVALID_ARGUMENT', 'name');
  t.equal(await a.isRunning(), true);
});

t.test('assigning to a proxy is an error that points to setAttr', async (t) => {
  t.throws(() => (a.count = 1), { code: 'INVALID_ARGUMENT', message: /setAttr\(\{ count/ });
  t.throws(() => (a.unsafe.count = 1), { code: 'INVALID_ARGUMENT' });
  await assertRejects(t, a.count, 'NOT_FOUND');
});

t.test('setAttr sets all or none, and keeps off the members of Agent', async (t) => {
  await assertRejects(t, a.setAttr({ fine: 1, send: 2 }), 'INVALID_ARGUMENT', "'send'");
  await assertRejects(t, a.fine, 'NOT_FOUND');
  await assertRejects(t, a.setAttr('fine', 1), 'INVALID_ARGUMENT', 'setAttr');
  await assertRejects(t, a.setAttr({ f() {} }), 'UNSERIALIZABLE', '.f');
  await a.setAttr({ ['__proto__']: { polluted: true } });
  t.equal(await a.echo(1), 1);
  await assertRejects(t, a.polluted, 'NOT_FOUND');
});

t.test('setting a getter, or reading a generator, is refused and changes nothing', async (t) => {
  await a.executeAsMethod((self) => {
    Object.defineProperty(self, 'fixed', { get: () => 1 });
    self.steps = (function* () {
      yield 'first';
    })();
  });
  await assertRejects(t, a.setAttr({ fixed: 2 }), 'INVALID_ARGUMENT', 'fixed');
  await assertRejects(t, a.steps, 'UNSERIALIZABLE');
  t.strictSame(await a.executeAsMethod((self) => [self.fixed, ...self.steps]), [1, 'first']);
});

t.test('setMethod adds and replaces methods, which get the agent first', async (t) => {
  function square(_agent, x) {
    return x * x;
  }
  const widened = await a.setMethod(square, { greet: (self, whom) => `${self.name} greets ${whom}` });
  t.strictSame([await widened.square(3), await a.greet('b')], [9, 'a greets b']);
  await ns.host.connect(await a.bind('REP', { handler: 'square' }), { alias: 'ask' });
  await a.setMethod({ square: (_self, x) => -x });
  t.equal(await a.executeAsMethod((self) => self.square(3)), -3);
  t.equal(await ns.host.sendRecv('ask', 4), -4, 'a handler given by name follows');
  await assertRejects(t, b.square(3), 'NOT_FOUND', "'b'", "'square'");
});

t.test('setMethod refuses what has no name, is no function, or belongs to Agent', async (t) => {
  await assertRejects(
    t,
    a.setMethod(() => 1),
    'INVALID_ARGUMENT',
    'no name',
  );
  await assertRejects(t, a.setMethod({ answer: 42 }), 'INVALID_ARGUMENT', 'answer');
  await assertRejects(t, a.setMethod({ harmless() {}, bind() {} }), 'INVALID_ARGUMENT', "'bind'");
  await assertRejects(t, a.harmless(), 'NOT_FOUND');
});

t.test('executeFunction and executeAsMethod run in the agent, and install nothing', async (t) => {
  function given(...args) {
    return args.map((each) => each.name ?? each);
  }
  t.strictSame(await a.executeFunction(given, 'p', 2), ['p', 2]);
  t.strictSame(await a.executeAsMethod(given, 'p'), ['a', 'p']);
  await assertRejects(t, a.given(), 'NOT_FOUND');
  await assertRejects(t, a.executeFunction(5), 'INVALID_ARGUMENT', 'executeFunction');
});

t.test('only methods can be called', async (t) => {
  for (const name of ['nothing', 'received', 'hasOwnProperty', '__proto__', '__defineGetter__']) {
    await assertRejects(t, a[name](), 'NOT_FOUND', `'${name}'`);
  }
});

t.test('a method can be taken off its proxy', async (t) => {
  const { echo } = a;
  t.strictSame(await Promise.all([echo(1), echo.call(undefined, 2), echo.bind(undefined, 3)()]), [1, 2, 3]);
});

t.test('arguments and results are copies, taken at the call', async (t) => {
  const list = [1];
  const call = a.record(list);
  list.push(2);
  await call;
  (await a.received).pop();
  t.strictSame(await a.received, [[1]]);
});

t.test('with({ transfer }) moves an argument, and transfer() moves a result', async (t) => {
  const { buffer } = Uint8Array.of(1, 2, 3);
  await a.with({ transfer: [buffer] }).record(buffer);
  t.equal(buffer.byteLength, 0);
  const back = await a.executeAsMethod(async (self) => {
    const { transfer } = await import('threadtroupe');
    return transfer({ bytes: self.received[0] }, self.received);
  });
  t.strictSame([...new Uint8Array(back.bytes)], [1, 2, 3]);
  t.equal(await a.executeAsMethod((self) => self.received[0].byteLength), 0);
});

t.test('transfer() anywhere but around a whole result is refused, not sent as a wrapper', async (t) => {
  const buffer = new ArrayBuffer(1);
  const wrapped = transfer(buffer, [buffer]);
  await assertRejects(t, a.echo(wrapped), 'UNSERIALIZABLE', 'transfer');
  await assertRejects(t, ns.host.send(await ns.host.bind('PUB'), { wrapped }), 'UNSERIALIZABLE', 'transfer');
  const nested = async () => [(await import('threadtroupe')).transfer(1, [])];
  await assertRejects(t, a.executeFunction(nested), 'UNSERIALIZABLE', 'transfer');
});

t.test('with refuses bad options at once', async (t) => {
  for (const options of [{ timeot: 1 }, { timeout: 'soon' }, { signal: {} }, { transfer: 5 }]) {
    t.throws(() => a.with(options), { code: 'INVALID_ARGUMENT', message: Object.keys(options)[0] });
  }
});

t.test('a proxy can be returned from an async function, and printed', async (t) => {
  t.equal(await (async () => a)(), a);
  for (const text of [inspect(a), inspect({ a }), String(a), `${a.unsafe}`, JSON.stringify(a)]) t.match(text, "'a'");
});

t.test('a proxy travels in arguments, results, messages and attributes', async (t) => {
  await b.executeAsMethod((_self, other) => other.record('argument'), a);
  await (await b.echo({ inside: [a] })).inside[0].record('result');
  const handler = (_self, { to }) => to.record('message');
  await ns.host.sendRecv(await ns.host.connect(await b.bind('REP', { handler })), { to: a });
  const friendly = await ns.runAgent('friendly', { attributes: { friend: a } });
  await friendly.executeAsMethod((self) => self.friend.record('attribute'));
  await (await friendly.friend).record('attribute read back');
  await friendly.shutdown();
  t.strictSame(await a.received, ['argument', 'result', 'message', 'attribute', 'attribute read back']);
});

t.test('an address travels in a message', async (t) => {
  const replyTo = await a.bind('PULL', { handler: 'record' });
  const handler = async (self, message) => self.send(await self.connect(message.replyTo), 'found you');
  await ns.host.send(await ns.host.connect(await b.bind('PULL', { handler })), { replyTo });
  t.strictSame(await waitForRecorded(a, 1), ['found you']);
});

t.test('a proxy that is dropped and collected harms neither its call nor its agent', async (t) => {
  const { call, weak } = await ns.proxy('a').then((proxy) => ({ call: proxy.work('slow'), weak: new WeakRef(proxy) }));
  await waitForHolds(a);
  collectGarbage();
  t.equal(weak.deref(), undefined);
  await a.unsafe.release();
  t.equal(await call, 'slow');
});

t.test('a proxy is for one agent, not for the next one of that name', async (t) => {
  const first = await runRecorder(ns, 'twice');
  await first.shutdown();
  const second = await runRecorder(ns, 'twice');
  await assertRejects(t, first.echo(1), 'AGENT_DIED', "'twice'");
  await first.kill();
  t.equal(await second.echo(1), 1);
  await second.shutdown();
});

t.test('100,000 calls started together each get their own reply, without a warning', async (t) => {
  const warnings = [];
  process.on('warning', (warning) => warnings.push(warning));
  const bounded = a.with({ ...LONG_TIMEOUT, signal: new AbortController().signal });
  const replies = await Promise.all(range(100_000).map((index) => bounded.echo(index)));
  t.equal(
    replies.findIndex((reply, index) => reply !== index),
    -1,
  );
  t.strictSame(warnings, []);
});
