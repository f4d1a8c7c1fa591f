import t from 'tap';
import { Agent, Logger } from 'threadtroupe';
import { range } from '../support/data.js';
import { realServer, virtualServer } from '../support/name-server.js';

const { ns, seen } = await virtualServer(t);
const [logger, audit] = await Promise.all(['Log', 'Audit'].map((name) => ns.runAgent(name, { base: Logger })));
const texts = (records) => records.map(({ message }) => message);
const historyOf = (agent) => ns.settle({ timeout: '1m' }).then(async () => texts(await agent.history));
const numbers = (count) => range(count).map(String);

t.beforeEach(async () => {
  for (const each of [logger, audit]) await each.setAttr({ history: [] });
  seen.log.length = 0;
});

t.test('a logger has every record from the first, whole and in order, and so has the name server', async (t) => {
  class Eager extends Agent {
    async onInit() {
      await this.setLogger(this.logTo);
      this.logInfo('first');
      this.logDebug('dropped');
      this.logError('second');
    }
  }
  for (const logTo of [logger, await ns.addr('Log', 'log')]) {
    const agent = await ns.runAgent(undefined, { base: Eager, attributes: { logTo } });
    await agent.closeAll();
    await agent.logWarning('after closeAll');
  }
  t.same(await historyOf(logger), Array(2).fill(['first', 'second', 'after closeAll']).flat());
  t.strictSame(await logger.history, seen.log);
});

t.test('loggers are picked by alias, and replaced by setting one again', async (t) => {
  const agent = await ns.runAgent();
  await agent.setLogger(audit, { alias: 'audit' });
  await agent.logInfo('nowhere');
  await agent.setLogger(logger);
  await agent.logInfo('usual');
  await agent.logInfo('picked', { logger: 'audit' });
  await agent.setLogger(logger, { alias: 'audit' });
  await agent.logInfo('moved', { logger: 'audit' });
  t.same([await historyOf(logger), await historyOf(audit)], [['usual', 'moved'], ['picked']]);

  await t.rejects(agent.logInfo('x', { logger: 'other' }), { code: 'NOT_FOUND', message: /no logger 'other'/ });
  for (const wrong of [1.4142, 'Log', agent, await agent.bind('PUSH'), ns.service('Log')]) {
    await t.rejects(agent.setLogger(wrong), { code: 'INVALID_ARGUMENT', message: /needs a Logger's proxy/ });
  }
});

for (const [ending, end] of Object.entries({
  stop: (agent) => agent.stop(),
  shutdown: (agent) => agent.shutdown(),
  kill: (agent) => agent.kill(),
  'an exit': () => process.exit(1),
  'an uncaught error': () => void Promise.reject(new Error('fatal')),
})) {
  t.test(`what is logged just before ${ending} all arrives, in order`, async (t) => {
    const agent = await ns.runAgent();
    await agent.setLogger(logger);
    await agent.setMethod({ end });
    await agent.job((agent) => {
      for (let index = 0; index < 2000; index++) agent.logInfo(String(index));
      return agent.end();
    });
    t.equal((await historyOf(logger)).join(), numbers(2000).join());
    t.equal(texts(seen.log.slice(0, 2000)).join(), numbers(2000).join());
  });
}

t.test('history keeps the latest maxHistory records, and a subclass sees all', async (t) => {
  class Counting extends Logger {
    onInit() {
      this.count = 0;
    }
    onRecord() {
      this.count++;
    }
  }
  const small = await ns.runAgent('Small', { base: Counting, attributes: { maxHistory: 2 } });
  const agent = await ns.runAgent();
  await agent.setLogger(small);
  for (const text of numbers(5)) await agent.logInfo(text);
  t.same([await historyOf(small), await small.count], [['3', '4'], 5]);

  await small.kill();
  await agent.logInfo('unheard');
  await agent.shutdown();
  await ns.advance('1s');
  t.match(
    seen.deadLetter,
    [{ message: { message: 'unheard' } }],
    'a record for a logger that has gone is a dead letter',
  );
});

t.test('the link outlasts a restart of either side', async (t) => {
  const fragile = await ns.runAgent('Fragile', { base: Logger, restart: true });
  const agent = await ns.runAgent(undefined, { restart: true });
  await agent.setLogger(fragile);
  await fragile.job(() => process.exit(1));
  await ns.settle();
  await agent.logInfo('while it was away');
  await agent.job(() => process.exit(1));
  await ns.advance('1s');
  await agent.logInfo('after both');
  t.same(await historyOf(fragile), ['while it was away', 'after both']);
});

t.test('a logger that is a child outlasts its parent and its siblings', async (t) => {
  const parent = await ns.runAgent('Parent');
  const [own, sibling] = await parent.executeAsMethod(async (agent) => {
    const { Logger } = await import('threadtroupe');
    return [await agent.ns.runAgent('Own', { base: Logger }), await agent.ns.runAgent('Sibling')];
  });
  const heard = [];
  await own.connect(await ns.host.bind('PULL', { handler: (text) => heard.push(text) }), { alias: 'out' });
  await own.setMethod({ onRecord: (agent, { message }) => agent.send('out', message) });
  for (const writer of [parent, sibling]) {
    await writer.setLogger(own);
    await writer.setMethod({ onStop: (agent) => agent.logInfo(agent.name) });
  }
  await parent.shutdown();
  await ns.settle();
  t.same(heard, ['Sibling', 'Parent']);
  t.notOk((await ns.agents()).includes('Own'));
});

t.test('at shutdown a logger waits for the last records of its writers and their children', async (t) => {
  class Forwarding extends Logger {
    onStop() {
      return this.send('out', this.history);
    }
  }
  class Writer extends Agent {
    async onStop() {
      await new Promise((resolve) => setTimeout(resolve, 50));
      this.logInfo(`${this.name} stopped`);
    }
  }
  const { ns } = await realServer(t);
  const last = await ns.runAgent('Log', { base: Forwarding });
  let history;
  await last.connect(await ns.host.bind('PULL', { handler: (records) => (history = records) }), { alias: 'out' });
  const parent = await ns.runAgent('Parent', { base: Writer });
  const child = await parent.executeAsMethod((agent) => agent.ns.runAgent('Child', { base: agent.constructor }));
  for (const writer of [parent, child]) await writer.setLogger(last);
  await ns.shutdown({ timeout: '1m' });
  t.same(texts(history), ['Child stopped', 'Parent stopped']);
});
