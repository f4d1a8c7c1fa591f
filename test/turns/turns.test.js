import t from 'tap';
import { Agent } from 'threadtroupe';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

const { ns, seen, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

class Overlapping extends Agent {
  inside = 0;
  most = 0;
  done = 0;
  async step() {
    this.most = Math.max(this.most, ++this.inside);
    await new Promise(setImmediate);
    this.inside--;
    this.done++;
  }
}

t.test('handlers, timer actions and calls take turns, also across await', async (t) => {
  const agent = await ns.runAgent('busy', { base: Overlapping });
  for (const kind of ['PULL', 'SUB', 'REP']) {
    await ns.host.connect(await agent.bind(kind, { handler: 'step' }), { alias: kind });
  }
  const round = () => [
    ns.host.send('PULL', 1),
    ns.host.send('SUB', 1),
    ns.host.sendRecv('REP', 1),
    agent.step(),
    agent.after(0, 'step'),
  ];
  await Promise.all(range(40).flatMap(round));
  await settle();
  t.strictSame([await agent.done, await agent.most], [200, 1]);
  await agent.shutdown();
});

t.test('concurrency allows that many turns at once, and no more', async (t) => {
  const agent = await runRecorder(ns, 'wide', { concurrency: 3 });
  await ns.host.connect(await agent.bind('PULL', { handler: 'work' }), { alias: 'out' });
  for (let sent = 0; sent < 5; sent++) await ns.host.send('out', 'slow');
  await waitForHolds(agent, 3);
  t.equal(ns.stats().connections[0].waiting, 2);
  await agent.unsafe.release();
  await waitForHolds(agent, 2);
  t.equal(await agent.echo('free'), 'free');
  await agent.unsafe.release();
  t.equal((await waitForRecorded(agent, 5)).length, 5);
  await agent.shutdown();
});

t.test('a call waits its turn, and an unsafe one runs beside the turn in progress', async (t) => {
  const release = await hold(a);
  const waiting = [a.record('plain'), a.safe.record('safe'), a.setAttr({ late: true })];
  await a.unsafe.record('unsafe');
  await rejection(a.unsafe.raise('only this call'));
  waiting.push(a.record('still safe'));
  t.strictSame([await a.ping(), await a.isRunning(), await a.getAttr('received')], ['pong', true, ['unsafe']]);
  await assertRejects(t, a.getAttr('late'), 'NOT_FOUND');
  await release();
  await Promise.all(waiting);
  t.strictSame(await a.received, ['unsafe', 'plain', 'safe', 'still safe']);
});

t.test('with safe: false, calls skip the queue unless they ask to wait', async (t) => {
  const agent = await runRecorder(ns, 'loose', { safe: false });
  const release = await hold(agent);
  const waiting = agent.safe.record('safe');
  await agent.record('plain');
  await (await ns.proxy('loose')).record('found by name');
  await release();
  await waiting;
  t.strictSame(await agent.received, ['plain', 'found by name', 'safe']);
  await agent.shutdown();
});

t.test('a oneway call keeps its place, and does not wait for its result', async (t) => {
  const release = await hold(a);
  const first = a.record(1);
  t.equal(await a.oneway.work(2), undefined);
  t.strictSame(await a.received, []);
  const last = a.record(3);
  await release();
  await Promise.all([first, last]);
  t.strictSame(await a.received, [1, 2, 3]);
});

t.test('the failure of a oneway call is reported, since no caller hears of it', async (t) => {
  await a.oneway.raise('unheard');
  await a.oneway.noSuchMethod();
  await settle();
  t.match(seen.agentError, [
    { agent: 'a', source: /raise/, error: 'unheard' },
    { agent: 'a', source: /noSuchMethod/, error: { code: 'NOT_FOUND' } },
  ]);
  t.equal((await a.errors).length, 2);
});

t.test('send, recv and sendRecv through a proxy hold no turn while they wait', async (t) => {
  await a.connect(await b.bind('REP', { handler: 'work' }), { alias: 'ask' });
  await a.bind('PUSH', { alias: 'nobody' });
  const unsent = rejection(a.send('nobody', 1));
  const replies = [a.sendRecv('ask', 'slow'), a.recv('ask')];
  await waitForHolds(b);
  await a.send('ask', 'second');
  t.equal(await a.echo('free'), 'free');
  await b.unsafe.release();
  t.strictSame(await Promise.all(replies), ['slow', 'second']);
  await a.close('nobody', { linger: 0 });
  t.match(await unsent, { code: 'CLOSED' });
});

t.test('a queued call to oneself is refused, and the other kinds work', async (t) => {
  const queued = a.executeAsMethod(async (self) => (await self.ns.proxy('a')).echo(1));
  await assertRejects(t, queued, 'DEADLOCK', "'a'", 'echo');
  await a.executeAsMethod(async (self, me) => {
    await me.oneway.record('oneway');
    await me.unsafe.record(await me.ping());
  }, a);
  t.strictSame(await waitForRecorded(a, 2), ['pong', 'oneway']);
});

const CYCLES = {
  requests: async () => {
    await b.connect(await a.bind('REP', { handler: 'echo' }), { alias: 'back' });
    await a.connect(await b.bind('REP', { handler: (self) => self.sendRecv('back', 1, { timeout: '1h' }) }), {
      alias: 'forth',
    });
    return (self) => self.sendRecv('forth', 1);
  },
  'proxy calls': async () => {
    await b.setMethod({ callBack: (_self, caller) => caller.with({ timeout: '1h' }).echo(1) });
    return async (self) => (await self.ns.proxy('b')).callBack(await self.ns.proxy('a'));
  },
};

for (const [kind, prepare] of Object.entries(CYCLES)) {
  t.test(`a cycle of ${kind} ends after 30 s, naming who waited for whom`, async (t) => {
    const call = a.executeAsMethod(await prepare());
    const settled = trackSettled(call);
    await ns.advance(29_999, LONG_TIMEOUT);
    t.notOk(settled());
    await ns.advance(1, LONG_TIMEOUT);
    await assertRejects(t, call, 'TIMEOUT', "'a' waited 30000 ms for 'b'");
    t.strictSame(await Promise.all([a.echo(1), b.echo(2)]), [1, 2]);
  });
}

t.test('a request to oneself does not hang', async (t) => {
  await a.connect(await a.bind('REP', { handler: 'echo' }), { alias: 'me' });
  const failure = rejection(a.executeAsMethod((self) => self.sendRecv('me', 1)));
  await ns.advance('30s', LONG_TIMEOUT);
  t.match(await failure, { code: /^(TIMEOUT|DEADLOCK)$/ });
  t.equal(await a.sendRecv('me', 2), 2, 'and is answered when no turn waits for it');
});

t.test("the host's calls have no timeout unless they ask for one", async (t) => {
  await a.setMethod({ later: (self) => (self.pending = self.suspendResponse()) });
  const call = a.later();
  await ns.advance('30d', LONG_TIMEOUT);
  await a.executeAsMethod((self) => self.pending.resolve('at last'));
  t.equal(await call, 'at last');
});
