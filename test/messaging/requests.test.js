import t from 'tap';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';
import { REQUEST_STYLES } from '../support/request-styles.js';
import { fieldsOf, Replier, startAsker } from '../support/request-styles.js';

const limits = { messageBytes: 10_000 };
const { ns, seen } = await virtualServer(t, { limits });
const server = await ns.runAgent('Server', { base: Replier });

t.beforeEach(() => server.setAttr({ started: [], handles: [], errorSources: [] }));

for (const style of REQUEST_STYLES) {
  const { source, codes } = style;
  const asker = await startAsker(ns, style);
  await asker.agent.reach('Server');
  const ask = (...args) => asker.ask('Server', ...args);
  const settleHandle = (index, how, value) =>
    server.executeAsMethod((agent, index, how, value) => agent.handles[index][how](value), index, how, value);

  t.test(style.style, async (t) => {
    t.test('the return value is the reply', async (t) => {
      const values = [undefined, null, 0, '', false, 10n, new Map([[1, new Date(0)]]), Buffer.from('x')];
      for (const value of values) t.strictSame(await ask({ value }), value);
    });

    t.test('an error arrives whole as the cause, is reported once, and the next request is answered', async (t) => {
      const failure = await rejection(ask({ op: 'outOfStock' }));
      t.match(fieldsOf(failure), ['SERVER_APPLICATION_ERROR', /none left/, 'netsvc', /at .*outOfStock/]);
      t.match(failure.cause, { name: 'StockError', message: 'none left', code: 'E_STOCK', sku: 7 });
      t.type(failure.cause.cause, TypeError);
      t.equal(await ask({ value: 'next' }), 'next');
      await ns.settle();
      t.same(await server.errorSources, [source]);
      t.match(seen.agentError.splice(0), [{ agent: 'Server', source, error: { sku: 7 } }]);
    });

    t.test('so does a thrown value that is no Error', async (t) => {
      for (const value of [0, null, { status: 404 }]) {
        const failure = await rejection(ask({ op: 'raise', value }));
        t.strictSame([failure.code, failure.cause], ['SERVER_APPLICATION_ERROR', value]);
      }
      await ns.settle();
      t.equal(seen.agentError.splice(0).length, 3);
    });

    t.test('abortResponse gives exactly its four values, and is no error of the agent', async (t) => {
      for (const [value, expected = value] of [
        [[1, 'Bad query', 'db', { sql: '' }]],
        [[56, 'Too few arguments', 'netsvc', 'Expected 2']],
        [
          ['GONE', 'No more'],
          ['GONE', 'No more', '', ''],
        ],
      ]) {
        t.strictSame(fieldsOf(await rejection(ask({ op: 'abort', value }))), expected);
      }
      t.same(await server.errorSources, []);
    });

    t.test('a function in a request or a reply fails that request alone, with its path', async (t) => {
      const outcomes = [asker.call('askUnsendable', 'Server'), ask({ op: 'unsendable' })].map(rejection);
      t.equal(await ask({ value: 'beside' }), 'beside');
      for (const outcome of outcomes) t.match(await outcome, { code: 'UNSERIALIZABLE', message: /\.a\.f / });
    });

    t.test('a request or a reply over the limit fails at once, and the connection still works', async (t) => {
      const tooLarge = { code: 'TOO_LARGE', message: /10,?000/ };
      await t.rejects(asker.call('askLarge', 'Server', 20_000), tooLarge);
      await t.rejects(ask({ op: 'text', value: 20_000 }), tooLarge);
      t.equal(await ask({ op: 'text', value: 3 }), 'xxx');
    });

    t.test('suspended requests free the agent, and are answered in any order, once', async (t) => {
      const outcomes = Promise.allSettled([1, 2, 3].map(() => ask({ op: 'suspend' })));
      t.equal(await ask({ value: 'meanwhile' }), 'meanwhile');
      await settleHandle(2, 'resolve', 'third');
      await settleHandle(2, 'reject', 'ignored');
      await settleHandle(1, 'reject', new RangeError('second'));
      await settleHandle(0, 'resolve', 'first');
      t.match(await outcomes, [
        { value: 'first' },
        { reason: { code: 'SERVER_APPLICATION_ERROR', cause: { name: 'RangeError' } } },
        { value: 'third' },
      ]);
      await ns.settle();
      t.match(seen.agentError.splice(0), [{ source, error: { message: 'second' } }]);
    });

    t.test('a generator replies with its yield, and keeps its turn for the rest', async (t) => {
      t.equal(await ask({ op: 'early', value: 100 }), 'early');
      const next = ask({ tag: 'next' });
      await ns.advance(99);
      t.same(await server.started, []);
      await ns.advance(1);
      await next;
      t.same(await server.started, ['next']);
    });

    t.test('a suspended request times out, and its late reply answers no newer request', async (t) => {
      const old = rejection(ask({ op: 'suspend' }, '1m')).then((error) => [error.code, ns.now()]);
      await ns.advance('1m');
      t.same(await old, [codes.timeout, ns.now()]);
      const newer = ask({ op: 'suspend' });
      await ns.settle();
      await settleHandle(0, 'resolve', 'late');
      await settleHandle(1, 'resolve', 'its own');
      t.equal(await newer, 'its own');
    });

    t.test('a request that timed out in the queue never runs', async (t) => {
      const first = ask({ op: 'hold', value: 500, tag: 'first' });
      const second = rejection(ask({ tag: 'second' }, 100));
      await ns.advance(500);
      t.equal(await first, 'held');
      t.match(await second, { code: codes.timeout });
      t.same(await server.started, ['first']);
    });

    t.test('two agents that wait for each other time out by name, and both answer afterwards', async (t) => {
      await asker.agent.job(async (agent) => {
        const waiting = agent.request('Server', { op: 'askBack', value: agent.name }, '10s');
        agent.outcome = waiting.catch((error) => error);
        await agent.hold('10s');
      });
      await ns.advance('10s');
      const error = await asker.agent.executeAsMethod((agent) => agent.outcome);
      t.match(error, { code: codes.timeout, message: `'${asker.name}' waited 10000 ms for 'Server'` });
      t.equal(await ask({ op: 'askBack', value: asker.name }), 'back');
    });

    t.test('a request to oneself does not hang', async (t) => {
      await asker.agent.reach(asker.name);
      const outcome = await asker.ask(asker.name, { value: 'me' }).catch((error) => error.code);
      t.equal(outcome, style.style === 'service' ? 'DEADLOCK' : 'me');
    });
  });
}
