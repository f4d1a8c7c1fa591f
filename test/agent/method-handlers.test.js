import assert from 'node:assert/strict';
import t from 'tap';
import { Agent } from 'threadtroupe';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';

const { ns, seen } = await virtualServer(t);
const { host } = ns;

class Base extends Agent {
  got = [];

  note(...args) {
    this.got.push(args.filter((each) => each !== undefined).map((each) => (each === this ? 'AGENT' : each)));
  }
  inherited(job) {
    this.note(job);
  }
  onJob(job) {
    this.note('base', job);
  }
}

class Worker extends Base {
  arrow = (job) => this.note(job);
  level = 0;

  constructor() {
    super();
    this.rebound = this.rebound.bind(this);
    this.nameless = (job) => this.note(job);
  }
  get trap() {
    throw new Error('A getter was run');
  }
  onJob(job) {
    this.note(job);
  }
  rebound(job) {
    this.note(job);
  }
  #hidden(job) {
    this.note(job);
  }
  onNews(text, subject) {
    this.note(text, subject);
  }
  onTopic(_text, topic) {
    this.note(topic);
  }
  greet(user) {
    return `Hello, ${user.name}`;
  }
  *early(n) {
    yield n + 1;
  }
  read(key) {
    return this[key];
  }
  rose(now, before) {
    return now > before;
  }
  forms() {
    this.setMethod({ added: (agent, job) => agent.note(job), renamed: this.onJob });
    const { onJob, inherited, arrow, nameless, rebound, note, added, renamed } = this;
    const bound = [onJob, added].map((method) => method.bind(this));
    return [onJob, inherited, arrow, nameless, rebound, note, added, renamed, this.#hidden, ...bound];
  }
  overridden() {
    return super.onJob;
  }

  named(agent, job) {
    agent.note(job);
  }
  unnamed(_self, job) {
    this.note(job);
  }
  skips(_, job) {
    this.note(job);
  }
  passesOn(a, job) {
    Reflect.apply(this.note, a, [job]);
  }
  inPlaceOfThis(a) {
    a.note(1);
  }
}

const worker = await ns.runAgent('worker', { base: Worker });
const inside = (run, ...args) => worker.executeAsMethod(run, ...args);
const taken = () => ns.settle().then(() => inside((agent) => agent.got.splice(0)));
const push = async (address, options) => host.send(await host.connect(address), 1, options);

t.afterEach(async () => {
  assert.deepEqual([seen.agentError.splice(0), seen.log.splice(0)], [[], []]);
  await Promise.all([worker.closeAll(), host.closeAll()]);
});

t.test('a method of any form gets the message, alone or in a list', async (t) => {
  await push(await inside((agent) => agent.bind('PULL', { handler: agent.onJob })));
  t.same(await taken(), [[1]]);
  await push(await inside((agent) => agent.bind('PULL', { handler: [...agent.forms(), agent.overridden()] })));
  t.same(await taken(), [...Array(11).fill([1]), ['base', 1]]);
});

t.test('a method gets the topic, alone, in a map and by subscribe', async (t) => {
  const address = await inside(async (agent) => {
    const address = await agent.bind('SUB', { handler: agent.onNews });
    await agent.subscribe(address, { a: agent.onNews, ab: agent.onTopic });
    return address;
  });
  await push(address, { topic: 'abc' });
  t.same(await taken(), [[1, 'abc'], [1, 'abc'], ['abc']]);
});

t.test('a method answers requests, and a generator does nothing else', async (t) => {
  const ask = async (kind, method, request) => {
    const address = await inside((agent, kind, method) => agent.bind(kind, { handler: agent[method] }), kind, method);
    return host.sendRecv(await host.connect(address), request);
  };
  t.equal(await ask('REP', 'greet', { name: 'Ann' }), 'Hello, Ann');
  t.equal(await ask('ASYNC_REP', 'early', 1), 2);
  t.match(await rejection(ask('PULL', 'early')), { code: 'INVALID_ARGUMENT', message: /generator/ });
  await inside((agent) => agent.setMethod({ steps: agent.early }));
  t.match(await rejection(worker.job('steps')), { code: 'INVALID_ARGUMENT', message: /generator/ });
});

t.test("a method handles a channel's reply and its failure", async (t) => {
  const other = await ns.runAgent();
  const address = await other.bind('ASYNC_REP', { handler: (agent, n) => n || agent.abortResponse(7, 'No') });
  await inside(async (agent, address) => {
    await agent.connect(address, { handler: agent.onJob });
    await agent.send(address, 1);
    await agent.send(address, 2, { handler: agent.inherited });
    await agent.send(address, 0, { onError: agent.onJob });
  }, address);
  t.match(await taken(), [[1], [2], [{ code: 7 }]]);
});

t.test('a method is the action of each kind of timer, and so is a built-in one', async (t) => {
  await inside((agent) => {
    agent.job(agent.onJob);
    agent.after('1s', agent.onNews, { args: ['after', 2] });
    agent.at(agent.now() + 2000, agent.onJob, { args: ['at'] });
    agent.each('3s', agent.onJob, { args: ['each'], immediate: false });
    agent.after('4s', agent.stopAllTimers);
  });
  await ns.advance('1m');
  await inside((agent) => agent.cron('* * * * *', agent.onJob, { args: ['cron'], alias: 'cron' }));
  await ns.advance('1m');
  await worker.stopTimer('cron');
  t.same(await taken(), [[], ['after', 2], ['at'], ['each'], ['cron']]);
});

t.test("methods are a watch's three functions", async (t) => {
  await inside((agent) => {
    agent.watch({ func: agent.read, funcData: 'level', cmp: agent.rose, call: agent.onNews, interval: '1s' });
    agent.level = 5;
  });
  await ns.advance('1s');
  t.same(await taken(), [[5, 'level']]);
});

t.test('a method that comes through a proxy as text is still that method', async (t) => {
  await push(await worker.bind('PULL', { handler: Worker.prototype.onJob }));
  t.same(await taken(), [[1]]);
});

t.test("another function gets the agent, even under a method's name", async (t) => {
  await push(await worker.bind('PULL', { handler: { onJob: (first, job) => first.note(first, job) }.onJob }));
  t.same(await taken(), [['AGENT', 1]]);
});

t.test('a method whose first parameter is named for the agent gets it', async (t) => {
  await push(await inside((agent) => agent.bind('PULL', { handler: [agent.named, agent.unnamed.bind(agent)] })));
  await push(await inside((agent) => agent.bind('SUB', { handler: agent.named })));
  await inside((agent) => agent.job(agent.unnamed, { args: [1] }));
  t.same(await taken(), Array(4).fill([1]));
});

t.test('a method that only seems to take the agent gets it, with one warning', async (t) => {
  for (const [kind, method] of [
    ['SUB', 'skips'],
    ['PULL', 'passesOn'],
    ['PULL', 'inPlaceOfThis'],
  ]) {
    const address = await inside((agent, kind, method) => agent.bind(kind, { handler: agent[method] }), kind, method);
    await push(address);
    await host.send(address, 1);
    t.same(await taken(), [[1], [1]], method);
    const warnings = seen.log.splice(0);
    t.equal(warnings.length, 1);
    t.match(warnings[0], { level: 'warning', message: `'${method}' is given the agent first` });
  }
});
