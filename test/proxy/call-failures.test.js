import t from 'tap';
import { ServiceFailure } from 'threadtroupe';
import { assertRejects, rejection } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const { ns, seen, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

t.test('an error arrives with its name, message, fields, cause and stack, and the agent carries on', async (t) => {
  const error = await rejection(
    a.executeFunction(function reserve() {
      class StockError extends Error {
        name = 'StockError';
        code = 'E_STOCK';
        sku = 7;
      }
      throw new StockError('sold out', { cause: new TypeError('no shelf') });
    }),
  );
  t.type(error, Error);
  t.has(error, { name: 'StockError', message: 'sold out', code: 'E_STOCK', sku: 7 });
  t.match(error.stack, /at reserve/);
  t.type(error.cause, TypeError);
  t.equal(error.cause.message, 'no shelf');
  await settle();
  t.strictSame([await a.errors, seen.agentError], [[], []], 'the caller alone is told');
});

t.test('whatever is thrown is what the call rejects with', async (t) => {
  for (const value of [0, null, undefined, false, '', { status: 404 }]) {
    t.strictSame(await rejection(a.raise(value)), value);
    t.strictSame(await rejection(b.executeFunction((other, thrown) => other.raise(thrown), a, value)), value);
  }
});

t.test('abortResponse in a call gives its failure', async (t) => {
  const failure = await rejection(a.executeAsMethod((self) => self.abortResponse(1, 'Empty', 'db', { sql: '' })));
  t.type(failure, ServiceFailure);
  t.has(failure, { code: 1, description: 'Empty', origin: 'db', details: { sql: '' } });
});

t.test('a function in an argument, a result or a throw fails that call alone, with its path', async (t) => {
  const before = a.echo('before');
  const bad = [
    assertRejects(t, a.echo({ a: { f() {} } }), 'UNSERIALIZABLE', '.a.f', "'a'"),
    assertRejects(t, a.oneway.echo({ a: { f() {} } }), 'UNSERIALIZABLE', '.a.f'),
    assertRejects(
      t,
      a.executeFunction(() => ({ a: { f() {} } })),
      'UNSERIALIZABLE',
      'result.a.f',
      "'a'",
    ),
    assertRejects(
      t,
      a.executeFunction(() => Promise.reject({ a: { f() {} } })),
      'UNSERIALIZABLE',
      '.a.f',
    ),
  ];
  t.strictSame(await Promise.all([before, a.echo('after')]), ['before', 'after']);
  await Promise.all(bad);
});

t.test('a call that times out names both sides, and never runs if it had not begun', async (t) => {
  await a.connect(await b.bind('REP', { handler: (self) => self.suspendResponse() }), { alias: 'mute' });
  await a.oneway.executeAsMethod((self) => self.sendRecv('mute', 1, { timeout: '1m' }).catch(() => {}));
  const late = assertRejects(
    t,
    a.with({ timeout: '1s' }).record('late'),
    'TIMEOUT',
    'record',
    "'host'",
    "'a'",
    '1000 ms',
  );
  await ns.advance('1m', LONG_TIMEOUT);
  await late;
  t.strictSame([await a.take(), seen.deadLetter], [[], []]);
});

t.test('a signal ends a call with its reason, running, queued or not yet made', async (t) => {
  const abort = new AbortController();
  const bounded = a.with({ signal: abort.signal });
  const calls = [bounded.work('slow'), bounded.record('queued')].map(rejection);
  await waitForHolds(a);
  abort.abort('changed my mind');
  calls.push(rejection(bounded.record('afterwards')), rejection(bounded.oneway.record('oneway')));
  t.strictSame(await Promise.all(calls), Array(4).fill('changed my mind'));
  await a.unsafe.release();
  t.strictSame(await a.take(), ['slow']);
});

t.test('with combines with unsafe, in either order, and leaves the proxy as it was', async (t) => {
  const signal = AbortSignal.abort('aborted');
  const release = await hold(a);
  t.equal(await rejection(a.with({ signal }).unsafe.echo(1)), 'aborted');
  t.equal(await a.unsafe.with(LONG_TIMEOUT).echo(1), 1);
  await release();
  t.equal(await a.echo(2), 2);
});

const ENDS = {
  'is killed': (agent) => agent.kill(),
  'exits by itself': (agent) => rejection(agent.unsafe.executeFunction(() => process.exit(0))),
  'runs out of time to shut down': (agent) => agent.shutdown({ timeout: 50 }),
};

for (const [how, end] of Object.entries(ENDS)) {
  t.test(`when an agent ${how}, every call fails, naming agent and method`, async (t) => {
    const doomed = await runRecorder(ns, 'doomed');
    await doomed.setMethod({ never: (self) => self.hold() });
    const fromAgent = (other) => other.never();
    const calls = [doomed.never(), doomed.never(), doomed.unsafe.never(), b.executeFunction(fromAgent, doomed)];
    const failures = calls.map((call) => assertRejects(t, call, 'AGENT_DIED', "'doomed'", 'never'));
    await waitForHolds(doomed, 2);
    await end(doomed);
    await Promise.all([...failures, doomed.exited]);
    for (const stub of [doomed, doomed.unsafe, doomed.oneway]) {
      await assertRejects(t, stub.never(), 'AGENT_DIED', "'doomed'", 'never');
    }
    await assertRejects(t, b.executeFunction(fromAgent, doomed), 'AGENT_DIED', "'doomed'", 'never');
    await assertRejects(t, doomed.received, 'AGENT_DIED', "'doomed'");
  });
}

t.test('a suspended call fails when its agent shuts down', async (t) => {
  const agent = await ns.runAgent('brief');
  const call = assertRejects(
    t,
    agent.executeAsMethod((self) => self.suspendResponse()),
    'AGENT_DIED',
    "'brief'",
  );
  await agent.shutdown();
  await call;
});
