// What is there after a restart. Each test crashes its agent twice, since the second restart works from the record that
// the first one left.
import t from 'tap';
import { Agent } from 'threadtroupe';
import { crash } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { deadLettersOf, virtualServer } from '../support/name-server.js';

const { ns, seen } = await virtualServer(t, { now: '2030-01-01T00:00:00Z', restart: { max: 100, backoff: 0 } });
const { host } = ns;

t.afterEach(async () => {
  await ns.shutdownAgents();
  await host.closeAll();
  seen.deadLetter.length = seen.agentError.length = 0;
});

class NoteTaker extends Agent {
  entries = [];
  note(entry) {
    this.entries.push(entry);
    return entry;
  }
}

class Busy extends NoteTaker {
  async onInit() {
    await this.connect(this.news, { alias: 'news', handler: { a: 'note', b: 'note' } });
    await this.bind('PULL', { alias: 'jobs', handler: 'note' });
    await this.bind('REP', { alias: 'replies', handler: 'note' });
    this.each('1h', 'note', { args: ['tick'], immediate: false });
  }
}

async function restartTwice(agent) {
  for (let round = 0; round < 2; round++) {
    await crash(agent);
    await ns.settle();
  }
  if (seen.agentError.length > 0) throw seen.agentError[0].error;
}

async function entriesOf(agent) {
  await ns.settle();
  return (await agent.entries).sort();
}

const setUps = {
  'in its hooks': (news) => ns.runAgent('busy', { base: Busy, attributes: { news } }),
  async 'through its proxy'(news) {
    const agent = await ns.runAgent('busy', { base: NoteTaker });
    await agent.connect(news, { alias: 'news', handler: { a: 'note' } });
    await agent.subscribe('news', { b: 'note' });
    await agent.bind('PULL', { alias: 'jobs', handler: (self, job) => self.note(job) });
    await agent.bind('REP', { alias: 'replies', handler: 'note' });
    await agent.each('1h', 'note', { args: ['tick'], immediate: false });
    return agent;
  },
};

for (const [how, setUp] of Object.entries(setUps)) {
  const start = async () => {
    const agent = await setUp(await host.bind('PUB', { alias: 'news' }));
    for (const alias of ['jobs', 'replies']) await host.connect(await agent.addr(alias), { alias });
    return agent;
  };

  t.test(`subscriptions, a puller, a replier and a timer set up ${how} each work once`, async (t) => {
    const agent = await start();
    const address = await agent.addr('replies');
    await restartTwice(agent);
    for (const topic of ['a', 'b', 'c']) await host.send('news', topic, { topic });
    await host.send('jobs', 'job');
    t.equal(await host.sendRecv('replies', 'question'), 'question');
    await ns.advance('1h');
    t.same(await entriesOf(agent), ['a', 'b', 'job', 'question', 'tick']);
    t.same(await ns.addr('busy', 'replies'), address);
    t.equal(ns.stats().connections.length, 4);
  });

  t.test(`what was set up ${how} and ended through the proxy stays away`, async (t) => {
    const agent = await start();
    await agent.unsubscribe('news', 'b');
    await agent.close('replies');
    await agent.stopAllTimers();
    await restartTwice(agent);
    for (const topic of ['a', 'b']) await host.send('news', topic, { topic });
    t.match(await rejection(host.sendRecv('replies', 'question')), { code: 'NO_RESPONDER' });
    t.same(await agent.listTimers(), []);
    t.same(await entriesOf(agent), ['a']);
  });

  t.test(`an endpoint set up ${how} and replaced through the proxy keeps what waits for it`, async (t) => {
    const agent = await start();
    const { addr } = await agent.addr('jobs');
    await agent.close('jobs');
    await agent.bind('PULL', { alias: 'jobs', addr, handler: (self, job) => self.note(`new ${job}`) });
    await crash(agent);
    await host.send('jobs', 'job');
    t.same(await entriesOf(agent), ['new job']);
    t.same(deadLettersOf(seen, 'busy'), []);
  });
}

t.test('attributes are as last set from outside, and what the agent did to them is gone', async (t) => {
  const agent = await ns.runAgent('agent', { base: NoteTaker, attributes: { given: 1, changed: 1 } });
  await agent.setAttr({ changed: 2, added: new Map([[1, 2]]) });
  await agent.setAttr({ changed: 3 });
  await agent.executeAsMethod((self) => self.setAttr({ given: 9, own: 9, entries: [9] }));
  await restartTwice(agent);
  const attributes = await Promise.all([agent.given, agent.changed, agent.added, agent.entries]);
  t.same(attributes, [1, 3, new Map([[1, 2]]), []]);
  t.match(await rejection(agent.own), { code: 'NOT_FOUND' });
});

t.test('methods, exports and further aliases are back, as last set', async (t) => {
  const agent = await ns.runAgent('agent');
  const service = ns.service('agent');
  await agent.setMethod({ version: () => 1 });
  await agent.exportMethod('version', { as: 'v' });
  await agent.setMethod({ version: () => 2 });
  const address = await host.bind('REP', { handler: () => 'answer' });
  for (const alias of ['first', 'second']) await agent.connect(address, { alias });
  await restartTwice(agent);
  t.same([await agent.version(), await service.v()], [2, 2]);
  t.same([await agent.sendRecv('first', 0), await agent.sendRecv('second', 0)], ['answer', 'answer']);
});

t.test('a handler may be replaced by a method that was added after it', async (t) => {
  const agent = await ns.runAgent('agent', { base: NoteTaker });
  await agent.connect(await host.bind('PUB', { alias: 'news' }), { alias: 'news', handler: { a: 'note' } });
  await agent.subscribe('news', { b: 'note' });
  await agent.exportMethod('note', { as: 'say' });
  await agent.setMethod({ shout: (self, entry) => self.note(`${entry}!`) });
  await agent.subscribe('news', { b: 'shout' });
  await agent.exportMethod('shout', { as: 'say' });
  await restartTwice(agent);
  await host.send('news', 'b', { topic: 'b' });
  await ns.service('agent').say('hello');
  t.same(await entriesOf(agent), ['b!', 'hello!']);
});

t.test('its peers hear from it again, whichever side had bound', async (t) => {
  const agent = await ns.runAgent('agent');
  const heard = [];
  const handler = (message) => void heard.push(message);
  for (const [kind, twin] of [
    ['PUSH', 'PULL'],
    ['PUB', 'SUB'],
  ]) {
    await host.connect(await agent.bind(kind, { alias: `bound ${kind}` }), { handler });
    await agent.connect(await host.bind(twin, { handler }), { alias: `connected ${kind}` });
  }
  await restartTwice(agent);
  const aliases = ['bound PUB', 'bound PUSH', 'connected PUB', 'connected PUSH'];
  for (const alias of aliases) await agent.send(alias, alias);
  await ns.settle();
  t.same(heard.sort(), aliases);
});

t.test('pending timers keep their ids and times; those that fired or were stopped are gone', async (t) => {
  const agent = await ns.runAgent('agent', { base: NoteTaker });
  const noting = (entry) => ['note', { args: [entry] }];
  await agent.after('1m', ...noting('fired'));
  await agent.job(...noting('done'));
  await agent.stopTimer(await agent.after('50m', ...noting('stopped')));
  await agent.watch({ interval: '1m', call: (self) => self.note('spent') });
  await agent.after('50m', ...noting('after'));
  await agent.at((await agent.now()) + 3_000_000, ...noting('at'));
  await agent.each('40m', ...noting('each'));
  await agent.cron('45 * * * *', ...noting('cron'));
  await agent.watch({ interval: '20m', times: 2, call: (self) => self.note('watch') });
  await ns.advance('30m');
  const pending = await agent.listTimers();
  t.equal(pending.length, 5);

  await restartTwice(agent);
  t.same(await agent.listTimers(), pending);
  await ns.advance('40m');
  t.same(await entriesOf(agent), ['after', 'at', 'cron', 'each', 'watch']);
});

t.test('a timer whose action crashed the agent does not fire again', async (t) => {
  const agent = await ns.runAgent('agent');
  await agent.after('1m', () => process.exit(1));
  await agent.job(() => process.exit(1));
  await ns.advance('1h');
  t.match(ns.stats().agents, [{ state: 'running', restarts: 2 }]);
});

t.test('an endpoint that the agent closed itself stays closed, and one that it opened later is gone', async (t) => {
  const agent = await ns.runAgent('agent');
  await agent.bind('PUB', { alias: 'given' });
  await agent.executeAsMethod((self) => Promise.all([self.close('given'), self.bind('PUB', { alias: 'own' })]));
  await restartTwice(agent);
  t.same([await agent.hasSocket('given'), await agent.hasSocket('own')], [false, false]);
  t.match(await rejection(ns.addr('agent', 'own')), { code: 'NOT_FOUND' });
});

t.test('the record for a restart does not grow with the number of calls', async (t) => {
  const agent = await ns.runAgent('agent', { base: NoteTaker });
  const news = await host.bind('PUB');
  await agent.connect(news, { alias: 'news', handler: { a: 'note' } });
  const churn = async (round) => {
    await agent.setAttr({ round });
    await agent.setMethod({ again: () => {} });
    await agent.close(await agent.bind('PULL', { alias: `in ${round}`, handler: 'note' }));
    await agent.connect(news, { alias: 'news' });
    await agent.subscribe('news', { [round]: 'note' });
    await agent.unsubscribe('news', String(round));
    await agent.stopTimer(await agent.after('1h', 'note'));
    await agent.each('1h', 'note', { alias: 'tick' });
    await agent.job('note');
  };
  // The record is what a new thread is started with.
  const sizeAfter = async (rounds) => {
    for (let round = 0; round < rounds; round++) await churn(round);
    await ns.settle();
    await crash(agent);
    return agent.executeFunction(
      async () => (await import('node:worker_threads')).workerData.threadtroupe.journal.length,
    );
  };
  const few = await sizeAfter(2);
  t.ok(few > 0);
  t.equal(await sizeAfter(100), few);
});
