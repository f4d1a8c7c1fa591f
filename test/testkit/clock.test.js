import t from 'tap';
import { Agent } from 'threadtroupe';
import { runTestServer } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';

const START = Date.parse('2027-01-01T00:00:00Z');
const DAY = 86_400_000;

t.test('a year of a daily job gives 365 messages, each at its own time', async (t) => {
  const { ns } = await virtualServer(t, { now: START });
  const [sender, receiver] = await Promise.all([ns.runAgent(), ns.runAgent('Bob', { attributes: { received: [] } })]);
  await receiver.connect(await sender.bind('PUSH', { alias: 'out' }), {
    handler: (agent, sent) => agent.received.push([sent, Date.now()]),
  });
  await sender.cron('@daily', (agent) => agent.send('out', agent.now()), { timeZone: 'UTC' });
  await ns.advance('365d');
  const midnights = Array.from({ length: 365 }, (_, day) => START + (day + 1) * DAY);
  t.same(
    await receiver.received,
    midnights.map((time) => [time, time]),
  );
});

t.test('agents, their children and their log records read the virtual clock; the host does not', async (t) => {
  class Early extends Agent {
    born = Date.now();
  }
  const { ns, seen } = await virtualServer(t, { now: '2001-02-03T04:05:06Z' });
  const start = Date.parse('2001-02-03T04:05:06Z');
  const agent = await ns.runAgent('Alice', { base: Early });
  await ns.advance('1.5s');
  const times = await agent.executeAsMethod(async (agent) => {
    agent.logInfo('now');
    const child = await agent.ns.runAgent();
    return [agent.now(), Date.now(), new Date(), await child.now()];
  });
  await ns.settle();
  const now = start + 1500;
  t.strictSame(times, [now, now, new Date(now), now]);
  t.same([await agent.born, ns.now(), seen.log[0].time], [start, now, new Date(now)]);
  t.ok(Date.now() > start + 365 * DAY);
});

t.test('advance steps through the deadlines of all agents in order, and those that they cause', async (t) => {
  const { ns } = await virtualServer(t, { now: 0 });
  const runs = [];
  const address = await ns.host.bind('PULL', { handler: (run) => runs.push(run) });
  const agents = await Promise.all(['a', 'b'].map((name) => ns.runAgent(name)));
  const rearm = (agent, delay) => {
    agent.after(delay, 'rearm', { args: [delay] });
    return agent.send('out', `${agent.name}${Date.now()}`);
  };
  for (const [index, agent] of agents.entries()) {
    await agent.connect(address, { alias: 'out' });
    await agent.setMethod({ rearm });
    await agent.after(30 + index * 20, 'rearm', { args: [30 + index * 20] });
  }
  await ns.advance(100);
  t.same(runs.splice(0), ['a30', 'b50', 'a60', 'a90', 'b100'], 'up to and including the end');
  await Promise.all([ns.advance(10), ns.setWallClock(1000), ns.advance(10)]);
  t.same([runs, ns.now()], [['a1010'], 1010], 'moves started together happen one after another');
});

t.test('requests, wait and the warning about a full receiver are on virtual time', async (t) => {
  const { ns, seen } = await virtualServer(t, { now: 0 });
  const [client, server] = await Promise.all([ns.runAgent('Client'), ns.runAgent('Server')]);
  await server.setMethod({ never: (agent) => agent.suspendResponse() });
  await server.exportMethod('never');
  await client.connect(await server.bind('REP', { handler: 'never' }), { alias: 'req' });
  await client.connect(await server.bind('ASYNC_REP', { handler: 'never' }), { alias: 'async', handler: 'ping' });
  await client.bind('PUSH', { alias: 'nobody' });
  await client.executeAsMethod(async (agent) => {
    agent.ended = {};
    const note = (name) => () => (agent.ended[name] = Date.now());
    agent.sendRecv('req', 1).catch(note('request'));
    agent.sendRecv('req', 1, { timeout: '40d' }).catch(note('long request'));
    agent.ns.service('Server', { timeout: '2s' }).never().catch(note('service'));
    (await agent.ns.proxy('Server')).never().catch(note('proxy'));
    await agent.send('async', 1, { wait: '3s', onError: note('wait') });
    await agent.send('async', 1, { wait: '41d', onError: note('long wait') });
    agent.send('nobody', 1, { timeout: '1m' }).catch(note('room'));
  });
  const fromHost = rejection(server.with({ timeout: '5s' }).never()).then(() => ns.now());
  await ns.advance('50d');
  t.same(await client.ended, {
    service: 2000,
    wait: 3000,
    request: 30_000,
    proxy: 30_000,
    room: 60_000,
    'long request': 40 * DAY,
    'long wait': 41 * DAY,
  });
  t.equal(await fromHost, 5000);
  t.match(seen.log, [{ level: 'warning', time: new Date(30_000), message: /has waited 30 s/ }]);
});

t.test('restart back-off is on virtual time', async (t) => {
  class Fragile extends Agent {
    onInit() {
      this.after('1s', () => process.exit(1));
    }
  }
  const { ns } = await virtualServer(t, { now: 0 });
  const events = [];
  for (const event of ['restart', 'exit']) ns.on(event, () => events.push(`${event} ${ns.now()}`));
  await ns.runAgent('Alice', { base: Fragile, restart: { max: 2, backoff: '10s', within: '1h' } });
  await ns.advance('1h');
  t.same(events, ['restart 11000', 'restart 32000', 'exit 33000']);
});

t.test('turnTimeout and the shutdown deadline stay on real time', async (t) => {
  const { ns } = await virtualServer(t);
  const [timed, stuck] = await Promise.all([ns.runAgent('Timed', { turnTimeout: 500 }), ns.runAgent('Stuck')]);
  await timed.job(() => new Promise(() => {}));
  t.match(await timed.exited, { reason: 'crashed', error: { code: 'TIMEOUT' } });
  await stuck.setMethod({ onStop: () => new Promise(() => {}) });
  t.same(await ns.shutdown({ timeout: 100 }), { forced: ['Stuck'] });
});

t.test('two test servers keep their own times', async (t) => {
  const [one, other] = await Promise.all([virtualServer(t, { now: 0 }), virtualServer(t, { now: 0 })]);
  const agent = await other.ns.runAgent();
  await one.ns.advance('1d');
  t.same([one.ns.now(), await agent.now()], [DAY, 0]);
});

t.test('bad arguments are refused by name, and time stays where it was', async (t) => {
  const { ns } = await virtualServer(t, { now: 0 });
  for (const [call, message] of [
    [() => runTestServer({ now: 'tomorrow' }), /now must be .* not 'tomorrow'/],
    [() => runTestServer({ clock: 1 }), /unknown option 'clock'/],
    [() => ns.advance(-1), /advance: duration .* not -1/],
    [() => ns.advance(Infinity), /not Infinity/],
    [() => ns.advance('1 week'), /not '1 week'/],
    [() => ns.advance('1000000000d'), /advance: .*'1000000000d'/],
    [() => ns.setWallClock('03/04/2027'), /setWallClock: time .* not '03\/04\/2027'/],
    [() => ns.settle(100), /settle: options/],
    [() => ns.settle({ timeout: 'soon' }), /timeout .* not 'soon'/],
  ]) {
    await t.rejects(call, { code: 'INVALID_ARGUMENT', message });
  }
  t.equal(ns.now(), 0);
});
