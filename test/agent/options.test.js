import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitForAttr } from 'threadtroupe/testing';
import { realServer, virtualServer } from '../support/name-server.js';

class Idler extends Agent {
  idled = [];
  idle() {
    this.idled.push(this.now());
  }
}

t.test('idle runs after each pollTimeout without a turn', async (t) => {
  const { ns } = await virtualServer(t, { now: 0 });
  const usual = await ns.runAgent('Usual', { base: Idler });
  const quick = await ns.runAgent('Quick', { base: Idler, pollTimeout: '400ms' });
  await ns.advance('2s');
  t.same(await usual.idled, [1000, 2000]);
  t.same(await quick.idled, [400, 800, 1200, 1600, 2000]);
});

t.test('a message, timer, call or long turn puts idle off; a call that skips the queue does not', async (t) => {
  const { ns } = await virtualServer(t, { now: 0 });
  const agent = await ns.runAgent('Alice', { base: Idler });
  await ns.host.connect(await agent.bind('PULL', { handler: 'ping' }), { alias: 'in' });
  await agent.bind('PUSH', { alias: 'nobody' });
  for (const [name, disturb, expected] of [
    ['message', () => ns.host.send('in', 1), 1600],
    ['timer', () => agent.after(300, 'ping'), 1900],
    ['call', () => agent.now(), 1600],
    ['long turn', () => agent.job((agent) => agent.send('nobody', 1, { timeout: 3000 }).catch(() => {})), 4600],
    ['unsafe call', () => agent.unsafe.now(), 1000],
  ]) {
    const start = ns.now();
    await agent.setAttr({ idled: [] });
    await ns.advance(600);
    await disturb();
    await ns.advance('5s');
    t.equal((await agent.idled)[0] - start, expected, name);
  }
});

t.test('idle costs no turn until it is set, survives its own errors, and ends at stop', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('Alice');
  const turns = () => ns.stats().agents[0].turns;
  const before = turns();
  await ns.advance('365d');
  t.same([turns(), typeof before], [before, 'number']);
  await agent.setMethod({ idle: () => Promise.reject(new Error('bored')) });
  await ns.advance('2s');
  await agent.stop();
  await ns.advance('2s');
  t.same(
    seen.agentError.map(({ source }) => source),
    ['idle', 'idle'],
  );
});

t.test('idle runs on the real clock too', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('Alice', { base: Idler, pollTimeout: 10 });
  await t.resolves(waitForAttr(agent, 'idled', (times) => times.length >= 3));
});

t.test('handlers', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('Alice');
  await agent.setMethod({ keep: (agent, ...args) => agent.kept.push(args) });
  t.beforeEach(() => agent.setAttr({ kept: [] }));

  t.test('of a list run in order for each message, each after the last has settled or failed', async (t) => {
    const slow = async (agent, message) => {
      await new Promise(setImmediate);
      message.seen = true;
      agent.keep('slow');
    };
    const failing = () => Promise.reject(new Error('failed'));
    const handler = [slow, failing, (agent, { id, seen }) => agent.keep(id, seen), 'ping'];
    await ns.host.connect(await agent.bind('PULL', { alias: 'list', handler }), { alias: 'list' });
    for (const id of [1, 2]) await ns.host.send('list', { id });
    await ns.settle();
    t.same(await agent.kept, [['slow'], [1, true], ['slow'], [2, true]]);
    t.match(seen.agentError, Array(2).fill({ source: "PULL handler 'list'" }));
  });

  t.test('named by a method do not get the agent, and follow a replacement of it', async (t) => {
    await agent.setMethod({ onNews: (agent, ...args) => agent.keep('old', ...args) });
    await agent.connect(await ns.host.bind('PUB', { alias: 'news' }), { handler: { a: 'onNews' } });
    await ns.host.send('news', 1, { topic: 'ab' });
    await ns.settle();
    await agent.setMethod({ onNews: (agent, message) => agent.keep('new', message) });
    await ns.host.send('news', 2, { topic: 'a' });
    await ns.settle();
    t.same(await agent.kept, [
      ['old', 1, 'ab'],
      ['new', 2],
    ]);
  });

  t.test('that cannot work are refused at bind', async (t) => {
    for (const [kind, handler, code] of [
      ['PULL', [], 'INVALID_ARGUMENT'],
      ['PULL', ['keep', 1.5], 'INVALID_ARGUMENT'],
      ['PULL', ['keep', 'missing'], 'NOT_FOUND'],
      ...['REP', 'SUB', 'ASYNC_REP', 'SYNC_PUB'].flatMap((kind) => [
        [kind, ['keep'], 'INVALID_ARGUMENT'],
        [kind, undefined, 'INVALID_ARGUMENT'],
        [kind, 'missing', 'NOT_FOUND'],
      ]),
    ]) {
      await t.rejects(agent.bind(kind, { alias: 'refused', handler }), { code }, `${kind} with ${handler}`);
    }
    t.notOk(await agent.hasSocket('refused'));
  });
});

t.test("agents and their children inherit the name server's defaults, and not their parent's options", async (t) => {
  class Settings extends Idler {
    async settings() {
      const { serializer } = await this.bind('PUB', { alias: 'out' });
      const refusal = (message) => this.send('out', message).catch(({ code }) => code);
      const limits = [await refusal('x'.repeat(2000)), await refusal([[[[[[1]]]]]])];
      return [serializer, this.logLevel, process.env.STAGE, this.idled[0], ...limits];
    }
  }
  const defaults = { serializer: 'json', logLevel: 'error', env: { STAGE: 'test' }, pollTimeout: 50 };
  const { ns } = await virtualServer(t, { now: 0, ...defaults, limits: { depth: 5 } });
  const own = { serializer: 'structured', logLevel: 'debug', env: {}, pollTimeout: 70, limits: { messageBytes: 1500 } };
  const plain = await ns.runAgent('Plain', { base: Settings });
  const parent = await ns.runAgent('Parent', { base: Settings, ...own });
  const child = await parent.executeAsMethod((agent) => agent.ns.runAgent('Child', { base: agent.constructor }));
  await ns.advance(100);
  const inherited = ['json', 'error', 'test', 50, undefined, 'TOO_LARGE'];
  t.strictSame(await plain.settings(), inherited);
  t.strictSame(await child.settings(), inherited);
  t.strictSame(await parent.settings(), ['structured', 'debug', undefined, 70, 'TOO_LARGE', 'TOO_LARGE']);
});
