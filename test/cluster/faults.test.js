import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { waitForLog } from '../support/name-server.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const shared = await natsServer(t);
t.jobs = 3;

/** Keeps what it pulls, subscribes to and is asked. It never answers `hang`, and pulls no more after `stall`. */
const runSink = async ({ ns, Agent, kept }) => {
  class Sink extends Agent {
    got = [];
    async onInit() {
      for (const name of ['ask', 'report']) this.exportMethod(name);
      await this.bind('PULL', { alias: 'in', handler: 'keep' });
      await this.bind('REP', { alias: 'ask', handler: 'ask' });
    }
    keep(message) {
      this.got.push(message);
      if (message === 'stall') return new Promise(() => {});
    }
    ask(question) {
      return question === 'hang' ? this.suspendResponse() : question;
    }
    report() {
      return this.got;
    }
  }
  kept.sink = await ns.runAgent('sink', { base: Sink });
};

const received = (far, count) =>
  far.run(async ({ kept, eventually }, count) => {
    await eventually(async () => (await kept.sink.got).length >= count);
    return kept.sink.got;
  }, count);

async function connected({ join, spawn }, options, farOptions) {
  const [{ ns, seen }, far] = await Promise.all([join(options), spawn(farOptions)]);
  await far.run(runSink);
  for (const alias of ['in', 'ask']) await ns.host.connect(await ns.addr('sink', alias), { alias });
  return { ns, host: ns.host, seen, far };
}

t.test('a server restart in mid-stream loses and repeats nothing', async (t) => {
  const server = await natsServer(t);
  const { ns, host, seen, far } = await connected(await server.cluster(t));
  let [sent, streaming] = [0, true];
  const calls = [];
  const stream = (async () => {
    while (streaming) {
      await host.send('in', sent++);
      if (sent % 100 === 0) calls.push(ns.service('sink').ask(calls.length));
    }
  })();
  await received(far, 2000);
  await server.restart('SIGKILL');
  await ns.runAgent('newcomer');
  await received(far, sent + 2000);
  streaming = false;
  await stream;
  t.equal((await received(far, sent)).join(), range(sent).join());
  t.equal((await Promise.all(calls)).join(), range(calls.length).join());
  t.strictSame([seen.deadLetter, await ns.agents()], [[], ['newcomer', 'sink']]);
  t.match(seen.log, [
    { level: 'warning', message: /NATS is down/ },
    { level: 'info', message: /NATS is back/ },
  ]);
  t.strictSame(await far.leave(), { code: 0, stderr: '' });
});

t.test('names come back after the server has lost its store', async (t) => {
  const cluster = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const { ns } = await connected(cluster);
  const connection = await connect(cluster.nats);
  await (await new Kvm(connection).open(`threadtroupe_names_${cluster.namespace}`)).destroy();
  await connection.close();
  await eventually(async () => (await ns.agents()).includes('sink'));
  t.equal(await ns.service('sink').ask(1), 1);
});

t.test('when a process is killed in mid-stream, calls settle and doubtful messages are reported', async (t) => {
  const cluster = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const { ns, host, seen, far } = await connected(cluster, {}, { remoteControl: true });
  const proxy = await ns.proxy('sink');
  const { exited } = proxy;
  const calls = [host.sendRecv('ask', 'hang'), ns.service('sink').ask('hang'), proxy.ask('hang')].map(rejection);
  await Promise.all([host.sendRecv('ask', 1), ns.service('sink').ask(1), proxy.ask(1)]);
  for (const message of [...range(100), 'stall', ...range(100, 100)]) await host.send('in', message);
  await received(far, 101);
  await far.kill();
  await host.send('in', 200);

  t.match(await Promise.all(calls), [
    { code: 'AGENT_DIED', message: /'sink' became unreachable/ },
    { code: 'CLIENT_SERVICE_UNAVAILABLE' },
    { code: 'AGENT_DIED' },
  ]);
  t.match(await exited, { agent: 'sink', reason: 'crashed', error: { code: 'AGENT_DIED' } });
  const letters = range(101, 100).map((message) => ({ agent: 'sink', message, reason: 'unreachable' }));
  t.strictSame(seen.deadLetter.slice(-101), letters, 'all that it had not started');
  t.match(seen.log, [{ level: 'warning', message: /Lost contact/ }]);
  t.match(await rejection(host.sendRecv('ask', 1)), { code: 'NO_RESPONDER' });

  await eventually(async () => (await ns.agents()).length === 0);
  await (await cluster.spawn()).run(runSink);
  t.equal(await ns.service('sink').ask(2), 2, 'its successor is found by name');
});

t.test("a killed puller's share is reported, not repeated, and the others go on", async (t) => {
  const { join, spawn } = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const [{ ns, seen }, far] = await Promise.all([join(), spawn()]);
  const address = await ns.host.bind('PUSH', { alias: 'jobs' });
  const done = [];
  await far.run(({ ns }, address) => ns.host.connect(address, { handler() {}, highWaterMark: 5 }), address);
  await ns.host.connect(address, { handler: (job) => done.push(job) });
  await far.kill();
  for (const job of range(40)) await ns.host.send('jobs', job);
  await eventually(() => done.length + seen.deadLetter.length >= 40);
  const reported = seen.deadLetter.map(({ message }) => message);
  t.strictSame([reported.length, [...done, ...reported].sort((a, b) => a - b)], [5, range(40)]);
});

t.test('after a long cut, connections resume, and each message was delivered or reported', async (t) => {
  const cluster = await shared.cluster(t, { lease: SHORT_LEASE_MS });
  const tcpProxy = await startTcpProxy(t, shared.url);
  const { ns, host, seen, far } = await connected(cluster, { nats: tcpProxy.nats });
  const news = [];
  await host.connect(await far.run(({ ns }) => ns.host.bind('PUB', { alias: 'news' })), {
    handler: { a: (n) => news.push(n) },
  });
  tcpProxy.cut();
  await host.send('in', 'during');
  t.match(await rejection(host.sendRecv('ask', 1)), { code: 'AGENT_DIED' });
  await host.send('in', 'after');
  await far.run(({ ns, eventually }) => eventually(() => ns.stats().connections.every(({ to }) => to !== 'host')));
  tcpProxy.restore();

  t.strictSame(await received(far, 1), ['after']);
  t.strictSame(seen.deadLetter, [{ agent: 'sink', message: 'during', reason: 'unreachable' }]);
  await eventually(() => host.sendRecv('ask', true).catch(() => false));
  await far.run(({ ns }) => ns.host.send('news', 1, { topic: 'a' }));
  await eventually(() => news.length > 0);
  t.equal(await ns.service('sink').ask(3), 3);
});

t.test('with the server gone, calls fail, and a process still shuts down and exits by itself', async (t) => {
  const server = await natsServer(t);
  const { ns, seen, far } = await connected(await server.cluster(t, { lease: SHORT_LEASE_MS }));
  await server.stop();
  await waitForLog(seen, /NATS is down/);
  const calls = [ns.agents(), ns.runAgent('late'), ns.service('other').ask()].map(rejection);
  t.strictSame(await far.leave(), { code: 0, stderr: '' });
  const noStore = { code: 'NO_RESPONDER', message: /connection is down/ };
  t.match(await Promise.all(calls), [noStore, noStore, { code: 'CLIENT_SERVICE_UNAVAILABLE' }]);
});

t.test('a process that shuts down frees its names at once, and its peers see no fault', async (t) => {
  const { ns, host, seen, far } = await connected(await shared.cluster(t));
  const address = await ns.addr('sink', 'in');
  const open = rejection(host.sendRecv('ask', 'hang'));
  await host.sendRecv('ask', 1);
  t.strictSame(await far.leave(), { code: 0, stderr: '' });
  t.match(await open, { code: 'AGENT_DIED', message: /was shut down/ });
  await host.close('in');
  t.match(await rejection(host.connect(address)), { code: 'NOT_FOUND' });
  t.strictSame([await ns.agents(), seen.log, seen.deadLetter], [[], [], []]);
});

t.test('when max_payload shrinks across a restart', async (t) => {
  const server = await natsServer(t);
  const tcpProxy = await startTcpProxy(t, server.url);
  const cluster = await server.cluster(t);
  const [idle, busy] = [await connected(await server.cluster(t)), await connected(cluster, { nats: tcpProxy.nats })];
  const messages = range(6).map((index) => String(index).repeat(40_000));
  let lost = 0;
  tcpProxy.filter = (text, toServer) => !toServer || ((lost += text.length), false);
  await busy.host.send('in', messages[0]);
  await eventually(() => lost > messages[0].length);
  await server.stop();
  await waitForLog(idle.seen, /NATS is down/);
  tcpProxy.filter = undefined;
  for (const message of messages.slice(0, 3)) await idle.host.send('in', message);
  await server.restart('SIGTERM', 'max_payload: 16384');

  t.test('what had not left is delivered', async (t) => {
    await waitForLog(idle.seen, /NATS is back/);
    for (const message of messages.slice(3)) await idle.host.send('in', message);
    t.ok((await received(idle.far, 6)).join() === messages.join());
    t.strictSame(idle.seen.deadLetter, []);
  });

  t.test('what was under way is reported, and the connection is made again', async (t) => {
    await waitForLog(busy.seen, /Lost contact.*max_payload/);
    await busy.host.send('in', messages[1]);
    t.ok((await received(busy.far, 1)).join() === messages[1]);
    t.match(busy.seen.deadLetter, { length: 1, 0: { message: messages[0], reason: 'unreachable' } });
  });
});
