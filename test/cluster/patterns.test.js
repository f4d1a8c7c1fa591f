import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const { cluster } = await natsServer(t);
const { join, spawn } = await cluster(t);
const [{ ns, seen }, far] = await Promise.all([join(), spawn({ remoteControl: true })]);
const { host } = ns;

/** An agent in the other process. While `gate` is set, `note` waits for it. */
async function farAgent(t, name, options) {
  await far.run(
    async ({ ns, Agent }, name, options) => {
      class Noter extends Agent {
        got = [];
        async note(message, topic) {
          this.got.push(topic ? [topic, message] : message);
          await this.gate;
          if (message === 'crash') process.exit(1);
          return message;
        }
        shut() {
          this.gate = new Promise((resolve) => (this.opener = resolve));
        }
        open() {
          this.opener();
        }
      }
      await ns.runAgent(name, { base: Noter, ...options });
    },
    name,
    options,
  );
  const agent = await ns.proxy(name);
  t.teardown(() => agent.kill());
  t.teardown(() => host.closeAll());
  return agent;
}

const holds = (agent, count) => eventually(async () => (await agent.got).length >= count);

t.test('PUSH/PULL keeps order, whichever side binds', async (t) => {
  const agent = await farAgent(t, 'puller');
  await host.connect(await agent.bind('PULL', { handler: 'note' }), { alias: 'connected' });
  for (const number of range(5000)) await host.send('connected', number);
  await holds(agent, 5000);
  await agent.connect(await host.bind('PUSH', { alias: 'bound' }), { handler: 'note' });
  for (const number of range(5000, 5000)) await host.send('bound', number);
  await holds(agent, 10_000);
  t.equal((await agent.got).join(), range(10_000).join());
});

t.test('a bound pusher deals to near and far pullers in rotation', async (t) => {
  const [one, two] = [await farAgent(t, 'one'), await farAgent(t, 'two')];
  const address = await host.bind('PUSH', { alias: 'work' });
  const near = [];
  await one.connect(address, { handler: 'note' });
  await two.connect(address, { handler: 'note' });
  await host.connect(address, { handler: (message) => near.push(message) });
  for (const number of range(9)) await host.send('work', number);
  await Promise.all([holds(one, 3), holds(two, 3), eventually(() => near.length === 3)]);
  t.strictSame(
    [await one.got, await two.got, near],
    [
      [0, 3, 6],
      [1, 4, 7],
      [2, 5, 8],
    ],
  );
});

t.test('highWaterMark counts what is under way, and sends wait for the far reader', async (t) => {
  const agent = await farAgent(t, 'slow');
  await agent.shut();
  await host.connect(await agent.bind('PULL', { handler: 'note', highWaterMark: 100 }), { alias: 'out' });
  for (const number of range(100)) await host.send('out', number);
  const extra = await Promise.allSettled(range(5, 100).map((number) => host.send('out', number, { timeout: 300 })));
  const accepted = extra.filter(({ status }) => status === 'fulfilled').length;
  t.ok(accepted <= 1, 'only the message that was started made room');
  t.equal(extra.at(-1).reason.code, 'TIMEOUT');
  const waiting = host.send('out', 'last');
  await agent.unsafe.open();
  await waiting;
  await holds(agent, 101 + accepted);
  t.strictSame(await agent.got, [...range(100 + accepted), 'last']);
});

t.test('with prefetch 1 a far puller gets work only when it is free', async (t) => {
  const [slow, free] = [await farAgent(t, 'busy'), await farAgent(t, 'free')];
  await slow.shut();
  const address = await host.bind('PUSH', { alias: 'jobs' });
  for (const agent of [slow, free]) await agent.connect(address, { handler: 'note', prefetch: 1 });
  for (const number of range(10)) await host.send('jobs', number);
  await holds(free, 9);
  t.strictSame([await slow.got, await free.got], [[0], range(9, 1)]);
});

t.test('what a far puller had not started goes to another, once', async (t) => {
  const [leaver, heir] = [await farAgent(t, 'leaver'), await farAgent(t, 'heir')];
  await leaver.shut();
  const address = await host.bind('PUSH', { alias: 'jobs' });
  await leaver.connect(address, { handler: 'note' });
  for (const number of range(50)) await host.send('jobs', number);
  await holds(leaver, 1);
  await heir.connect(address, { handler: 'note', highWaterMark: 5 });
  await leaver.kill();
  await holds(heir, 49);
  t.strictSame(await heir.got, range(49, 1));
  const buried = await far.run(({ seen }) => seen.deadLetter.filter(({ agent }) => agent === 'leaver'));
  t.strictSame(buried, [{ agent: 'leaver', message: 0, reason: 'killed' }]);
  t.strictSame(seen.deadLetter, []);
});

t.test('a connected pusher buffers until a puller binds, and again for the next', async (t) => {
  const agent = await farAgent(t, 'late');
  const bind = () => agent.bind('PULL', { alias: 'in', addr: 'inbox', handler: 'note' });
  const address = await bind();
  await agent.close('in');
  await host.connect(address, { alias: 'out' });
  for (const round of range(3)) {
    await host.send('out', round);
    await bind();
    await holds(agent, round + 1);
    await agent.close('in');
  }
  t.strictSame(await agent.got, [0, 1, 2]);
});

t.test('PUB/SUB filters at the publisher, and a subscription holds once it resolves', async (t) => {
  const agent = await farAgent(t, 'subscriber');
  await agent.connect(await host.bind('PUB', { alias: 'news' }), { alias: 'news', handler: { first: 'note' } });
  await host.send('news', 0, { topic: 'first.a' });
  await host.send('news', 'unwanted', { topic: 'other' });
  const topics = ['a b', '*', '>', 'x.y\r\nPUB', '\ud800', '日本', '__proto__'];
  for (const topic of topics) {
    await agent.subscribe('news', { [topic]: 'note' });
    await host.send('news', 1, { topic });
  }
  await holds(agent, 1 + topics.length);
  await agent.unsubscribe('news', 'first');
  await host.send('news', 'unwanted', { topic: 'first.b' });
  t.strictSame(await agent.got, [['first.a', 0], ...topics.map((topic) => [topic, 1])]);
  t.match(ns.stats().connections, [{ from: 'host', to: 'subscriber', sent: 1 + topics.length }]);
});

t.test('with dropOldest, received and counted drops add up, and the newest arrives', async (t) => {
  const agent = await farAgent(t, 'stalled');
  await agent.shut();
  const address = await host.bind('PUB', { alias: 'ticks' });
  await agent.connect(address, { handler: 'note', overflow: 'dropOldest', highWaterMark: 10 });
  for (const number of range(5000)) await host.send('ticks', number);
  await agent.unsafe.open();
  await eventually(async () => (await agent.got).at(-1) === 4999);
  const got = await agent.got;
  t.equal(got.length + ns.stats().connections[0].dropped, 5000);
  t.strictSame(
    got,
    got.toSorted((a, b) => a - b),
  );
  t.ok(got.length <= 22);
});

t.test('REQ/REP gives each of many open requests its own reply, and failures whole', async (t) => {
  const agent = await farAgent(t, 'replier');
  const handler = (_agent, number) => {
    if (number < 0) throw Object.assign(new RangeError('negative'), { code: 'E_SIGN' });
    return number * 2;
  };
  await host.connect(await agent.bind('REP', { alias: 'in', handler }), { alias: 'ask' });
  const replies = await Promise.all(range(3000).map((number) => host.sendRecv('ask', number)));
  t.equal(
    replies.join(),
    range(3000)
      .map((number) => number * 2)
      .join(),
  );
  const failure = await rejection(host.sendRecv('ask', -1));
  t.match(failure, { code: 'SERVER_APPLICATION_ERROR', cause: { name: 'RangeError', code: 'E_SIGN' } });
  await agent.close('in');
  t.match(await rejection(host.sendRecv('ask', 1)), { code: 'NO_RESPONDER' });
});

t.test('a request that timed out in the far queue never runs', async (t) => {
  const agent = await farAgent(t, 'queue');
  await agent.shut();
  await host.connect(await agent.bind('REP', { handler: 'note' }), { alias: 'ask' });
  const first = host.sendRecv('ask', 'first');
  t.match(await rejection(host.sendRecv('ask', 'expired', { timeout: 100 })), { code: 'TIMEOUT' });
  await agent.ping();
  await agent.unsafe.open();
  t.strictSame([await first, await host.sendRecv('ask', 'third')], ['first', 'third']);
  t.strictSame(await agent.got, ['first', 'third']);
});

t.test('a far restart fails the started request only, and the connection goes on', async (t) => {
  const agent = await farAgent(t, 'phoenix', { restart: { backoff: 1 } });
  await host.connect(await agent.bind('REP', { handler: 'note' }), { alias: 'ask' });
  const [crashed, behind] = [rejection(host.sendRecv('ask', 'crash')), host.sendRecv('ask', 'behind')];
  t.match(await crashed, { code: 'AGENT_DIED' });
  t.strictSame([await behind, await host.sendRecv('ask', 'later')], ['behind', 'later']);
});

t.test('ASYNC_REP hands replies to a handler, in order', async (t) => {
  const agent = await farAgent(t, 'channel');
  const replies = [];
  const address = await agent.bind('ASYNC_REP', { handler: 'note' });
  await host.connect(address, { alias: 'ask', handler: (reply) => replies.push(reply) });
  for (const number of range(200)) await host.send('ask', number);
  await eventually(() => replies.length === 200);
  t.strictSame(replies, range(200));
});

t.test('SYNC_PUB keeps replies and publications in one order', async (t) => {
  const agent = await farAgent(t, 'feed');
  const address = await agent.bind('SYNC_PUB', {
    alias: 'feed',
    async *handler(agent) {
      await agent.send('feed', 'before');
      yield 'reply';
      await agent.send('feed', 'after');
    },
  });
  const got = [];
  const handler = (message) => got.push(message);
  await host.connect(address, { alias: 'feed', handler });
  await host.send('feed', 'snapshot', { handler });
  await eventually(() => got.length === 3);
  t.strictSame(got, ['before', 'reply', 'after']);
});

t.test('a process that shuts down delivers what it sent, and exits by itself', async (t) => {
  const got = [];
  const address = await host.bind('PULL', { handler: (message) => got.push(message) });
  const sender = await spawn();
  await sender.run(async ({ ns }, address) => {
    await ns.host.connect(address, { alias: 'out' });
    for (let number = 0; number < 900; number++) void ns.host.send('out', number);
    await ns.shutdown();
  }, address);
  t.strictSame(await sender.leave(), { code: 0, stderr: '' });
  await eventually(() => got.length === 900);
  t.strictSame([got, seen.deadLetter, seen.log], [range(900), [], []]);
});
