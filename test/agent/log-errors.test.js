import t from 'tap';
import { Agent, Logger } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';
import { runModule } from '../support/processes.js';

class Faulty extends Agent {
  fail(text) {
    throw new Error(text);
  }
  refuse() {
    this.abortResponse(1, 'Meant');
  }
}

const { ns, seen } = await virtualServer(t);
const logger = await ns.runAgent('Log', { base: Logger });
const firstLines = (records) => records.map(({ level, message }) => `${level}: ${message.split('\n')[0]}`);

async function taken(from = logger) {
  await ns.settle({ timeout: '1m' });
  return from.executeAsMethod((agent) => agent.history.splice(0));
}

async function faulty(name) {
  const agent = await ns.runAgent(name, { base: Faulty });
  await agent.setLogger(logger);
  return agent;
}

t.beforeEach(() => Object.values(seen).forEach((list) => list.splice(0)));

t.test('each error that an agent carries on after is one record for its logger', async (t) => {
  const agent = await faulty('worker');
  const ask = async (kind) => {
    const address = await ns.host.connect(await agent.bind(kind, { handler: 'fail' }));
    await ns.host.send(address, 'no');
  };
  await agent.exportMethod('fail');
  const causes = {
    'PULL handler': () => ask('PULL'),
    'SUB handler': () => ask('SUB'),
    'REP handler': () => ask('REP'),
    "after timer 'late'": () => agent.after(0, async (agent) => agent.fail('no'), { alias: 'late' }),
    "watch 'eye'": () => agent.watch({ call: 'fail', funcData: 'no', cmpData: '', interval: 1, alias: 'eye' }),
    'oneway call fail()': () => agent.oneway.fail('no'),
    "service method 'fail'": () => rejection(ns.service('worker').fail('no')),
    onStop: () => agent.setMethod({ onStop: (agent) => agent.fail('no') }).then(() => agent.shutdown()),
  };
  for (const [source, cause] of Object.entries(causes)) {
    await cause();
    await ns.advance(1);
    const records = await taken();
    t.same(firstLines(records), [`error: ${source} failed: Error: no`]);
    t.match(records[0], { agent: 'worker', time: Date, message: /\n +at .*fail/ });
  }
  t.equal(seen.agentError.length, Object.keys(causes).length);
  t.same(seen.log, []);
});

t.test('what a caller is given is no record, and a logger under an alias gets no errors', async (t) => {
  const agent = await faulty('told');
  await agent.exportMethod('refuse');
  await Promise.all([agent.fail('no'), ns.service('told').refuse()].map(rejection));
  const other = await ns.runAgent({ base: Faulty });
  await other.setLogger(logger, { alias: 'audit' });
  await other.oneway.fail('no');
  t.same(await taken(), []);
});

t.test("a hook's throw that ends the agent reaches its logger", async (t) => {
  const strict = await faulty();
  await strict.setMethod({ onError: (agent) => agent.fail('second') });
  await strict.oneway.fail('first');
  t.same(firstLines(await taken()), [
    'error: oneway call fail() failed: Error: first',
    'error: onError failed: Error: second',
  ]);

  const parent = await faulty();
  await parent.setMethod({ onChildExit: (agent) => agent.fail('bereft') });
  await parent.job(async (agent) => (await agent.ns.runAgent()).kill());
  t.same(firstLines(await taken()), ['error: onChildExit failed: Error: bereft']);

  class Unready extends Faulty {
    async onInit() {
      await this.setLogger(this.logger);
      this.fail('unready');
    }
  }
  await rejection(ns.runAgent({ base: Unready, attributes: { logger } }));
  t.same(firstLines(await taken()), ['error: onInit failed: Error: unready']);
});

t.test('a thrown value that cannot be shown is still a record', async (t) => {
  const agent = await faulty();
  await agent.job(
    (agent) => {
      throw { [Symbol.for('nodejs.util.inspect.custom')]: () => agent.fail('shy') };
    },
    { alias: 'odd' },
  );
  t.match(firstLines(await taken()), [/'odd' failed with a value that cannot be shown/]);
  t.ok(await agent.isRunning());
});

t.test('loggers that fail on the records of each other, or their own, come to rest', async (t) => {
  class Broken extends Logger {
    async onRecord() {
      throw new Error('broken');
    }
  }
  const [one, other] = await Promise.all([ns.runAgent({ base: Broken }), ns.runAgent({ base: Broken })]);
  const failure = "error: PULL handler 'log' failed: Error: broken";
  await one.setLogger(one);
  await one.logInfo('hello');
  t.same(firstLines(await taken(one)), ['info: hello', failure]);
  await Promise.all([one.setLogger(other), other.setLogger(one)]);
  await one.logInfo('hello');
  t.same([firstLines(await taken(other)), firstLines(await taken(one))], [['info: hello'], [failure]]);
  t.equal(seen.agentError.length, 4);
});

t.test('with a logger, the console still shows an error once', async (t) => {
  const script = `
    import { Logger, runNameServer } from 'threadtroupe';
    const ns = await runNameServer();
    const [agent, logger] = await Promise.all([ns.runAgent(), ns.runAgent({ base: Logger })]);
    await agent.setLogger(logger);
    await agent.oneway.executeFunction(() => Promise.reject('disk full'));
    await ns.shutdown();`;
  const { code, stderr } = await runModule(script);
  t.equal(code, 0);
  t.match(stderr, /^ERROR .* failed: disk full\n$/);
});

for (const transport of ['inproc', 'tcp']) {
  t.test(`an address over ${transport} that would swallow records is refused, and the logger stays`, async (t) => {
    const agent = await faulty();
    const picky = await ns.host.bind('SUB', { transport, handler: { info() {} } });
    t.match(await rejection(agent.setLogger(picky)), { code: 'INVALID_ARGUMENT', message: /have no topic/ });
    const raw = await ns.host.bind('PULL', { transport, serializer: 'raw', handler() {} });
    t.match(await rejection(agent.setLogger(raw)), { code: 'INVALID_ARGUMENT', message: /'raw'/ });
    await agent.logInfo('kept');
    t.same(firstLines(await taken()), ['info: kept']);
  });

  t.test(`a SUB over ${transport} that takes every topic gets records, and what it misses is reported`, async (t) => {
    const agent = await ns.runAgent();
    const got = [];
    const address = await ns.host.bind('SUB', { transport, handler: ({ message }) => got.push(message) });
    await agent.setLogger(address);
    await agent.logInfo('heard');
    await waitFor(() => got.length > 0);
    t.same(got, ['heard']);
    await ns.host.close(address);
    // A socket hears of the close a moment later.
    const writersOwn = () => seen.deadLetter.find((letter) => letter.agent !== 'host');
    const letter = await waitFor(() => agent.logInfo('missed').then(writersOwn));
    t.match(letter, { agent: await agent.name, message: { level: 'info', message: 'missed' } });
  });
}

t.test("an agent whose 'log' is no endpoint for records is refused", async (t) => {
  const [agent, other] = await Promise.all([ns.runAgent(), ns.runAgent()]);
  await other.bind('REP', { alias: 'log', handler() {} });
  t.match(await rejection(agent.setLogger(other)), { code: 'INVALID_ARGUMENT', message: /needs a Logger's proxy/ });
});
