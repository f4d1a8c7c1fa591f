// Activation, deactivation and shutdown of actors, and what the name server tells of them.
import { inspect } from 'node:util';
import t from 'tap';
import { Actor, Agent, runNameServer, stream, withContext } from 'threadtroupe';
import { Hold, Probe } from '../fixtures/actors.js';
import { openGate, runProbes } from '../support/actors.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer, virtualServer, waitForLog } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

class Ledger extends Agent {
  keys = [];
  onInit() {
    this.exportMethod('record');
  }
  record(key) {
    this.keys.push(key);
  }
  onStop() {
    this.logInfo(this.keys.sort().join());
  }
  async addThrough(kind, key) {
    return (await this.ns.actors(kind)).get(key).add('from an agent');
  }
  addTo(actor) {
    return actor.add('through a reference');
  }
}

t.test('runActors refuses what cannot work, and leaves the name free', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 1 });
  const run = (options, kind = 'k') => ns.runActors(kind, options);
  const outside = 1;
  await assertRejects(t, run({}), 'INVALID_ARGUMENT', 'base');
  await assertRejects(t, run(Probe), 'INVALID_ARGUMENT', '{ base: Probe }');
  await assertRejects(t, run({ base: Ledger }), 'INVALID_ARGUMENT', 'extends Actor');
  await assertRejects(t, run({ base: Probe }, ''), 'INVALID_ARGUMENT', 'kind');
  await assertRejects(t, run({ base: Probe, maxQueue: 0 }), 'INVALID_ARGUMENT', 'maxQueue');
  await assertRejects(t, run({ base: Probe, idle: 1 }), 'INVALID_ARGUMENT', "'idle'");
  await assertRejects(t, run({ base: Probe, attributes: { ctx: 1 } }), 'INVALID_ARGUMENT', "'ctx'");
  await assertRejects(t, run({ base: Probe, durable: true }), 'INVALID_ARGUMENT', 'store');
  await assertRejects(t, run({ base: Probe, placeBy: (key) => key + outside }), 'CLOSURE', 'outside');
  await assertRejects(
    t,
    run({
      base: class extends Actor {
        with() {}
      },
    }),
    'INVALID_ARGUMENT',
    "'with'",
  );
  await assertRejects(
    t,
    run({
      base: class extends Actor {
        static module = '/nowhere.js';
      },
    }),
    'START_FAILED',
    'nowhere.js',
  );
  await assertRejects(t, ns.runAgent({ base: Probe }), 'INVALID_ARGUMENT', 'runActors');
  t.throws(() => new Probe(), { code: 'INVALID_ARGUMENT' });
  const actors = await ns.runActors('k', { base: Probe, placeBy: () => 7 });
  await assertRejects(t, actors.get('x').add(1), 'INVALID_ARGUMENT', 'placeBy');
  await assertRejects(t, run({ base: Probe }), 'NAME_TAKEN');
  await assertRejects(t, ns.runAgent('k'), 'NAME_TAKEN');
});

t.test('a class written inline travels as text, and each actor gets its own attributes', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 1 });
  class Base extends Actor {
    add(item) {
      return this.list.push(item) + this.seenAtStart;
    }
  }
  class Derived extends Base {
    onActivate() {
      this.seenAtStart = this.list.length * 10;
    }
  }
  const actors = await ns.runActors('inline', { base: Derived, attributes: { list: [0] } });
  t.strictSame(
    [await actors.get('x').add(1), await actors.get('x').add(1), await actors.get('y').add(1)],
    [12, 13, 12],
  );
});

t.test('a reference is an ordinary value', async (t) => {
  const { actors } = await runProbes(t);
  const actor = actors.get('a');
  t.equal(await Promise.resolve(actor), actor);
  t.strictSame(
    [inspect(actor), `${actor}`, inspect(actors)],
    ["[Actor 'probe' 'a']", "[Actor 'probe' 'a']", "[Actors 'probe']"],
  );
  t.strictSame([actor.asymmetricMatch, actor.onModuleInit], [undefined, undefined]);
  t.throws(() => (actor.state = 1), { code: 'INVALID_ARGUMENT' });
  const { add } = actor;
  await assertRejects(t, add(1), 'INVALID_ARGUMENT', 'reference.add()');
  t.throws(() => stream(actor.oneway), { code: 'INVALID_ARGUMENT' });
  t.equal(await actors.count(), 0, 'and none of this has made the actor');
});

t.test('agents find actors, also of a kind that starts later or on another name server', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 2 });
  const early = await ns.runAgent('early', { base: Ledger });
  const waiting = early.addThrough('probe', 'x');
  const actors = await ns.runActors('probe', { base: Probe });
  t.equal(await waiting, 1);
  t.equal(await (await ns.runAgent('late', { base: Ledger })).addTo(actors.get('x')), 2);
  const other = await realServer(t);
  t.equal(await (await other.ns.runAgent({ base: Ledger })).addTo(actors.get('x')), 3);
  t.equal(await (await ns.actors('probe')).get('x').add(1), 4);
  await assertRejects(t, ns.actors('missing', { timeout: 10 }), 'NOT_FOUND', "'probe'");
  const program = ({ self }) => self.ctx.actors('missing').get('x').add(1);
  await assertRejects(t, actors.get('x').run(String(program)), 'NOT_FOUND', "'missing'");
  t.strictSame(await ns.agents(), ['early', 'late']);
});

t.test('if onActivate throws, the waiting calls fail, and the next call tries again', async (t) => {
  const { actors, seen } = await runProbes(t);
  const actor = actors.get('a-failing');
  const calls = [actor.add(1), actor.add(2)].map(rejection);
  await actor.oneway.add(3);
  await openGate(actors, 'a', 'start');
  for (const error of await Promise.all(calls))
    t.match(error, { code: 'START_FAILED', cause: { message: 'no start' } });
  t.equal(await actor.add(4), 1);
  await eventually(() => seen.deadLetter.length > 0);
  t.match(seen.deadLetter, [{ agent: 'probe', reason: 'failed', message: { key: 'a-failing', args: [3] } }]);
  t.match(seen.agentError, [{ key: 'a-failing', source: 'onActivate' }]);
});

t.test('a call that is aborted while its actor is being activated never runs', async (t) => {
  const { actors } = await runProbes(t);
  const controller = new AbortController();
  const call = rejection(actors.get('a-gated').with({ signal: controller.signal }).add(1));
  await eventually(async () => (await actors.get('a').takeEvents()).includes('activate a-gated'));
  controller.abort();
  await call;
  await openGate(actors, 'a', 'start');
  t.strictSame(await actors.get('a-gated').items(), []);
});

t.test('after deactivate, waiting calls go to a new instance, in order', async (t) => {
  const { actors } = await runProbes(t);
  const actor = actors.get('a');
  const results = await Promise.all([
    actor.addSlowly(1),
    actor.use('deactivate'),
    actor.add(2),
    actor.add(3),
    actor.items(),
  ]);
  t.strictSame(results.at(-1), [2, 3]);
  t.strictSame(await actor.takeEvents(), ['activate a', 'deactivate a', 'activate a']);
});

t.test('an instance that is gone cannot deactivate its successor', async (t) => {
  const { actors } = await runProbes(t);
  const actor = actors.get('a');
  await actor.run(String(({ self }) => (globalThis.old = self).ctx.deactivate()));
  await actor.add(1);
  await actor.run(String(() => globalThis.old.ctx.deactivate()));
  t.strictSame(await actor.items(), [1]);
});

t.test('a reference that an actor keeps reaches the one present instance, after each deactivation', async (t) => {
  const { actors } = await runProbes(t);
  const program = async ({ actors }) => {
    const kept = actors.get('a');
    const seen = [];
    for (const via of [kept, kept.oneway, kept.with({ timeout: 60_000 }), kept.oneway.with({})]) {
      await via.add('old');
      await kept.use('deactivate');
      await actors.get('a').add('by key');
      await via.add('kept');
      seen.push(await actors.get('a').items());
    }
    return seen;
  };
  t.strictSame(
    await actors.get('a-caller').run(String(program)),
    range(4).map(() => ['by key', 'kept']),
  );
  t.equal(await actors.count(), 2);
});

t.test(
  'a reference that an actor keeps follows its key when the kind is run again with another placement',
  async (t) => {
    const { ns, actors } = await runProbes(t);
    const callKept = () =>
      actors.get('a').run(String(({ self }) => (self.kept ??= self.ctx.actors('other').get('x')).thread()));
    const first = await ns.runActors('other', { base: Probe, placeBy: () => 'left' });
    t.equal(await callKept(), await actors.get('a').thread());
    await first.shutdown();
    await assertRejects(t, callKept(), 'NOT_FOUND', "'other'");
    await ns.runActors('other', { base: Probe, placeBy: () => 'right' });
    t.equal(await callKept(), await actors.get('b').thread());
  },
);

t.test('a throw in onError ends only that instance', async (t) => {
  const { actors, seen } = await runProbes(t);
  await Promise.all([actors.get('a1').add(1), actors.get('a2').add(1), actors.get('a1').oneway.fail('twice')]);
  t.strictSame([await actors.get('a1').items(), await actors.get('a2').items()], [[], [1]]);
  await eventually(() => seen.agentError.length === 2);
  t.equal(seen.agentError[1].source, 'onError');
});

t.test(
  'an actor is deactivated when it has been idle for idleTimeout, and not during a turn or a stream',
  async (t) => {
    const { ns, actors } = await runProbes(t, { server: virtualServer, idleTimeout: '1m' });
    await Promise.all(range(3000).map((index) => actors.get(`k${index}`).add(1)));
    const items = stream(actors.get('streaming')).count();
    await items.next();
    await ns.advance('30s');
    await actors.get('k0').add(2);
    await ns.advance(29_999);
    t.equal(await actors.count(), 3001);
    await ns.advance(1);
    t.equal(await actors.count(), 2);
    await ns.advance('30s');
    t.equal(await actors.count(), 1);
    await items.return();
    await ns.advance('1m');
    t.equal(await actors.count(), 0);
    t.strictSame(await actors.get('k0').items(), []);
  },
);

t.test('maxActive holds over all threads', async (t) => {
  const { actors } = await runProbes(t, { maxActive: 100 });
  const outcomes = await Promise.allSettled(range(300).map((index) => actors.get(`k${index}`).field('key')));
  t.equal(outcomes.filter(({ reason }) => reason?.code === 'LIMIT').length, 200);
  await actors.get(outcomes.find(({ value }) => value).value).use('deactivate');
  await eventually(async () => (await actors.count()) === 99);
  t.equal(await actors.get('new').add(1), 1);
});

t.test("the calls that wait in one thread are bounded in size, and an idle actor's are still served", async (t) => {
  const { actors } = await runProbes(t, { serverOptions: { limits: { queueBytes: 100_000 } } });
  const blocked = actors.get('a').wait('gate');
  await actors.count();
  const calls = range(3).map(() => actors.get('a').add('x'.repeat(40_000)));
  await assertRejects(t, calls[2], 'QUEUE_FULL', 'limits.queueBytes');
  t.equal((await actors.get('a-idle').echo('y'.repeat(40_000))).length, 40_000);
  await openGate(actors, 'a', 'gate');
  t.strictSame(await Promise.all([blocked, calls[0], calls[1]]), [undefined, 1, 2]);
});

t.test('stats counts each kind, and lists no actor thread', async (t) => {
  const { ns, actors, seen } = await runProbes(t);
  const calls = [actors.get('a').wait('gate'), actors.get('a').add(1), actors.get('b').oneway.fail()];
  await eventually(() => seen.agentError.length > 0);
  await actors.count();
  t.match(ns.stats(), {
    agents: { length: 0 },
    actors: [{ kind: 'probe', active: 2, queued: 1, turns: 2, errors: 1 }],
  });
  t.strictSame([seen.start, ns.topology().includes('actor thread')], [[], false]);
  await Promise.all([openGate(actors, 'a', 'gate'), ...calls]);
});

t.test('log records name kind and key', async (t) => {
  const { actors, seen } = await runProbes(t);
  await actors.get('a').log('logDebug', 'hidden');
  await actors.get('a').log('logWarning', { n: 1 });
  await waitForLog(seen, /n: 1/);
  t.match(seen.log, { length: 1, 0: { agent: 'probe', key: 'a', level: 'warning', message: '{ n: 1 }' } });
});

t.test("a caller's context follows calls that wait, calls within a thread, and reminders", async (t) => {
  const { actors } = await runProbes(t, { serverOptions: { context: true } });
  const ask = String(({ actors }, key) => actors.get(key).context());
  const calls = ['a2', 'b2', 'a2'].map((key, id) => withContext({ id }, () => actors.get('a1').run(ask, key)));
  t.strictSame(await Promise.all([...calls, actors.get('a1').context()]), [{ id: 0 }, { id: 1 }, { id: 2 }, undefined]);
  const keep = String(({ self }) => self.add(self.context()));
  await withContext({ id: 3 }, () => actors.get('a1').use('remind', 'r', { after: 0 }, 'run', keep));
  t.strictSame(await eventually(async () => (await actors.get('a1').items())[0]), { id: 3 });
});

t.test("a kind's shutdown finishes waiting calls, runs onDeactivate and frees its name", async (t) => {
  const { ns, actors } = await runProbes(t, { attributes: { farewell: 'ledger' } });
  const ledger = await ns.runAgent('ledger', { base: Ledger });
  const calls = range(50).map((item) => actors.get(item % 2 ? 'a' : 'b').addSlowly(item));
  await Promise.all([actors.shutdown(), actors.shutdown(), ...calls]);
  t.strictSame([(await ledger.keys).sort(), ns.stats().actors], [['a', 'b'], []]);
  await assertRejects(t, actors.get('a').add(1), 'NOT_FOUND', 'shut down');
  await ns.runActors('probe', { base: Probe });
  t.strictSame(await actors.get('a').items(), [], 'old references reach the new kind');
});

t.test("during a kind's shutdown, its actors can still call each other", async (t) => {
  const { actors, seen } = await runProbes(t);
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const program = async ({ actors }, gate) => {
    while (!Atomics.load(gate, 0)) await new Promise(setImmediate);
    return actors.get('b').relay(['a2']);
  };
  const ending = Promise.all([actors.get('a').run(String(program), gate), actors.shutdown()]);
  await eventually(() =>
    actors
      .get('a3')
      .echo(false)
      .catch(({ code }) => code === 'NOT_FOUND'),
  );
  Atomics.store(gate, 0, 1);
  const [answer] = await ending;
  t.strictSame([answer, seen.deadLetter, seen.log], ['a2', [], []]);
});

t.test('a stream is closed when the actor that reads it is deactivated', async (t) => {
  const { actors } = await runProbes(t);
  const program = async ({ actors, stream, self }) => {
    await (globalThis.kept = stream(actors.get('b')).count()).next();
    self.ctx.deactivate();
  };
  await actors.get('a').run(String(program));
  t.ok(await eventually(async () => (await actors.get('b').takeEvents()).includes('closed')));
});

t.test('a stream that onActivate reads is closed if that then throws', async (t) => {
  const { actors } = await runProbes(t);
  await assertRejects(t, actors.get('a-half-started').items(), 'START_FAILED');
  await eventually(async () => (await actors.get('a').takeEvents()).includes('closed'));
});

t.test('the steps of streams take no room from the calls that maxQueue allows', async (t) => {
  const { actors } = await runProbes(t, { maxQueue: 1 });
  const program = async ({ actors, stream }) => {
    const actor = actors.get('a2');
    const items = stream(actor).count();
    await items.next();
    const [, count] = await Promise.all([items.return(), actor.add('accepted')]);
    return count;
  };
  t.equal(await actors.get('a1').run(String(program)), 1);
});

t.test('a stream that is closed just as a call begins lets no other turn overlap that call', async (t) => {
  const { actors } = await runProbes(t);
  const actor = actors.get('a');
  const items = stream(actor, { highWaterMark: 1 }).count();
  await actor.items();
  await actor.items();
  // The thread learns of the closing only when it asks whether the call has been aborted.
  const hold = new Hold();
  const slow = ({ self }) => self.wait('turn').then(() => self.add('first'));
  const calls = [actor.run(String(slow), new AbortController().signal, hold)];
  await eventually(() => hold.isReached());
  await items.return();
  hold.release();
  await actors.get('a-other').items();
  calls.push(actor.add('second'));
  await actors.get('a-other').items();
  await openGate(actors, 'a', 'turn');
  await Promise.all(calls);
  t.strictSame(await actor.items(), ['first', 'second']);
});

t.test('the diagnostics channel names the kind and key of each turn', async (t) => {
  const { actors } = await runProbes(t);
  const listen = () =>
    process
      .getBuiltinModule('diagnostics_channel')
      .subscribe('threadtroupe:turn', (turn) => (globalThis.turns ??= []).push(turn));
  await actors.get('a').run(String(listen));
  await actors.get('a1').relay(['a2']);
  const turns = await actors.get('a').run(String(() => globalThis.turns.filter(({ method }) => method === 'relay')));
  t.strictSame(turns.map(({ agent, key }) => `${agent} ${key}`).sort(), ['probe a1', 'probe a2']);
});

t.test("a kind's shutdown gives up on an actor that is stuck, and says so", async (t) => {
  const { actors, seen } = await runProbes(t);
  actors
    .get('a')
    .wait('never')
    .catch(() => {});
  const waiting = rejection(actors.get('a').add(1));
  await actors.shutdown({ timeout: 1000 });
  t.equal((await waiting).code, 'STOPPED');
  await waitForLog(seen, /ran out of time: \[ 'a' \]/);
});

t.test('an actor can shut its own kind down', async (t) => {
  const { ns, actors } = await runProbes(t);
  t.equal(await actors.get('a').run(String(({ actors }) => actors.shutdown().then(() => 'done'))), 'done');
  await eventually(() => ns.stats().actors.length === 0);
});

t.test("the name server's shutdown finishes waiting calls, and onDeactivate can still reach agents", async (t) => {
  const { ns, actors, seen } = await runProbes(t, { attributes: { farewell: 'ledger' } });
  await ns.runAgent('ledger', { base: Ledger });
  const calls = [
    actors.get('a1').relay(['b1', 'a2', 'a3']),
    ...range(50).map((item) => actors.get('a1').addSlowly(item)),
  ];
  t.strictSame(await ns.shutdown(), { forced: [] });
  t.equal((await Promise.all(calls))[0], 'a3');
  t.strictSame(
    seen.log.map(({ message }) => message),
    ['a1,a2,a3,b1'],
  );
  t.strictSame([seen.deadLetter, seen.agentError, seen.exit.map(({ agent }) => agent)], [[], [], ['ledger']]);
  await assertRejects(t, actors.get('a').add(1), 'NOT_FOUND');
  await assertRejects(t, ns.runActors('other', { base: Probe }), 'STOPPED');
});

t.test('a shutdown during runActors ends both', async (t) => {
  const ns = await runNameServer({ actorThreads: 2 });
  const starting = rejection(ns.runActors('probe', { base: Probe }));
  await new Promise(setImmediate);
  t.strictSame(await ns.shutdown(), { forced: [] });
  t.equal((await starting).code, 'STOPPED');
});

t.test('shutdownAgents leaves actors running', async (t) => {
  const { ns, actors } = await runProbes(t);
  await Promise.all([actors.get('a').add(1), ns.runAgent()]);
  await ns.shutdownAgents();
  t.strictSame(await actors.get('a').items(), [1]);
});
