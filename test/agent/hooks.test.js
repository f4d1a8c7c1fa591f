import t from 'tap';
import { Agent } from 'threadtroupe';
import { Recorder } from '../fixtures/recorder.js';
import { virtualServer } from '../support/name-server.js';
import { runRecorder } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

class Idler extends Recorder {
  idles = 0;
  async idle() {
    this.idles++;
  }
}

t.test('idle runs after each second without a turn', async (t) => {
  const { ns } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Idler });
  await ns.advance(999, LONG_TIMEOUT);
  t.equal(await agent.idles, 0);
  await ns.advance(1, LONG_TIMEOUT);
  t.equal(await agent.idles, 1, 'reading an attribute is no turn');
  await ns.advance('3s', LONG_TIMEOUT);
  t.equal(await agent.idles, 4);
});

t.test('messages, calls and timers keep idle from running', async (t) => {
  const { ns } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Idler, pollTimeout: '100ms' });
  await ns.host.connect(await agent.bind('PULL', { handler: 'record' }), { alias: 'out' });
  for (const stir of [() => ns.host.send('out', 1), () => agent.echo(1), () => agent.after(50, 'take')]) {
    await stir();
    await ns.advance(90, LONG_TIMEOUT);
  }
  await ns.advance(59, LONG_TIMEOUT);
  t.equal(await agent.idles, 0);
  await ns.advance(1, LONG_TIMEOUT);
  t.equal(await agent.idles, 1);
});

t.test('an agent without an idle hook takes no turns for it, until it is given one', async (t) => {
  const { ns } = await virtualServer(t);
  const agent = await runRecorder(ns, 'a');
  const { turns } = ns.stats().agents[0];
  await ns.advance('1h', LONG_TIMEOUT);
  t.equal(ns.stats().agents[0].turns, turns);
  await agent.setMethod({ idle: (self) => self.record('idle') });
  await ns.advance('2s', LONG_TIMEOUT);
  t.strictSame(await agent.received, ['idle', 'idle']);
});

t.test('an idle hook that throws is reported, and runs again', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await runRecorder(ns, 'a');
  await agent.setMethod({ idle: (self) => self.raise('restless') });
  await ns.advance('2s', LONG_TIMEOUT);
  t.strictSame(seen.agentError, Array(2).fill({ agent: 'a', source: 'idle', error: 'restless' }));
});

t.test('timers may be started in any hook', async (t) => {
  class Timed extends Recorder {
    note(hook) {
      this.after(10, 'record', { alias: hook, args: [hook] });
    }
    onInit() {
      this.note('onInit');
    }
    beforeLoop() {
      this.note('beforeLoop');
    }
    idle() {
      this.note('idle');
    }
    onError() {
      this.note('onError');
    }
    onChildExit() {
      this.note('onChildExit');
    }
    onStop() {
      this.note('onStop');
    }
  }
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Timed });
  await agent.oneway.raise('trouble');
  await agent.executeAsMethod(async (self) => (await self.ns.runAgent()).shutdown());
  await ns.advance(1020, LONG_TIMEOUT);
  await agent.stop();
  await ns.advance(1020, LONG_TIMEOUT);
  t.strictSame(await agent.received, ['onInit', 'beforeLoop', 'onError', 'onChildExit', 'idle']);
  t.strictSame(
    seen.agentError.map(({ error }) => error),
    ['trouble'],
    'the timer of onStop is accepted, and never runs',
  );
});

t.test('onError is part of the turn that failed', async (t) => {
  class Thorough extends Recorder {
    async onError(error) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      this.record(error);
    }
  }
  const { ns } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Thorough });
  await agent.oneway.raise('first');
  await agent.record('second');
  t.strictSame(await agent.received, ['first', 'second']);
});

t.test('an onError that throws crashes the agent, without onStop', async (t) => {
  class Brittle extends Agent {
    async onError(error) {
      throw new Error('giving up', { cause: error });
    }
    onStop() {
      this.logInfo('stopping');
    }
  }
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('a', { base: Brittle });
  await ns.host.connect(await agent.bind('PULL', { handler: (_, text) => JSON.parse(text) }), { alias: 'out' });
  await ns.host.send('out', '{');
  t.match(await agent.exited, { reason: 'crashed', error: { message: 'giving up', cause: { name: 'SyntaxError' } } });
  t.notOk(seen.log.some(({ message }) => message === 'stopping'));
  t.strictSame(await ns.agents(), []);
});

t.test('an onStop that throws is reported, and the shutdown is still orderly', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await runRecorder(ns, 'a');
  await agent.setMethod({ onStop: async (self) => self.raise('stuck door') });
  await agent.shutdown();
  t.strictSame(seen.agentError, [{ agent: 'a', source: 'onStop', error: 'stuck door' }]);
  t.strictSame(seen.exit, [{ agent: 'a', reason: 'shutdown' }]);
});

t.test('a duration is milliseconds, or text with a unit', async (t) => {
  const { ns } = await virtualServer(t, { now: 0 });
  const agent = await runRecorder(ns, 'a');
  const durations = [7, '250ms', '1.5s', '5m', '1h30m', '2 h', '30d'];
  for (const delay of durations) await agent.after(delay, (self) => self.record(self.now()));
  await ns.advance('30d', LONG_TIMEOUT);
  t.strictSame(await agent.received, [7, 250, 1500, 300_000, 5_400_000, 7_200_000, 2_592_000_000]);
  for (const delay of ['5', 'soon', '1 parsec', '', -1, NaN, null]) {
    await t.rejects(agent.after(delay, 'take'), { code: 'INVALID_ARGUMENT', message: /delay/ }, String(delay));
  }
});
