import t from 'tap';
import { runNameServer } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const crash = (agent) => rejection(agent.executeFunction(() => new Promise(() => setImmediate(JSON.parse, '{'))));

t.test('start comes before runAgent resolves, and exit once for each end', async (t) => {
  const { ns, seen } = await realServer(t);
  const agents = [];
  for (const name of ['a', 'b', 'c']) {
    agents.push(await ns.runAgent(name));
    t.strictSame(seen.start.at(-1), { agent: name });
  }
  await agents[0].shutdown();
  await agents[1].kill();
  await crash(agents[2]);
  t.strictSame(await Promise.all(agents.map(({ exited }) => exited)), seen.exit);
  await ns.shutdown();
  t.strictSame(seen.exit.slice(0, 2), [
    { agent: 'a', reason: 'shutdown' },
    { agent: 'b', reason: 'killed' },
  ]);
  t.has(seen.exit[2], { agent: 'c', reason: 'crashed', error: { name: 'SyntaxError' } });
  t.equal(seen.exit.length, 3);
});

t.test('a restart is an event of its own, neither an exit nor a start', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a', { restart: { backoff: 0 } });
  await crash(agent);
  await agent.ping();
  t.match(seen.restart, [{ agent: 'a', attempt: 1, error: { name: 'SyntaxError' } }]);
  t.strictSame([seen.start.length, seen.exit], [1, []]);
});

t.test('the name is free by the time of the exit event', async (t) => {
  const { ns } = await realServer(t);
  const replacement = new Promise((resolve) => ns.once('exit', ({ agent }) => resolve(ns.runAgent(agent))));
  await (await ns.runAgent('a')).kill();
  t.equal(await (await replacement).ping(), 'pong');
});

t.test('a record goes to the log option and the log event alike', async (t) => {
  const { ns, seen } = await realServer(t);
  const event = new Promise((resolve) => ns.once('log', resolve));
  await (await ns.runAgent('a')).logWarning('mind the gap');
  t.match(await event, { agent: 'a', level: 'warning', time: Date, message: 'mind the gap' });
  t.strictSame(seen.log, [await event]);
});

t.test('errors and dead letters are logged when nobody listens, and only then', async (t) => {
  const records = [];
  const ns = await runNameServer({ log: (record) => records.push(record) });
  t.teardown(() => ns.shutdown());
  const makeTrouble = async () => {
    const agent = await runRecorder(ns, 'a');
    await agent.oneway.raise(new Error('out of stock'));
    await agent.oneway.work('slow');
    await waitForHolds(agent);
    await agent.kill();
  };
  await makeTrouble();
  await waitFor(() => records.length === 2, LONG_TIMEOUT);
  t.match(records, [
    { agent: 'a', level: 'error', message: /out of stock/ },
    { agent: 'a', level: 'warning', message: /Dead letter \(killed\).*slow/ },
  ]);
  const events = ['agentError', 'deadLetter'].map((name) => new Promise((resolve) => ns.on(name, resolve)));
  await makeTrouble();
  await Promise.all(events);
  t.equal(records.length, 2);
});
