import t from 'tap';
import { Agent } from 'threadtroupe';
import { crash } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { eventsOf, realServer, virtualServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await virtualServer(t);
const attempts = (name) => eventsOf(seen.restart, name).map(({ attempt }) => attempt);
const stateOf = (name) => ns.stats().agents.find((agent) => agent.name === name)?.state;

class StartsOnce extends Agent {
  onInit() {
    if (Atomics.add(this.starts, 0, 1) > 0) throw new Error('The database is gone');
  }
}

/** Checks that the next attempt comes after exactly `wait`. */
async function comesAfter(t, name, wait) {
  const before = attempts(name).length;
  await ns.advance(wait - 1);
  t.equal(attempts(name).length, before, `not before ${wait} ms`);
  await ns.advance(1);
  t.equal(attempts(name).length, before + 1, `at ${wait} ms`);
}

t.test('an agent that fails each further start gets max attempts with growing gaps, and one exit', async (t) => {
  const starts = new Int32Array(new SharedArrayBuffer(4));
  const agent = await ns.runAgent('doomed', { base: StartsOnce, attributes: { starts }, restart: true });
  await crash(agent);
  const waiting = rejection(agent.ping());
  for (const wait of [100, 200, 400]) await comesAfter(t, 'doomed', wait);

  t.match(await agent.exited, { reason: 'crashed', error: { code: 'START_FAILED', message: /database is gone/ } });
  t.match(await waiting, { code: 'AGENT_DIED' });
  t.same(attempts('doomed'), [1, 2, 3]);
  t.match(eventsOf(seen.restart, 'doomed'), [{ error: { code: 'AGENT_DIED' } }, { error: { code: 'START_FAILED' } }]);
  t.same([starts[0], eventsOf(seen.start, 'doomed').length, eventsOf(seen.exit, 'doomed').length], [4, 1, 1]);
  t.same(await ns.agents(), []);
});

t.test('each agent has its own budget, and crashes older than within do not count', async (t) => {
  const restart = { max: 1, within: '10s', backoff: 50 };
  const [one, other] = await Promise.all(['one', 'other'].map((name) => ns.runAgent(name, { restart })));
  await Promise.all([crash(one), crash(other)]);
  await ns.advance(50);
  t.same([await one.ping(), await other.ping()], ['pong', 'pong']);

  await ns.advance(9949);
  await crash(one);
  t.match(await one.exited, { reason: 'crashed' });
  await ns.advance(1);
  await crash(other);
  await comesAfter(t, 'other', 50);
  t.same(attempts('other'), [1, 1]);
  await other.kill();
});

t.test('an agent that waits for its restart keeps its name, and can be ended', async (t) => {
  for (const [end, reason] of [
    ['kill', 'killed'],
    ['shutdown', 'shutdown'],
  ]) {
    const agent = await ns.runAgent(end, { restart: { backoff: '1h' } });
    await crash(agent);
    await eventually(() => stateOf(end) === 'restarting');
    t.same(await ns.agents(), [end]);
    t.match(await rejection(ns.runAgent(end)), { code: 'NAME_TAKEN' });
    const waiting = rejection(agent.ping());
    await agent[end]();
    t.match(await agent.exited, { reason });
    t.match(await waiting, { code: 'AGENT_DIED' });
    t.same(attempts(end), []);
  }
});

t.test("the name server's restart is a default that an agent can turn off", async (t) => {
  const { ns, seen } = await realServer(t, { restart: { backoff: 0 } });
  const [usual, frail] = await Promise.all([ns.runAgent('usual'), ns.runAgent('frail', { restart: false })]);
  await Promise.all([crash(usual), crash(frail)]);
  t.equal(await usual.ping(), 'pong');
  t.match(await frail.exited, { reason: 'crashed' });
  t.match(seen.restart, { length: 1, 0: { agent: 'usual', attempt: 1 } });
});

t.test('a bad policy is refused by name', async (t) => {
  const refusals = [
    [{ restart: { max: -1 } }, 'max'],
    [{ restart: { within: 0 } }, 'within'],
    [{ restart: { backOff: 1 } }, 'backOff'],
    [{ turnTimeout: 0 }, 'turnTimeout'],
    [{ resourceLimits: { heap: 1 } }, 'heap'],
  ];
  for (const [options, message] of refusals) {
    t.match(await rejection(ns.runAgent('bad', options)), { code: 'INVALID_ARGUMENT', message });
  }
});
