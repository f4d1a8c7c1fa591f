import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { rejection } from '../support/errors.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const shared = await natsServer(t);
t.jobs = 3;

t.test('a subscriber is warned of the gap that lost contact leaves', async (t) => {
  const { join, spawn } = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const tcpProxy = await startTcpProxy(t, shared.url);
  const [{ ns, seen }, far] = await Promise.all([join({ nats: tcpProxy.nats }), spawn()]);
  const [caller, binder] = await Promise.all(['caller', 'binder'].map((name) => ns.runAgent(name)));
  await caller.connect(await far.run(({ ns }) => ns.host.bind('PUB')), { handler() {} });
  await far.run(({ ns }, address) => ns.host.connect(address), await binder.bind('SUB', { handler() {} }));
  const warnings = (name) => seen.log.filter(({ agent, message }) => agent === name && /^SUB/.test(message));
  tcpProxy.cut();
  await eventually(() => warnings('caller').length > 0 && warnings('binder').length > 0);
  tcpProxy.restore();
  await eventually(() => warnings('caller').length > 1);
  const lost = { level: 'warning', message: /lost contact with the publisher 'host'/ };
  t.match(warnings('binder'), [lost]);
  t.match(warnings('caller'), [lost, { level: 'warning', message: /connected again.* missed/ }]);
});

t.test('while a killed process holds a name, proxy keeps its timeout, and waits for the successor', async (t) => {
  const { join, spawn } = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const [{ ns }, far] = await Promise.all([join(), spawn({ remoteControl: true })]);
  await far.run(async ({ ns }) => void (await ns.runAgent('successor')));
  await far.kill();
  const longWait = ns.proxy('successor', { timeout: '60s' });
  const [shortWait, lookUp] = [ns.proxy('successor', { timeout: 10 }), ns.addr('successor', 'in')].map(rejection);
  t.match(await shortWait, { code: 'NOT_FOUND', message: /after 10 ms/ });
  t.match((await lookUp).code, /AGENT_DIED|NOT_FOUND/);
  await eventually(() => ns.runAgent('successor', { attributes: { heir: true } }).catch(() => false));
  t.equal(await (await longWait).heir, true);
});

t.test('an agent that restarts keeps its peers in other processes, and its subscriptions', async (t) => {
  const { join, spawn } = await shared.cluster(t);
  const [{ ns, seen }, far] = await Promise.all([join(), spawn()]);
  const [news, jobs, back] = await far.run(({ ns, kept }) => {
    kept.got = [];
    const keep = { handler: (message) => kept.got.push(message) };
    const { host } = ns;
    return Promise.all([
      host.bind('PUB', { alias: 'news' }),
      host.bind('PUSH', { alias: 'jobs' }),
      host.bind('PULL', keep),
    ]);
  });
  const agent = await ns.runAgent('relay', { restart: true });
  const relay = (agent, message) => agent.send('back', message);
  await agent.connect(back, { alias: 'back' });
  await agent.connect(news, { handler: { a: relay } });
  await agent.connect(jobs, { handler: relay });
  await rejection(agent.executeFunction(() => process.exit(1)));
  const got = await far.run(async ({ ns, kept, eventually }) => {
    await Promise.all([ns.host.send('news', 'news', { topic: 'a' }), ns.host.send('jobs', 'job')]);
    await eventually(() => kept.got.length >= 2);
    return kept.got.sort();
  });
  t.strictSame([got, seen.deadLetter], [['job', 'news'], []]);
});

t.test('while NATS is down a singleton job is skipped with a report, and afterwards it runs again', async (t) => {
  const server = await natsServer(t);
  const { ns, seen } = await (await server.cluster(t)).join();
  const agent = await ns.runAgent('cron', { attributes: { runs: 0 } });
  await server.stop();
  await agent.cron('* * * * * *', (agent) => agent.runs++, { alias: 'job', singleton: true });
  await eventually(() => seen.agentError.length > 0);
  t.match(seen.agentError[0], { agent: 'cron', error: { code: 'NO_RESPONDER' } });
  t.equal(await agent.runs, 0);
  await server.restart();
  await eventually(async () => (await agent.runs) > 1);
});

t.test('a singleton job whose record cannot be read says so', async (t) => {
  const { join, nats, namespace } = await shared.cluster(t);
  const connection = await connect(nats);
  await (await new Kvm(connection).create(`threadtroupe_slots_${namespace}`)).put('job.job', '{"version":2}');
  await connection.close();
  const { ns, seen } = await join();
  await (await ns.runAgent()).cron('* * * * * *', () => {}, { alias: 'job', singleton: true });
  await eventually(() => seen.agentError.length > 0);
  t.match(seen.agentError[0].error, { code: 'UNSERIALIZABLE', message: /'job' cannot run.*another version/ });
});

t.test('a server that takes connections and never greets is left no sockets, and the process exits', async (t) => {
  const tcpProxy = await startTcpProxy(t, shared.url);
  const far = await (await shared.cluster(t)).spawn({ nats: { ...tcpProxy.nats, timeout: 2000 } });
  tcpProxy.stall();
  await eventually(() => tcpProxy.sockets.size > 0);
  const [first] = tcpProxy.sockets;
  await eventually(() => !tcpProxy.sockets.has(first) && tcpProxy.sockets.size > 0);
  t.strictSame(await far.leave(), { code: 0, stderr: '' });
});

t.test(
  'a first connection to a server that never greets leaves no socket, whether or not another answers',
  async (t) => {
    const tcpProxy = await startTcpProxy(t, shared.url);
    const { join } = await shared.cluster(t);
    tcpProxy.stall();
    const nats = { ...tcpProxy.nats, timeout: 2000 };
    const failure = rejection(join({ nats }));
    await eventually(() => tcpProxy.sockets.size === 1);
    t.match(await failure, { code: 'START_FAILED' });
    await eventually(() => tcpProxy.sockets.size === 0);

    const joining = join({ nats: { ...nats, servers: [nats.servers, shared.url], noRandomize: true } });
    await eventually(() => tcpProxy.sockets.size === 1);
    const { ns } = await joining;
    await eventually(() => tcpProxy.sockets.size === 0);
    t.same(await ns.agents(), []);
  },
);

t.test('a service client that found a name held, but nobody serving, follows the name later', async (t) => {
  const { join, spawn } = await shared.cluster(t);
  const [{ ns }, one, two] = await Promise.all([join(), spawn(), spawn()]);
  await one.run(async ({ ns, kept }) => void (kept.pool = await ns.runPool('team', { size: 1 })));
  t.match(await rejection(ns.service('team').isRunning()), { code: 'CLIENT_SERVICE_UNAVAILABLE' });
  await one.run(({ kept }) => kept.pool.shutdown());
  await two.run(async ({ ns }) => (await ns.runAgent('team')).exportMethod('isRunning'));
  t.equal(await ns.service('team').isRunning(), true);
});
