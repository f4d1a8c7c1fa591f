import { join } from 'node:path';
import t from 'tap';
import { currentContext, runNameServer, withContext } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { ContextHop } from '../fixtures/tracing/agents.js';
import { noteOf, startHops, ROUTES } from '../fixtures/tracing/hop.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

/** Resolves to the context in which the next such event's listener runs. */
const contextOfNext = (ns, event) => new Promise((resolve) => ns.once(event, () => resolve(currentContext())));

/** Everything is set up inside a context, as by a server's first request. Nothing later may be taken for part of it. */
async function setUp(t, options) {
  const { ns, seen } = await realServer(t, options);
  return { ns, seen, ...(await withContext({ id: 'set-up' }, () => startHops(ns, ContextHop, { concurrency: 4 }))) };
}

t.test('withContext', async (t) => {
  t.equal(currentContext(), undefined);
  const nested = () => withContext({ b: 2, c: 2 }, () => Promise.resolve().then(currentContext));
  t.strictSame(await withContext({ a: 1, b: 1 }, nested), { a: 1, b: 2, c: 2 }, 'adds to the context around it');
  t.equal(currentContext(), undefined);
  t.throws(() => withContext('id', () => {}), { code: 'INVALID_ARGUMENT', message: /values/ });
  t.throws(() => withContext({}), { code: 'INVALID_ARGUMENT', message: /action/ });
});

t.test('with context: true', async (t) => {
  const { ns, seen, a, b, travel } = await setUp(t, { context: true });
  const notesOf = (key) => Promise.all([noteOf(a, key), noteOf(b, key)]);

  for (const route of ROUTES) {
    await t.test(`by ${route}, each of many callers at once keeps its own context, or none`, async (t) => {
      const contexts = Array.from({ length: 12 }, (_, id) => (id % 3 ? { id, at: new Date(id) } : undefined));
      const start = (values, id) =>
        values ? withContext(values, () => travel(route, route + id)) : travel(route, route + id);
      await Promise.all(contexts.map(start));
      const notes = await Promise.all(contexts.map((_, id) => notesOf(route + id)));
      const expected = contexts.map((values) => [values, values]);
      t.strictSame(notes, expected);
    });
  }

  await t.test('what an agent adds goes onward, and not back', async (t) => {
    const after = await withContext({ id: 1 }, () => a.forwardWith({ user: 7 }, 'added').then(currentContext));
    t.strictSame(await noteOf(b, 'added'), { id: 1, user: 7 });
    t.strictSame(after, { id: 1 });
  });

  await t.test('a channel’s reply handler and onError run in the context of their send', async (t) => {
    const refusing = await b.bind('ASYNC_REP', { handler: (agent) => agent.abortResponse(1, 'No') });
    await a.connect(refusing, { alias: 'refusing', handler: () => {} });
    await Promise.all([
      withContext({ id: 1 }, () => a.send('to ASYNC_REP', { key: 0 }, { handler: (agent) => agent.note('async') })),
      withContext({ id: 2 }, () => a.send('to SYNC_PUB', { key: 0 }, { handler: (agent) => agent.note('sync') })),
      withContext({ id: 3 }, () => a.send('refusing', 0, { onError: (agent) => agent.note('refused') })),
    ]);
    const notes = await Promise.all(['async', 'sync', 'refused'].map((key) => noteOf(a, key)));
    t.strictSame(notes, [{ id: 1 }, { id: 2 }, { id: 3 }]);
  });

  await t.test('a handler in the host gets the publisher’s context beside the topic, in any serializer', async (t) => {
    for (const serializer of ['structured', 'superjson', 'json', 'raw']) {
      const heard = [];
      const news = await a.bind('PUB', { serializer });
      const handler = (_message, topic) => void heard.push([topic, currentContext()]);
      await withContext({ id: 'subscriber' }, () => ns.host.connect(news, { handler }));
      const message = serializer === 'raw' ? Buffer.of(1) : 1;
      await withContext({ id: 1n }, () => a.send(news, message, { topic: 'x' }));
      await a.send(news, message, { topic: 'y' });
      await waitFor(() => heard.length === 2, LONG_TIMEOUT);
      t.strictSame(Object.fromEntries(heard), { x: { id: 1n }, y: undefined }, serializer);
    }
  });

  await t.test('a send that waits for room keeps its context', async (t) => {
    const jobs = await ns.host.bind('PUSH');
    const sends = [1, 2].map((id) => withContext({ id }, () => ns.host.send(jobs, `waited ${id}`)));
    await Promise.all([...sends, b.connect(jobs, { handler: 'note' })]);
    t.strictSame([await noteOf(b, 'waited 1'), await noteOf(b, 'waited 2')], [{ id: 1 }, { id: 2 }]);
  });

  await t.test('a call that waits in a pool keeps its context, and hooks have none', async (t) => {
    const pool = await withContext({ id: 'set-up' }, () => ns.runPool('pool', { base: ContextHop, size: 1 }));
    const contexts = [{ id: 1 }, { id: 2 }, undefined, { id: 3 }];
    const calls = contexts.map((values) => (values ? withContext(values, () => pool.observe()) : pool.observe()));
    t.strictSame(await Promise.all(calls), contexts);
    const member = await ns.proxy('pool-1');
    await withContext({ id: 4 }, () => member.stop());
    t.strictSame([await noteOf(member, 'beforeLoop'), await noteOf(member, 'onStop')], [undefined, undefined]);
  });

  await t.test('timers belong to no caller', async (t) => {
    await withContext({ id: 1 }, () =>
      a.executeAsMethod((agent) => {
        agent.after(1, 'note', { args: ['after'] });
        agent.each('1h', 'note', { args: ['each'] });
        agent.at(0, 'note', { args: ['at'] });
        agent.job('note', { args: ['job'] });
        agent.watch({ interval: 1, call: (self) => self.note('watch') });
      }),
    );
    for (const key of ['after', 'each', 'at', 'job', 'watch']) t.equal(await noteOf(a, key), undefined, key);
  });

  await t.test('log and agentError listeners run in the context of the turn', async (t) => {
    const fail = () => a.oneway.executeFunction(() => Promise.reject(new Error('Oops')));
    for (const [event, cause] of Object.entries({ log: () => a.logInfo('Hello'), agentError: fail })) {
      const [inside] = await Promise.all([contextOfNext(ns, event), withContext({ id: 1 }, cause)]);
      const [outside] = await Promise.all([contextOfNext(ns, event), cause()]);
      t.strictSame([inside, outside], [{ id: 1 }, undefined], event);
    }
    seen.agentError.length = 0;
  });

  await t.test('a context that cannot be sent fails the call, and is named', async (t) => {
    const error = await rejection(withContext({ user: { greet() {} } }, () => a.ping()));
    t.match(error, { code: 'UNSERIALIZABLE', message: /context\.user\.greet is a function/ });
  });

  await t.test('an agent’s end is not in the context of whoever started it', async (t) => {
    const [context] = await Promise.all([contextOfNext(ns, 'exit'), b.kill()]);
    t.equal(context, undefined);
    t.strictSame([seen.agentError, seen.deadLetter], [[], []]);
  });
});

t.test('by default nothing is carried', async (t) => {
  const { ns, a, b, travel } = await setUp(t);
  for (const route of ROUTES) {
    await withContext({ id: 1, neverEncoded() {} }, () => travel(route));
    t.strictSame([await noteOf(a, route), await noteOf(b, route)], [undefined, undefined], route);
  }

  const heard = [];
  const handler = () => void heard.push(currentContext());
  const inbox = await withContext({ id: 'set-up' }, () => ns.host.bind('PULL', { handler }));
  await withContext({ id: 'set-up' }, () => a.connect(inbox).then(() => a.send(inbox, 1)));
  await waitFor(() => heard.length === 1, LONG_TIMEOUT);
  t.strictSame(heard, [undefined], 'nor does a handler in the host inherit a context by chance');
  const [logged] = await Promise.all([contextOfNext(ns, 'log'), a.logInfo('Hello')]);
  t.equal(logged, undefined, 'nor a listener');
});

t.test('a context module', async (t) => {
  const folder = t.testdir({
    'half.mjs': 'export const capture = () => 1;',
    'careless.mjs': `export const capture = () => undefined;
      export function run(captured, action) { action(); }
      export function close() { throw new Error('No collector'); }`,
  });

  await t.test('that is wrong is refused at the start', async (t) => {
    const refusal = (context) => rejection(runNameServer({ context }));
    t.match(await refusal(join(folder, 'half.mjs')), { code: 'INVALID_ARGUMENT', message: /capture and run/ });
    t.match(await refusal(join(folder, 'missing.mjs')), { code: 'INVALID_ARGUMENT', message: /context.*missing\.mjs/ });
    t.match(await refusal(1), { code: 'INVALID_ARGUMENT', message: /context/ });
  });

  await t.test('cannot make turns overlap, or spoil a shutdown', async (t) => {
    const { ns, seen } = await realServer(t, { context: join(folder, 'careless.mjs') });
    const agent = await ns.runAgent('A', { attributes: { open: 0 } });
    const turn = async (self) => {
      const open = ++self.open;
      await new Promise((resolve) => setTimeout(resolve, 10));
      self.open--;
      return open;
    };
    t.strictSame(await Promise.all([1, 2, 3].map(() => agent.executeAsMethod(turn))), [1, 1, 1]);
    t.strictSame(await ns.shutdown(), { forced: [] });
    t.match(seen.agentError, [{ agent: 'A', error: { message: 'No collector' } }]);
    t.match(seen.exit, [{ reason: 'shutdown' }]);
  });
});
