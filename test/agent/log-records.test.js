import t from 'tap';
import { pino } from 'pino';
import { runNameServer } from 'threadtroupe';
import { virtualServer } from '../support/name-server.js';
import { runModule } from '../support/processes.js';

const NOW = new Date('2027-03-04T09:30:00Z');

const logAtEachLevel = (agent) => {
  agent.logDebug('d');
  agent.logInfo('i');
  agent.logWarning('w');
  agent.logError('e');
};

const { ns, seen } = await virtualServer(t, { now: NOW });
const agent = await ns.runAgent('Alice');
const records = () => ns.settle().then(() => seen.log.splice(0));
const messages = async () => (await records()).map(({ message }) => message);

t.test('a record holds agent, level, time and message, and goes to the option and the event', async (t) => {
  const events = [];
  ns.on('log', (record) => events.push(record));
  await agent.executeAsMethod(logAtEachLevel);
  const expected = ['info', 'warning', 'error'].map((level) => ({
    agent: 'Alice',
    level,
    time: NOW,
    message: level[0],
  }));
  t.strictSame(await records(), expected);
  t.strictSame(events, expected);
});

t.test('logLevel drops what is below it, and can be changed at any time', async (t) => {
  for (const [logLevel, expected] of Object.entries({ debug: 'diwe', warning: 'we', error: 'e', info: 'iwe' })) {
    await agent.setAttr({ logLevel });
    await agent.executeAsMethod(logAtEachLevel);
    t.equal((await messages()).join(''), expected);
  }
  const refusal = { code: 'INVALID_ARGUMENT', message: /logLevel must be one of .* not 'warn'/ };
  await t.rejects(agent.setAttr({ logLevel: 'warn' }), refusal);
  await t.rejects(
    agent.executeAsMethod((agent) => (agent.logLevel = 'warn')),
    refusal,
  );
  await t.rejects(runNameServer({ logLevel: 'warn' }), refusal);
  t.equal(await agent.logLevel, 'info');
});

t.test("an agent's own level wins over the name server's", async (t) => {
  const talkative = await ns.runAgent('Bob', { logLevel: 'debug' });
  await talkative.logDebug('heard');
  t.same(await messages(), ['heard']);
});

t.test('text is kept as it is, and anything else is inspected', async (t) => {
  const text = '%s \u001b[31m\n\ud800';
  await agent.logInfo(text);
  await agent.executeAsMethod((agent) => {
    agent.logInfo({ run() {}, sizes: new Set([1n]) });
    agent.logError(new RangeError('too far'));
  });
  const [first, ...rest] = await messages();
  t.equal(first, text);
  t.match(rest, ['{ run: [Function: run], sizes: Set(1) { 1n } }', /^RangeError: too far\n +at /]);
});

t.test('records can be handed to pino', async (t) => {
  const lines = [];
  const logger = pino({ level: 'debug', timestamp: false, base: null }, { write: (line) => lines.push(line) });
  const { ns } = await virtualServer(t, {
    now: NOW,
    log: ({ level, message, time, ...fields }) =>
      logger[level === 'warning' ? 'warn' : level]({ ...fields, time: time.getTime() }, message),
  });
  await (await ns.runAgent('Bob')).logWarning('100%s');
  await ns.settle();
  t.same(lines.map(JSON.parse), [{ level: 40, agent: 'Bob', time: NOW.getTime(), msg: '100%s' }]);
});

t.test('the console gets warnings and errors, and the rest unless a live logger has them', async (t) => {
  const script = `
    import { Logger } from 'threadtroupe';
    import { runTestServer } from 'threadtroupe/testing';
    const ns = await runTestServer({ now: ${NOW.getTime()}, logLevel: 'debug' });
    ns.on('log', () => {}).on('deadLetter', () => {});
    const [alice, bob] = [await ns.runAgent('Alice'), await ns.runAgent('Bob')];
    const logger = await ns.runAgent('Log', { base: Logger });
    await bob.setLogger(logger);
    for (const agent of [alice, bob]) {
      await agent.executeAsMethod(${logAtEachLevel});
      await ns.settle();
    }
    await alice.logInfo('two\\nlines\\u001b[2J');
    await ns.settle();
    await logger.shutdown();
    await bob.logInfo('orphan');
    await ns.shutdown();`;
  const { code, stdout, stderr } = await runModule(script);
  t.equal(code, 0);
  const line = (level, name, text = level[0].toLowerCase()) => `${level} [${NOW.toISOString()}] (${name}): ${text}\n`;
  const escaped = line('INFO', 'Alice', 'two\n    lines\\u{1b}[2J');
  t.equal(stdout, line('DEBUG', 'Alice') + line('INFO', 'Alice') + escaped + line('INFO', 'Bob', 'orphan'));
  t.equal(stderr, ['Alice', 'Bob'].map((name) => line('WARNING', name) + line('ERROR', name)).join(''));
});
