import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { Recorder } from '../fixtures/recorder.js';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { realServer, virtualServer } from '../support/name-server.js';
import { hold, runRecorder, spin, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

/** Logs what it had handled when its end came. */
class Tidy extends Recorder {
  async onStop() {
    await new Promise(setImmediate);
    this.logInfo(`onStop after [${this.received}]`);
  }
}

const logged = (seen) => seen.log.map(({ message }) => message);

t.test('stop handles what was sent, runs onStop and leaves the agent to be inspected', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Tidy });
  await ns.host.connect(await agent.bind('PULL', { alias: 'in', handler: 'record' }), { alias: 'out' });
  await agent.after(10, 'record', { args: ['timer'] });
  const release = await hold(agent);
  for (const number of range(3)) await ns.host.send('out', number);
  const stopping = agent.stop();
  await release();
  await stopping;
  await ns.advance(10, LONG_TIMEOUT);
  t.strictSame(logged(seen), ['onStop after [0,1,2]']);
  t.strictSame([await agent.isRunning(), await agent.received, await ns.agents()], [false, [0, 1, 2], ['a']]);
  t.equal(await agent.unsafe.hasSocket('in'), false);
  await assertRejects(t, agent.echo(1), 'STOPPED', "'a'", 'echo', 'unsafe');
  await assertRejects(t, agent.unsafe.bind('PUB'), 'STOPPED');
  t.equal(await agent.unsafe.echo(1), 1);

  await agent.stop();
  await agent.shutdown();
  t.equal(seen.log.length, 1, 'onStop runs once');
  t.strictSame(seen.exit, [{ agent: 'a', reason: 'shutdown' }]);
});

t.test('a oneway call to a stopped agent is a dead letter', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await runRecorder(ns, 'a');
  await agent.stop();
  await agent.oneway.record(1);
  await ns.settle(LONG_TIMEOUT);
  t.strictSame(seen.deadLetter, [{ agent: 'a', reason: 'stopped', message: { method: 'record', args: [1] } }]);
});

t.test('shutdown finishes the turn and the calls made before it, then frees the name', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a', { base: Tidy });
  const calls = [agent.work('slow'), agent.work('queued')];
  await waitForHolds(agent);
  const ending = agent.shutdown(LONG_TIMEOUT);
  const ended = trackSettled(ending);
  t.equal(await agent.ping(), 'pong');
  t.notOk(ended());
  await agent.unsafe.release();
  await ending;
  t.strictSame(await Promise.all(calls), ['slow', 'queued']);
  t.strictSame(logged(seen), ['onStop after [slow,queued]']);
  t.strictSame([await agent.exited, await ns.agents()], [{ agent: 'a', reason: 'shutdown' }, []]);
  t.equal(await (await ns.runAgent('a')).ping(), 'pong');
});

t.test('a oneway shutdown does not wait for the end, and with({ timeout }) bounds one', async (t) => {
  const { ns } = await realServer(t);
  const [graceful, forced] = await Promise.all([runRecorder(ns, 'graceful'), runRecorder(ns, 'forced')]);
  const release = await hold(graceful);
  await graceful.oneway.shutdown(LONG_TIMEOUT);
  await hold(forced);
  // Under the default timeout, this would let it end in good order.
  const tooLate = forced.unsafe.executeAsMethod(
    (self) => new Promise((end) => setTimeout(() => end(self.release()), 5000)),
  );
  await Promise.all([forced.with({ timeout: 0 }).shutdown(), assertRejects(t, tooLate, 'AGENT_DIED')]);
  await release();
  t.strictSame([(await graceful.exited).reason, (await forced.exited).reason], ['shutdown', 'killed']);
});

t.test('what onStop sends is delivered', async (t) => {
  const { ns } = await virtualServer(t);
  const agent = await runRecorder(ns, 'a');
  const probe = await ns.probe(await agent.bind('PUSH', { alias: 'out', highWaterMark: 2 }));
  await agent.setMethod({ onStop: (self) => self.sendNumbers('out', 20) });
  await agent.shutdown(LONG_TIMEOUT);
  await ns.settle(LONG_TIMEOUT);
  t.strictSame(probe.messages, range(20));
});

t.test('inside a turn, stop and shutdown resolve once requested', async (t) => {
  const { ns, seen } = await realServer(t);
  for (const how of ['stop', 'shutdown']) {
    const agent = await ns.runAgent(how, { base: Tidy });
    const goesOn = async (self, method) => {
      await self[method]();
      return self.work(method);
    };
    t.equal(await agent.executeAsMethod(goesOn, how), how);
    await waitFor(() => logged(seen).includes(`onStop after [${how}]`), LONG_TIMEOUT);
  }
  await waitFor(() => seen.exit.length, LONG_TIMEOUT);
  t.strictSame([seen.exit, await ns.agents()], [[{ agent: 'shutdown', reason: 'shutdown' }], ['stop']]);
});

t.test('shutdown works as the name of an action', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a');
  await agent.after(0, 'shutdown');
  t.strictSame(await agent.exited, { agent: 'a', reason: 'shutdown' });
});

t.test('a send that nobody will take does not hold up a shutdown', async (t) => {
  const { ns } = await realServer(t, { linger: 20 });
  const agent = await runRecorder(ns, 'a');
  await agent.bind('PUSH', { alias: 'out' });
  const sending = assertRejects(t, agent.sendNumbers('out', 1), 'CLOSED', "'out'");
  await agent.shutdown(LONG_TIMEOUT);
  await sending;
  t.equal((await agent.exited).reason, 'shutdown');
});

const STATES = {
  running: () => {},
  stopped: (agent) => agent.stop(),
  'in a turn': hold,
  'stuck in a loop': spin,
  'waiting for room to send': async (agent) => {
    await agent.bind('PUSH', { alias: 'out' });
    await agent.oneway.sendNumbers('out', 1);
    await waitFor(() => agent.unsafe.executeAsMethod((self) => self.sent === 0), LONG_TIMEOUT);
  },
};

for (const [state, enter] of Object.entries(STATES)) {
  t.test(`kill ends an agent that is ${state}`, async (t) => {
    const { ns, seen } = await realServer(t);
    const agent = await ns.runAgent('a', { base: Tidy });
    await enter(agent);
    seen.log.length = 0;
    await agent.kill();
    t.strictSame([seen.exit, seen.log, await ns.agents()], [[{ agent: 'a', reason: 'killed' }], [], []]);
    await t.resolves(Promise.all([agent.kill(), agent.shutdown()]), 'ending it again does nothing');
  });
}

t.test('an agent can kill itself, and end another', async (t) => {
  const { ns, seen } = await realServer(t);
  const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((name) => ns.runAgent(name)));
  const endBoth = async (one, other) => {
    await one.shutdown();
    await other.kill();
    return Promise.all([one.exited, other.exited]);
  };
  t.strictSame(await a.executeFunction(endBoth, b, c), [
    { agent: 'b', reason: 'shutdown' },
    { agent: 'c', reason: 'killed' },
  ]);
  await assertRejects(
    t,
    a.executeAsMethod((self) => self.kill().then(() => new Promise(() => {}))),
    'AGENT_DIED',
  );
  t.strictSame(await a.exited, { agent: 'a', reason: 'killed' });
  t.equal(seen.exit.length, 3);
});

t.test('disposing of a proxy shuts its agent down', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a');
  await assertRejects(t, agent.shutdown({ timeot: 1 }), 'INVALID_ARGUMENT', 'timeot');
  await agent[Symbol.asyncDispose]();
  t.strictSame(seen.exit, [{ agent: 'a', reason: 'shutdown' }]);
});
