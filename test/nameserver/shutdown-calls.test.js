// Calls that were made before a shutdown are served, and those made during it do not hold it up.
import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { range, sharedInts } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { hold, runRecorder, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

class Store extends Agent {
  waiting = [];

  async onInit() {
    this.exportMethod('save');
    await this.bind('REP', { alias: 'save', handler: 'save' });
  }

  async save(bytes) {
    await new Promise(setImmediate);
    return bytes.length;
  }

  later(how) {
    const response = this.suspendResponse();
    this.waiting.push(response);
    if (how === 'setTimeout') setTimeout(() => this.flush(), 100);
    if (how === 'after') this.after(100, 'flush');
    return response;
  }

  flush() {
    for (const response of this.waiting.splice(0)) response.resolve('answered');
  }
}

const SHUTDOWNS = {
  'the name server': (ns) => ns.shutdown(LONG_TIMEOUT),
  'its proxy': (_ns, store) => store.shutdown(LONG_TIMEOUT),
  itself: (_ns, store) => store.unsafe.executeAsMethod((self) => self.shutdown()).then(() => store.exited),
};

for (const [who, shutDown] of Object.entries(SHUTDOWNS)) {
  t.test(`calls that still wait for room are served when an agent is shut down by ${who}`, async (t) => {
    const { ns } = await realServer(t, { linger: 50 });
    const store = await ns.runAgent('store', { base: Store });
    await store.bind('PUSH', { alias: 'nobody' });
    await store.executeAsMethod((self) => void self.send('nobody', 1).catch(() => {}));
    await ns.host.connect(await store.addr('save'), { alias: 'save' });
    const bytes = new Uint8Array(1e6);
    const routes = [
      () => store.save(bytes),
      () => store.unsafe.save(bytes),
      () => ns.service('store').save(bytes),
      () => ns.host.sendRecv('save', bytes),
    ];
    const calls = Promise.all(routes.flatMap((call) => range(30).map(call)));
    await shutDown(ns, store);
    t.strictSame(await calls, Array(120).fill(1e6));
  });

  t.test(`a suspended response is waited for when an agent is shut down by ${who}`, async (t) => {
    const setUp = { each: (store) => store.each(100, 'flush', { immediate: false }) };
    for (const how of ['setTimeout', 'after', 'each', 'a later call']) {
      const { ns } = await realServer(t);
      const store = await ns.runAgent('store', { base: Store });
      await setUp[how]?.(store);
      const call = store.later(how);
      const ending = shutDown(ns, store);
      if (how === 'a later call') setTimeout(() => store.oneway.flush(), 100);
      t.equal(await call, 'answered', how);
      await ending;
    }
  });
}

t.test('an unsafe call in progress is finished when its agent is shut down', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  const call = agent.unsafe.executeFunction(() => new Promise((resolve) => setTimeout(resolve, 200, 'finished')));
  await agent.shutdown(LONG_TIMEOUT);
  t.equal(await call, 'finished');
});

for (const route of ['safe', 'unsafe', 'service']) {
  t.test(`an agent's first ${route} call to another is served, though it shuts that one down at once`, async (t) => {
    const { ns } = await realServer(t);
    const [a, b] = await Promise.all([runRecorder(ns, 'a'), runRecorder(ns, 'b')]);
    await b.exportMethod('echo');
    const callAndEnd = async (self, other, route) => {
      const call = (route === 'service' ? self.ns.service('b') : other[route]).echo('served');
      const ending = other.shutdown();
      // Busy, so that the other is not saved by how quickly this thread learns of their connection.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
      return (await Promise.all([call, ending]))[0];
    };
    t.equal(await a.executeAsMethod(callAndEnd, b, route), 'served');
  });
}

/** Each takes away the sends that wait in `pusher` for its one puller. */
const BACKLOG_ENDS = {
  'died with their thread': (_ns, pusher) => pusher.executeFunction(() => process.exit(1)).catch(() => pusher.ping()),
  'went to another puller': async (ns, pusher) => {
    const other = await runRecorder(ns, 'other');
    await other.connect(await pusher.addr('out'), { handler: 'record' });
    await waitForRecorded(other, 3);
  },
};

for (const [how, endBacklog] of Object.entries(BACKLOG_ENDS)) {
  t.test(`a shutdown does not wait for sends that once waited for room and ${how}`, async (t) => {
    const { ns } = await realServer(t);
    const [pusher, puller] = await Promise.all([
      runRecorder(ns, 'pusher', { restart: true }),
      runRecorder(ns, 'puller'),
    ]);
    await puller.connect(await pusher.bind('PUSH', { alias: 'out' }), { handler: 'work', highWaterMark: 1 });
    await pusher.send('out', 'slow');
    await waitForHolds(puller);
    await pusher.executeAsMethod((self) => [1, 2, 3, 4].forEach((number) => self.send('out', number)));
    await endBacklog(ns, pusher);
    await puller.unsafe.release();
    await puller.shutdown({ timeout: Infinity });
    t.match(await puller.exited, { reason: 'shutdown' });
  });
}

t.test('onStop goes on under a flood of oneway calls that have to be refused', async (t) => {
  const { ns } = await realServer(t);
  ns.removeAllListeners('deadLetter').on('deadLetter', () => {});
  const [agent, sender] = await Promise.all([runRecorder(ns, 'a'), runRecorder(ns, 'sender')]);
  await agent.setAttr({ flooded: sharedInts() });
  await agent.setMethod({
    async onStop(self) {
      while (Atomics.load(self.flooded, 0) < 10_000) await new Promise(setImmediate);
    },
  });
  const flood = async (to, flooded) => {
    while (await to.isRunning());
    for (; ; Atomics.add(flooded, 0, 1)) await to.oneway.echo(1);
  };
  void sender.executeFunction(flood, agent, await agent.flooded).catch(() => {});
  await agent.shutdown({ timeout: '30s' });
  t.match(await agent.exited, { reason: 'shutdown' });
});

t.test('a send that cannot leave is given up after linger, though its agent keeps being pinged', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await agent.bind('PUSH', { alias: 'nobody' });
  await agent.setMethod({ onStop: (self) => self.send('nobody', 1).catch(() => {}) });
  const ping = () => agent.ping().then(ping, () => {});
  await Promise.all([ping(), agent.shutdown({ timeout: '15s' })]);
  t.match(await agent.exited, { reason: 'shutdown' });
});

t.test('a stop fails the calls whose response is suspended, and leaves no timer behind', async (t) => {
  const { ns } = await realServer(t);
  const store = await ns.runAgent('store', { base: Store });
  await store.exportMethod('later');
  const calls = [store.later(), ns.service('store').later()].map(rejection);
  await waitFor(() => store.executeAsMethod((self) => self.waiting.length === 2), LONG_TIMEOUT);
  await store.stop();
  const hasTimer = () => store.unsafe.executeFunction(() => process.getActiveResourcesInfo().includes('Timeout'));
  await waitFor(async () => !(await hasTimer()), { timeout: '10s' });
  t.match(await Promise.all(calls), [{ code: 'STOPPED' }, { code: 'CLIENT_SERVICE_UNAVAILABLE' }]);
});

t.test('an agent that is shutting down takes no slot of a singleton job from one that would run it', async (t) => {
  const { ns } = await realServer(t);
  const [leaving, staying] = await Promise.all([runRecorder(ns, 'leaving'), runRecorder(ns, 'staying')]);
  const core = ns.constructor.implOf(ns);
  const claims = t.capture(core, 'claimSlot', core.claimSlot.bind(core));
  await leaving.setMethod({
    async work(self) {
      await self.hold();
      self.cron('* * * * * *', 'record', { alias: 'job', singleton: true });
      await self.hold();
    },
  });
  const working = leaving.work();
  await waitForHolds(leaving);
  const ending = leaving.shutdown(LONG_TIMEOUT);
  await leaving.unsafe.executeAsMethod((self) => self.ns.agents().then(() => self.release()));
  await staying.cron('* * * * * *', 'record');
  await waitForRecorded(staying, 2);
  t.strictSame(claims(), []);
  await Promise.all([leaving.unsafe.release(), working, ending]);
});

t.test('a suspended response may come after onStop, and one that never comes forces nobody', async (t) => {
  const { ns } = await realServer(t);
  const [late, never] = await Promise.all(['late', 'never'].map((name) => ns.runAgent(name, { base: Store })));
  await late.setMethod({ onStop: (self) => void setTimeout(() => self.flush(), 10) });
  const calls = [late.later(), rejection(never.later())];
  t.strictSame(await ns.shutdown({ timeout: '4s' }), { forced: [] });
  t.match(await Promise.all(calls), ['answered', { code: 'AGENT_DIED' }]);
});

t.test('a suspended response that nobody waits for any more does not hold up a shutdown', async (t) => {
  const { ns } = await realServer(t);
  const [store, caller] = await Promise.all([ns.runAgent('store', { base: Store }), runRecorder(ns, 'caller')]);
  const abort = new AbortController();
  const calls = [store.with({ signal: abort.signal }).later(), caller.executeFunction((to) => to.later(), store)];
  const failures = Promise.all(calls.map(rejection));
  await waitFor(() => store.executeAsMethod((self) => self.waiting.length === 2), LONG_TIMEOUT);
  abort.abort();
  await Promise.all([caller.kill(), failures]);
  t.strictSame(await ns.shutdown({ timeout: Infinity }), { forced: [] });
});

const ROUTES = {
  proxy: (self) => self.other.save([]),
  service: (self) => self.ns.service(self.name === 'left' ? 'right' : 'left').save([]),
  request: (self) => self.sendRecv('other', []),
};

for (const [route, ask] of Object.entries(ROUTES)) {
  t.test(`onStop hooks that ask each other by ${route} both end`, async (t) => {
    const { ns } = await realServer(t);
    const stopping = new Int32Array(new SharedArrayBuffer(8));
    const pair = await Promise.all(['left', 'right'].map((name) => ns.runAgent(name, { base: Store })));
    for (const [index, agent] of pair.entries()) {
      await agent.setAttr({ other: pair[1 - index], stopping });
      await agent.connect(await pair[1 - index].addr('save'), { alias: 'other' });
      await agent.setMethod({
        ask,
        async onStop(self) {
          Atomics.add(self.stopping, 0, 1);
          while (Atomics.load(self.stopping, 0) < 2) await new Promise(setImmediate);
          await self.ask().catch(() => Atomics.add(self.stopping, 1, 1));
        },
      });
    }
    t.strictSame(await ns.shutdown({ timeout: '20s' }), { forced: [] });
    t.equal(stopping[1], 2, 'each was refused');
  });
}

t.test('a kill reports a large backlog and fails many calls over several turns of the event loop', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await ns.host.connect(await agent.bind('PULL', { handler: 'record', highWaterMark: 5000 }), { alias: 'out' });
  await hold(agent);
  for (const number of range(5000)) await ns.host.send('out', number);
  let [turn, failed] = [0, 0];
  const turns = { deadLetter: new Set(), call: new Set() };
  const calls = Promise.all(range(5000).map(() => agent.echo().catch(() => ++failed && turns.call.add(turn))));
  ns.on('deadLetter', () => turns.deadLetter.add(turn));
  const count = () => ++turn && failed < 5000 && setImmediate(count);
  count();
  await agent.kill();
  const letters = seen.deadLetter.map(({ message }) => message).filter((message) => typeof message === 'number');
  t.strictSame(letters, range(5000), 'all are reported, in order, by the time kill resolves');
  await calls;
  t.ok(turns.deadLetter.size > 10 && turns.call.size > 10);
});

t.test('a kill fails the oneway calls that wait for room over several turns of the event loop', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await hold(agent);
  await agent.oneway.echo(new Uint8Array(9 * 2 ** 20));
  let [turn, failed] = [0, 0];
  const turns = new Set();
  const calls = Promise.all(range(5000).map(() => agent.oneway.echo().catch(() => ++failed && turns.add(turn))));
  const count = () => ++turn && failed < 5000 && setImmediate(count);
  count();
  await Promise.all([agent.kill(), calls]);
  t.ok(turns.size > 10);
});

t.test('a puller that binds while the backlog of its predecessor is being reported gets none of it', async (t) => {
  const { ns, seen } = await realServer(t);
  const got = [];
  await ns.host.connect({ kind: 'PULL', addr: 'jobs' }, { alias: 'out' });
  await ns.host.bind('PULL', { alias: 'in', addr: 'jobs', handler: () => new Promise(() => {}) });
  for (const number of range(3000)) await ns.host.send('out', number);
  const closing = ns.host.close('in');
  await ns.host.send('out', 'later');
  await Promise.all([ns.host.bind('PULL', { addr: 'jobs', handler: (message) => void got.push(message) }), closing]);
  await waitFor(() => got.length > 0, LONG_TIMEOUT);
  t.strictSame([got, seen.deadLetter.length], [['later'], 2999]);
});
