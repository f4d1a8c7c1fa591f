import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { hold, runRecorder, spin, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const recorders = (ns, ...names) => Promise.all(names.map((name) => runRecorder(ns, name)));
const reasons = (seen) => Object.fromEntries(seen.exit.map(({ agent, reason }) => [agent, reason]));

t.test('shutdownAgents ends agents in any state, and keeps the name server and its endpoints', async (t) => {
  const { ns, seen } = await realServer(t);
  const agents = await Promise.all(range(20).map((index) => ns.runAgent(`a${index}`)));
  await agents[0].stop();
  await agents[1].kill();
  const address = await ns.host.bind('REP', { handler: () => 'still here' });
  t.strictSame(await ns.shutdownAgents(LONG_TIMEOUT), { forced: [] });
  t.strictSame([await ns.agents(), seen.exit.length], [[], 20]);
  const again = await ns.runAgent('a0');
  t.equal(await again.sendRecv(await again.connect(address), 0), 'still here');
});

t.test('after a shutdown, everything is refused rather than left waiting', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await ns.host.bind('PUSH', { alias: 'out' });
  const waiting = assertRejects(t, ns.host.send('out', 1), 'CLOSED');
  t.strictSame(await Promise.all([ns.shutdown(), ns.shutdown()]), [{ forced: [] }, { forced: [] }]);
  await waiting;
  await assertRejects(t, ns.runAgent('b'), 'STOPPED', 'shut down');
  await assertRejects(t, ns.host.bind('PUB'), 'STOPPED', 'shut down');
  await assertRejects(t, ns.host.send('out', 1), 'STOPPED', 'shut down');
  await assertRejects(t, agent.echo(1), 'AGENT_DIED', "'a'");
  await assertRejects(t, ns.proxy('a', LONG_TIMEOUT), 'NOT_FOUND');
  t.strictSame(
    [await ns.agents(), await ns.shutdown(), await ns.shutdownAgents()],
    [[], { forced: [] }, { forced: [] }],
  );
});

t.test('a name server without agents shuts down, also by being disposed of', async (t) => {
  const { ns } = await realServer(t);
  await ns[Symbol.asyncDispose]();
  await assertRejects(t, ns.runAgent('a'), 'STOPPED');
});

t.test('messages already sent, and those that they cause, are handled before any onStop', async (t) => {
  const { ns, seen } = await realServer(t);
  const [c, b, a] = await recorders(ns, 'c', 'b', 'a');
  const arrived = [];
  const pass = async (self, message) => {
    await new Promise(setImmediate);
    await self.send('next', message);
  };
  let next = await ns.host.bind('PULL', { handler: (message) => arrived.push(message) });
  for (const agent of [c, b, a]) {
    await agent.connect(next, { alias: 'next' });
    await agent.setMethod({ onStop: (self) => self.send('next', self.name).catch(() => {}) });
    next = await agent.bind('PULL', { handler: pass, highWaterMark: agent === a ? 1000 : 5 });
  }
  await ns.host.connect(next, { alias: 'out' });
  for (const number of range(300)) await ns.host.send('out', number);
  t.strictSame(await ns.shutdown(LONG_TIMEOUT), { forced: [] });
  t.strictSame(arrived.slice(0, 300), range(300));
  t.ok(arrived.includes('c'), 'the host still gets what onStop sends');
  t.strictSame(
    seen.deadLetter.filter(({ message }) => typeof message === 'number'),
    [],
  );
});

t.test('a request made while shutting down is still answered', async (t) => {
  const { ns } = await realServer(t);
  const [a, b] = await recorders(ns, 'a', 'b');
  await a.connect(await b.bind('REP', { handler: 'echo' }), { alias: 'ask' });
  const call = a.executeAsMethod((self) => self.hold().then(() => self.sendRecv('ask', 'answered')));
  await waitForHolds(a);
  const ending = ns.shutdown(LONG_TIMEOUT);
  await a.unsafe.release();
  t.strictSame([await call, await ending], ['answered', { forced: [] }]);
});

t.test('timers stop, and an action in progress may still fail or send', async (t) => {
  const { ns, seen } = await realServer(t);
  const [a, b] = await recorders(ns, 'a', 'b');
  await b.each(0, 'take');
  await a.connect(await b.bind('SUB', { handler: 'record' }), { alias: 'out' });
  await a.each(0, async (self) => {
    await self.hold();
    await self.send('out', 1);
    throw new Error('on the way out');
  });
  await waitForHolds(a);
  const ending = ns.shutdown(LONG_TIMEOUT);
  await waitFor(async () => (await a.unsafe.listTimers()).length === 0, LONG_TIMEOUT);
  await a.unsafe.release();
  t.strictSame(await ending, { forced: [] });
  t.match(seen.agentError, [{ agent: 'a', error: { message: 'on the way out' } }]);
});

t.test('agents that would talk for ever are stopped after half of the timeout, unforced', async (t) => {
  const { ns, seen } = await realServer(t);
  const [a, b] = await recorders(ns, 'a', 'b');
  const handler = (self, count) => self.send('out', count + 1);
  await a.connect(await b.bind('PULL', { handler }), { alias: 'out' });
  await b.connect(await a.bind('PULL', { handler }), { alias: 'out' });
  await a.send('out', 0);
  t.strictSame(await ns.shutdown({ timeout: '6s' }), { forced: [] });
  t.strictSame(reasons(seen), { a: 'shutdown', b: 'shutdown' });
  t.equal(seen.deadLetter.length, 1, 'the one message in play is reported');
});

t.test('at the timeout, a spinning agent and an endless onStop are killed and listed', async (t) => {
  const { ns, seen } = await realServer(t);
  const [spinning, endless] = await recorders(ns, 'spinning', 'endless', 'healthy');
  await endless.setMethod({ onStop: (self) => self.hold() });
  await spin(spinning);
  t.strictSame(await ns.shutdown({ timeout: '4s' }), { forced: ['spinning', 'endless'] });
  t.strictSame(reasons(seen), { spinning: 'killed', endless: 'killed', healthy: 'shutdown' });
});

t.test('what a forced agent had not handled becomes dead letters', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await ns.host.connect(await agent.bind('PULL', { handler: 'work' }), { alias: 'out' });
  for (const message of ['slow', 1, 2]) await ns.host.send('out', message);
  await waitForHolds(agent);
  t.strictSame(await ns.shutdown({ timeout: 0 }), { forced: ['a'] });
  t.strictSame(
    seen.deadLetter,
    ['slow', 1, 2].map((message) => ({ agent: 'a', message, reason: 'killed' })),
  );
});

t.test('a second shutdown can shorten the first', async (t) => {
  const { ns } = await realServer(t);
  await hold(await runRecorder(ns, 'a'));
  const results = await Promise.all([ns.shutdown({ timeout: Infinity }), ns.shutdown({ timeout: 0 })]);
  t.strictSame(results, [{ forced: ['a'] }, { forced: ['a'] }]);
});

t.test('an agent that is still starting ends too', async (t) => {
  const { ns } = await realServer(t);
  const starting = ns.runAgent('quick');
  t.strictSame(await ns.shutdownAgents(LONG_TIMEOUT), { forced: [] });
  t.equal((await (await starting).exited).reason, 'shutdown');

  class Stuck extends Agent {
    onInit() {
      return new Promise(() => {});
    }
  }
  const failure = assertRejects(t, ns.runAgent('stuck', { base: Stuck }), 'START_FAILED', "'stuck'");
  t.strictSame(await ns.shutdown({ timeout: 200 }), { forced: ['stuck'] });
  await failure;
});

t.test("a host's handler can shut the name server down", async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a');
  let result;
  const handler = async () => (result = await ns.shutdown({ timeout: '4s' }));
  await agent.send(await agent.connect(await ns.host.bind('PULL', { handler })), 'done');
  t.strictSame(await waitFor(() => result, LONG_TIMEOUT), { forced: [] });
});

t.test("an agent shuts down while another's dead letters are still being reported", async (t) => {
  const { ns, seen } = await realServer(t);
  const [doomed, bystander] = await recorders(ns, 'doomed', 'bystander');
  const highWaterMark = 20_000;
  await ns.host.connect(await doomed.bind('PULL', { handler: 'record', highWaterMark }), { alias: 'out' });
  await bystander.bind('PULL', { alias: 'in', handler: 'record' });
  await hold(doomed);
  await Promise.all(range(highWaterMark).map((number) => ns.host.send('out', number)));
  let ending, reportedAtEnd;
  const pause = new Int32Array(new SharedArrayBuffer(4));
  ns.on('deadLetter', ({ message }) => {
    ending ??= bystander
      .close('in')
      .then(() => bystander.shutdown(LONG_TIMEOUT))
      .then(() => (reportedAtEnd = seen.deadLetter.length));
    // The reports slow down until the bystander has ended, however busy the machine is.
    if (!reportedAtEnd && message % 100 === 0) Atomics.wait(pause, 0, 0, message / 100);
  });
  await doomed.kill();
  await ending;
  t.ok(reportedAtEnd < highWaterMark);
  t.strictSame(reasons(seen), { doomed: 'killed', bystander: 'shutdown' });
});
