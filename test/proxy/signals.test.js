import { getEventListeners } from 'node:events';
import t from 'tap';
import { LongCalls } from '../fixtures/long-calls.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer, virtualServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
const run = (name) => ns.runAgent(name, { base: LongCalls });
const [agent, pool] = await Promise.all([run('agent'), ns.runPool('pool', { base: LongCalls, size: 1 })]);
const sharedFlags = () => new Int32Array(new SharedArrayBuffer(4));
const spinning = (flags) => eventually(() => Atomics.load(flags, 0) === 1);
const begun = (target) => eventually(async () => (await target.events).includes('began'));

for (const [kind, target] of Object.entries({ proxy: agent, pool, 'service client': ns.service('agent') })) {
  t.test(`through a ${kind}, a synchronous loop sees the abort and its reason, and the agent lives on`, async (t) => {
    const [controller, flags] = [new AbortController(), sharedFlags()];
    const call = rejection(target.spin({ signal: controller.signal, flags }));
    await spinning(flags);
    const reason = Object.assign(new RangeError('enough'), { code: 'E_ENOUGH' });
    controller.abort(reason);
    t.equal(await call, reason);
    const [arrived] = await target.takeEvents();
    t.type(arrived, RangeError);
    t.has(arrived, { message: 'enough', code: 'E_ENOUGH' });
    t.strictSame([seen.agentError, seen.log], [[], []], 'stopping when asked to is no error');
  });
}

for (const [kind, target] of Object.entries({ proxy: agent, pool })) {
  t.test(`through a ${kind}, the call's timeout aborts the signal`, async (t) => {
    const { ns } = await virtualServer(t);
    const options = { base: LongCalls, concurrency: 2 };
    const slow = await (kind === 'pool' ? ns.runPool('slow', { ...options, size: 1 }) : ns.runAgent('slow', options));
    const call = assertRejects(t, slow.with({ timeout: '1s' }).suspend(new AbortController().signal), 'TIMEOUT');
    await ns.advance('1s');
    await call;
    t.match(await slow.takeEvents(), ['began', { code: 'TIMEOUT' }]);
  });

  t.test(`through a ${kind}, with({ signal }) aborts the signal too`, async (t) => {
    const { signal } = new AbortController();
    const outer = new AbortController();
    const call = rejection(target.with({ signal: outer.signal }).wait(signal));
    await begun(target);
    outer.abort('outer');
    t.equal(await call, 'outer');
    t.strictSame(await target.takeEvents(), ['began', 'outer']);
    t.equal(getEventListeners(signal, 'abort').length, 0);
  });

  t.test(`through a ${kind}, a call that has not begun never runs`, async (t) => {
    const [first, second] = [new AbortController(), new AbortController()];
    const calls = [rejection(target.wait(first.signal)), rejection(target.wait(second.signal))];
    await begun(target);
    second.abort('second');
    t.equal(await calls[1], 'second', 'it rejects while the agent is still busy');
    first.abort('first');
    t.equal(await rejection(target.wait(AbortSignal.abort('before'))), 'before');
    t.strictSame(await target.takeEvents(), ['began', 'first']);
  });

  t.test(`through a ${kind}, a oneway call resolves when queued, and can still be aborted`, async (t) => {
    const controller = new AbortController();
    await target.oneway.wait(controller.signal);
    await begun(target);
    controller.abort('later');
    t.strictSame(await target.takeEvents(), ['began', 'later']);
  });
}

t.test('a signal arrives as a real one, beside the other properties, and the argument is not changed', async (t) => {
  const { signal } = new AbortController();
  const options = Object.freeze({ limit: 3, signal, tags: new Set(['a']) });
  t.strictSame(await agent.describe(options), { limit: 3, signal: true, tags: new Set(['a']) });
  t.strictSame(await agent.describe(Object.assign(Object.create(null), { signal })), { signal: true });
});

t.test("Node's own functions take the signal, and the default reasons keep their names", async (t) => {
  const controller = new AbortController();
  const call = rejection(ns.service('agent').nap(controller.signal));
  await begun(agent);
  controller.abort();
  t.equal((await call).name, 'AbortError');
  t.strictSame([await agent.takeEvents(), seen.agentError], [['began'], []]);
  const timer = new AbortController();
  const timed = rejection(agent.wait(timer.signal));
  await begun(agent);
  timer.abort(new DOMException('Too slow', 'TimeoutError'));
  await timed;
  t.equal((await agent.takeEvents())[1].name, 'TimeoutError');
});

t.test('a suspended call is aborted', async (t) => {
  const controller = new AbortController();
  const call = rejection(agent.suspend(controller.signal));
  await begun(agent);
  controller.abort('gone');
  await call;
  t.strictSame(await agent.takeEvents(), ['began', 'gone']);
});

t.test('a signal that is passed on aborts the next call too', async (t) => {
  const [controller, flags] = [new AbortController(), sharedFlags()];
  const call = rejection(pool.passOn(agent, { signal: controller.signal, flags }));
  await spinning(flags);
  controller.abort('all of it');
  await call;
  t.strictSame(await agent.takeEvents(), ['all of it']);
});

t.test('a synchronous loop sees that its caller has died', async (t) => {
  const [caller, flags] = [await run('caller'), sharedFlags()];
  const call = rejection(caller.callSpin(agent, flags));
  await spinning(flags);
  await Promise.all([caller.kill(), call]);
  t.match(await agent.takeEvents(), [{ code: 'AGENT_DIED', message: /'caller'/ }]);
});

t.test('a oneway call with a signal reports its error, or is a dead letter if it never began', async (t) => {
  const [first, second] = [new AbortController(), new AbortController()];
  await agent.oneway.raise(first.signal, 'oops');
  await agent.oneway.wait(first.signal);
  await agent.oneway.raise(second.signal, 'never');
  await begun(agent);
  second.abort();
  first.abort();
  await agent.takeEvents();
  await eventually(() => seen.deadLetter.length > 0);
  t.match(seen.agentError.splice(0), { length: 1, 0: { source: 'oneway call raise()', error: { message: 'oops' } } });
  t.match(seen.deadLetter, { length: 1, 0: { reason: 'expired', message: { method: 'raise' } } });
});

t.test('many calls share one signal, and leave no listener on it', async (t) => {
  const { signal } = new AbortController();
  const answers = await Promise.all(range(5000).map(() => agent.describe({ signal })));
  t.ok(answers.every((answer) => answer.signal));
  t.equal(getEventListeners(signal, 'abort').length, 0);
});
