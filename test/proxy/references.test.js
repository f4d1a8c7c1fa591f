import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { inspect } from 'node:util';
import * as Comlink from 'comlink';
import t from 'tap';
import { byReference, stream } from 'threadtroupe';
import { LongCalls } from '../fixtures/long-calls.js';
import { range } from '../support/data.js';
import { assertRejects, invalidArgument, rejection } from '../support/errors.js';
import { collectGarbage } from '../support/garbage.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

// Another instance of the module, with symbols of its own, as when the application has its own copy.
const OtherComlink = await import(`${import.meta.resolve('comlink/dist/esm/comlink.mjs')}?other`);

const { ns } = await realServer(t);
const run = (name) => ns.runAgent(name, { base: LongCalls });
const [agent, pool] = await Promise.all([run('agent'), ns.runPool('pool', { base: LongCalls, size: 2 })]);
const released = () => eventually(async () => (await agent.takeEvents()).includes('released'));

/** A marked function, and whether its reference has been released. */
function watched() {
  let isReleased = false;
  const callback = Object.assign(() => {}, { [Comlink.finalizer]: () => (isReleased = true) });
  return [byReference(callback), () => isReleased];
}

t.test('a callback runs in the async context of the call that passed it', async (t) => {
  const request = new AsyncLocalStorage();
  const callback = byReference(() => request.getStore());
  const ids = ['first', 'second', undefined];
  t.strictSame(await Promise.all(ids.map((id) => request.run(id, () => agent.use(callback)))), ids);
  request.disable();
});

t.test(
  "a value marked by any copy of Comlink stays where it is, as an argument or an argument's property",
  async (t) => {
    for (const mark of [Comlink.proxy, OtherComlink.proxy, byReference]) {
      t.equal(await agent.use(mark(Math.max.bind()), 1, 2), 2);
      const data = mark({ count: 1 });
      await agent.executeFunction(async (remote) => void (remote.count = (await remote.count) + 1), data);
      await eventually(() => data.count === 2);
      const sink = mark({ lines: [], write: (line) => sink.lines.push(line) });
      await agent.executeFunction(({ sink }) => sink.write('a'), { sink });
      t.strictSame(sink.lines, ['a']);
    }
    const frozen = byReference(Object.freeze({ size: 3 }));
    t.equal(await agent.executeFunction(async ({ frozen }) => typeof frozen.size.then, { frozen }), 'function');
  },
);

t.test('a callback works through pools, oneway calls and service clients, with values as in a call', async (t) => {
  const got = [];
  const note = byReference((...args) => got.push(args));
  const values = [Buffer.from('a'), new URL('http://localhost/'), new Map([[1n, undefined]])];
  await pool.use(note, ...values);
  await pool.all.use(note, 'all');
  await ns.service('agent').use(note, 'service');
  await agent.oneway.use(note, 'oneway');
  await eventually(() => got.length === 5);
  t.strictSame(got, [values, ['all'], ['all'], ['service'], ['oneway']]);
  t.equal(
    await agent.use(
      byReference((proxy) => proxy.name),
      agent,
    ),
    'agent',
  );
});

t.test('a result stays in its agent, and errors cross whole', async (t) => {
  const counter = await agent.counter();
  t.strictSame([await counter.add(2), await counter.add(3), await counter.value], [2, 5, 5]);
  const error = await rejection(counter.fail());
  t.type(error, RangeError);
  t.equal(error.code, 'E_NO');
  await assertRejects(t, counter.missing(), 'NOT_FOUND', 'missing');
  await assertRejects(t, counter.add({ f() {} }), 'UNSERIALIZABLE', 'arguments[0].f');
  await assertRejects(t, agent.use(byReference(() => ({ f() {} }))), 'UNSERIALIZABLE', 'result.f');
  t.equal(await pool.executeFunction((remote) => remote.add(1), counter), 6, 'it can be passed on');
  t.equal(inspect(counter), '[Reference]');
  counter[Symbol.dispose]();
  await released();
});

t.test('a marked generator is not run', async (t) => {
  const cursor = await agent.cursor();
  t.strictSame([(await cursor.next()).value, (await cursor.next()).value], [0, 1]);
});

t.test('an item of a stream may be a reference', async (t) => {
  const { value: counter } = await stream(agent)
    .executeAsMethod((self) => [self.counter()])
    .next();
  t.equal(await counter.add(2), 2);
  counter[Symbol.dispose]();
  await released();
});

t.test('references may be passed in calls on references, both ways', async (t) => {
  const adder = byReference((first) => byReference((second) => first + second));
  t.equal(await agent.executeFunction(async (remote) => (await remote(1))(2), adder), 3);
  const counter = await agent.counter();
  t.equal(
    await agent.use(
      byReference((inner) => inner.add(4)),
      counter,
    ),
    4,
  );
  counter[Symbol.dispose]();
  await released();
});

t.test('it is released by dispose or releaseProxy, after the calls that were made, or by collection', async (t) => {
  for (const key of [Symbol.dispose, Comlink.releaseProxy, OtherComlink.releaseProxy]) {
    const counter = await agent.counter();
    const last = counter.add(1);
    counter[key]();
    t.equal(await last, 1);
    await assertRejects(t, counter.add(1), 'CLOSED', 'released');
    await released();
  }
  await Promise.all(range(200).map(async () => (await agent.counter()).add(1)));
  await eventually(async () => (collectGarbage(), (await agent.events).length === 200));
  await agent.takeEvents();
});

t.test('calls settle, and references are released, when the other thread ends', async (t) => {
  const mortal = await run('mortal');
  const [counter, callbacks] = [await mortal.counter(), range(3).map(watched)];
  await mortal.keep({ ...callbacks.map(([callback]) => callback) });
  const open = rejection(counter.never());
  await mortal.kill();
  t.equal((await open).code, 'AGENT_DIED');
  await assertRejects(t, counter.add(1), 'AGENT_DIED');
  await eventually(() => callbacks.every(([, isReleased]) => isReleased()));
});

t.test('the references of calls that never ran, and of results that nobody awaits, are released', async (t) => {
  const [busy, waiting] = [new AbortController(), new AbortController()];
  const holds = [agent.wait(busy.signal), pool.wait(busy.signal), pool.wait(busy.signal)].map(rejection);
  const unrun = range(4).map(watched);
  const calls = [
    agent.with({ signal: waiting.signal }).keep(unrun[0][0]),
    pool.with({ signal: waiting.signal }).keep(unrun[1][0]),
    agent.keep(unrun[2][0], Symbol('unsendable')),
    ns.service('nobody').keep(unrun[3][0]),
  ].map(rejection);
  waiting.abort();
  busy.abort();
  await Promise.all([...holds, ...calls]);
  await eventually(() => unrun.every(([, isReleased]) => isReleased()));
  t.strictSame(await agent.executeAsMethod((self) => 'reference' in self), false);
});

t.test('references that are kept share one port, and outlive the one that came first', async (t) => {
  let ports = 0;
  const open = new Set();
  const hook = createHook({
    init: (id, type) => void (type === 'MESSAGEPORT' && open.add(id) && ports++),
    destroy: (id) => void open.delete(id),
  }).enable();
  t.teardown(() => hook.disable());
  const owner = await run('owner');
  const [first, ...rest] = await Promise.all(range(200).map(() => owner.counter()));
  await eventually(() => (collectGarbage(), open.size < 20));
  t.ok(ports >= 200, 'the hook saw them');
  first[Symbol.dispose]();
  t.strictSame(await Promise.all(rest.map((counter, index) => counter.add(index))), range(199));
  const never = rejection(rest.at(-1).never());
  await owner.kill();
  t.equal((await never).code, 'AGENT_DIED');
});

t.test('an open reference keeps nothing alive', async (t) => {
  const ports = () => process.getActiveResourcesInfo().filter((type) => type === 'MessagePort').length;
  // The ports of an agent that an earlier test ended close over the next turns of the event loop.
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  const before = ports();
  await agent.keep(byReference(() => {}));
  const counter = await agent.counter();
  await counter.add(1);
  t.ok(ports() <= before);
});

t.test('only a function or an object can be marked, and an unmarked function is still refused', async (t) => {
  t.throws(() => byReference(1), invalidArgument('function or an object'));
  await assertRejects(
    t,
    agent.use(() => 1),
    'UNSERIALIZABLE',
    'args[0]',
  );
});
