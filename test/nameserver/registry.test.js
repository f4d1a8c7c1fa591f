import { EventEmitter } from 'eventemitter3';
import t from 'tap';
import { runNameServer } from 'threadtroupe';
import { assertRejects } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

t.test('a name server is an emitter that lists its agents and finds their addresses', async (t) => {
  const { ns } = await realServer(t);
  t.type(ns, EventEmitter);
  t.strictSame(await ns.agents(), []);
  const [a0] = await Promise.all([ns.runAgent('a0'), ns.runAgent('a1')]);
  t.strictSame(await ns.agents(), ['a0', 'a1']);
  t.equal(await (await ns.proxy('a0')).name, 'a0');
  const address = await a0.bind('PUB', { alias: 'foo' });
  t.strictSame(await ns.addr('a0', 'foo'), address);
  await assertRejects(t, ns.addr('a0', 'bar'), 'NOT_FOUND', "'bar'", "'foo'");
  await assertRejects(t, ns.addr('a2', 'foo'), 'NOT_FOUND', "'a2'", "'a0'");
});

t.test('proxy waits for the name to appear, up to its timeout', async (t) => {
  const { ns } = await realServer(t);
  const lookup = ns.proxy('late', LONG_TIMEOUT);
  const found = trackSettled(lookup);
  await assertRejects(t, ns.proxy('late', { timeout: 20 }), 'NOT_FOUND', "'late'", '20 ms');
  await assertRejects(t, ns.proxy('late'), 'NOT_FOUND', '3000 ms');
  t.notOk(found());
  await ns.runAgent('late');
  t.equal(await (await lookup).isRunning(), true);
});

t.test('a shutdown ends the wait for a name', async (t) => {
  const { ns } = await realServer(t);
  const search = assertRejects(t, ns.proxy('never', { timeout: Infinity }), 'NOT_FOUND', "'never'");
  await ns.shutdown();
  await search;
});

t.test('its options are defaults, which an agent can override', async (t) => {
  const { ns } = await realServer(t, { concurrency: 2, env: { FROM: 'server' }, limits: { messageBytes: 1000 } });
  const [plain, own] = await Promise.all([
    runRecorder(ns, 'plain'),
    runRecorder(ns, 'own', { env: { FROM: 'agent' }, limits: { depth: 50 } }),
  ]);
  const from = () => process.env.FROM;
  t.strictSame([await plain.executeFunction(from), await own.executeFunction(from)], ['server', 'agent']);
  await assertRejects(
    t,
    own.executeFunction(() => Buffer.alloc(2000)),
    'TOO_LARGE',
    '1000',
  );
  await Promise.all([plain.oneway.hold(), plain.oneway.hold()]);
  await waitForHolds(plain, 2);
  await plain.unsafe.release();
});

t.test('past maxAgents a start is refused, counting those still starting', async (t) => {
  const { ns } = await realServer(t, { maxAgents: 2 });
  const starts = [ns.runAgent('a'), ns.runAgent('b')];
  await assertRejects(t, ns.runAgent('c'), 'LIMIT', 'maxAgents', '2');
  const [a, b] = await Promise.all(starts);
  await assertRejects(
    t,
    a.executeAsMethod((self) => self.ns.runAgent('child')),
    'LIMIT',
  );
  await b.shutdown();
  await t.resolves(ns.runAgent('c'));
});

t.test('bad arguments are refused by name', async (t) => {
  const { ns } = await realServer(t);
  const options = [{ logLvl: 1 }, { logLevel: 'loud' }, { log: 'file' }, { maxAgents: 0 }, { signals: 1 }, { base: 1 }];
  for (const given of options) await assertRejects(t, runNameServer(given), 'INVALID_ARGUMENT', Object.keys(given)[0]);
  await assertRejects(t, ns.proxy(), 'INVALID_ARGUMENT', 'name');
  await assertRejects(t, ns.proxy('a', { wait: 1 }), 'INVALID_ARGUMENT', "'wait'");
  await assertRejects(t, ns.addr('a'), 'INVALID_ARGUMENT', 'alias');
  await assertRejects(t, ns.shutdown(500), 'INVALID_ARGUMENT', 'options');
  await assertRejects(t, ns.shutdownAgents({ timeout: 'soon' }), 'INVALID_ARGUMENT', 'timeout');
  await t.resolves(ns.runAgent('a'), 'and the name server carries on');
});
