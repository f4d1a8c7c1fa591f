import t from 'tap';
import { runReceiver } from '../support/crashes.js';
import { inclusiveRange, MIB } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns } = await realServer(t);
const { host } = ns;
const ignore = () => {};

const nested = (depth) => inclusiveRange(1, depth).reduce((inner) => [inner], 0);

/** A PUSH with no puller, on the host of a name server with these limits: each send waits. */
async function blocked(t, limits) {
  const { ns } = await realServer(t, { limits });
  await ns.host.bind('PUSH', { alias: 'out' });
  return (message) => ns.host.send('out', message);
}

t.test('by default a message may have 64 MiB and 1,000 levels', async (t) => {
  const address = await host.bind('REP', { handler: (message) => message.length });
  await host.connect(address, { alias: 'ask' });
  t.equal(await host.sendRecv('ask', Buffer.alloc(64 * MIB - 64)), 64 * MIB - 64);
  t.match(await rejection(host.sendRecv('ask', Buffer.alloc(64 * MIB + 1))), {
    code: 'TOO_LARGE',
    message: /67108864/,
  });
  t.equal(await host.sendRecv('ask', nested(1000)), 1);
  t.match(await rejection(host.sendRecv('ask', nested(1001))), { code: 'TOO_LARGE', message: /limits.depth/ });
});

t.test("an agent's messageBytes and depth bound its messages, replies and calls, and nothing breaks", async (t) => {
  const agent = await ns.runAgent('small', { limits: { messageBytes: 1000, depth: 5 } });
  const other = await ns.runAgent('other');
  await agent.connect(await host.bind('PULL', { handler: ignore }), { alias: 'out' });
  await host.connect(await agent.bind('REP', { handler: (_self, message) => message }), { alias: 'echo' });
  const routes = {
    message: (value) => agent.send('out', value),
    reply: (value) => host.sendRecv('echo', value),
    result: (value) => agent.executeFunction((given) => given, value),
    call: (value) =>
      agent.executeFunction(
        (proxy, given) =>
          proxy.hasSocket(given).catch((error) => {
            if (error.code === 'TOO_LARGE') throw error;
          }),
        other,
        value,
      ),
  };
  for (const [route, use] of Object.entries(routes)) {
    t.match(
      await rejection(use('x'.repeat(1001))),
      { code: 'TOO_LARGE', message: /'small'.*limits.messageBytes/ },
      route,
    );
    t.match(await rejection(use(nested(6))), { code: 'TOO_LARGE', message: /'small'.*limits.depth/ }, route);
    await t.resolves(use(nested(5)), route);
  }
});

t.test('an error crosses whatever messageBytes is, up to 16 MiB', async (t) => {
  const agent = await ns.runAgent('thrower', { limits: { messageBytes: 64 } });
  const fail = (size) => Promise.reject(Object.assign(new Error('large'), { bytes: Buffer.alloc(size) }));
  t.equal((await rejection(agent.executeFunction(fail, 1000))).bytes.length, 1000);
  t.match(await rejection(agent.executeFunction(fail, 16 * MIB)), { code: 'TOO_LARGE', message: /Error: large/ });
});

t.test('sends that wait are bounded in number', async (t) => {
  for (const [limits, most] of [
    [{}, 100_000],
    [{ queueMessages: 3 }, 3],
  ]) {
    const send = await blocked(t, limits);
    const refusals = [];
    for (let sent = 0; sent < most; sent++) send(sent).catch((error) => refusals.push(error));
    t.match(await rejection(send(0)), { code: 'QUEUE_FULL', message: `limits.queueMessages (${most})` });
    t.same(refusals, []);
  }
});

t.test('sends that wait are bounded in bytes', async (t) => {
  const send = await blocked(t, { queueBytes: 2500 });
  const outcomes = inclusiveRange(1, 3).map(() => rejection(send(Buffer.alloc(1000))));
  t.match(await Promise.race(outcomes), {
    code: 'QUEUE_FULL',
    message: /2 messages already wait.*queueBytes \(2500\)/,
  });
});

t.test('a connection holds highWaterMark messages or highWaterBytes, but always one', async (t) => {
  const cases = [
    [{}, 1, 4000],
    [{ highWaterMark: 5 }, 1, 5],
    [{ highWaterBytes: 3500 }, 1000, 3],
    [{ highWaterBytes: 10 }, 1000, 1],
  ];
  for (const [flowControl, size, room] of cases) {
    await host.connect({ kind: 'PULL', addr: 'nobody' }, { alias: 'held', ...flowControl });
    for (let sent = 0; sent < room; sent++) await host.send('held', Buffer.alloc(size));
    t.match(await rejection(host.send('held', Buffer.alloc(size), { timeout: 1 })), { code: 'TIMEOUT' });
    await host.close('held', { linger: 0 });
  }
});

t.test('open requests of all kinds share one bound, and an answer makes room', async (t) => {
  const { ns } = await realServer(t, { limits: { openRequests: 3 } });
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  await ns.host.connect(await receiver.bind('REP', { handler: 'note' }), { alias: 'ask' });
  const routes = [
    () => receiver.noteAndWait(1),
    () => ns.service('receiver').note(2),
    () => ns.host.sendRecv('ask', 3),
  ];
  sharedState.closeGate();
  const open = Promise.all(routes.map((ask) => ask()));
  for (const refusal of await Promise.all(routes.map((ask) => rejection(ask())))) {
    t.match(refusal, { code: 'LIMIT', message: /3 requests open, which is limits.openRequests/ });
  }
  sharedState.openGate();
  t.same(await open, [1, 2, 3]);

  for (const number of [4, 5, 6]) await ns.host.send('ask', number);
  await sharedState.waitForCount(6);
  t.match(await rejection(receiver.note(7)), { code: 'LIMIT' }, 'a reply counts until it is fetched');
  t.equal(await ns.host.recv('ask'), 4);
  t.equal(await receiver.note(7), 7);
});

t.test('one suspended response holds limits.openRequests requests, and fails the oldest for a newer', async (t) => {
  const agent = await ns.runAgent({ limits: { openRequests: 2 } });
  t.teardown(() => agent.kill());
  const poll = () => agent.executeAsMethod((self) => (self.opened ??= self.suspendResponse()));
  const [oldest, ...newer] = [rejection(poll()), poll(), poll()];
  await agent.executeAsMethod((self) => self.opened.resolve('open'));
  t.match(await oldest, { code: 'LIMIT', message: /one suspended response.*limits.openRequests \(2\)/ });
  t.same(await Promise.all(newer), ['open', 'open']);
});

t.test('dropOldest strands 128 MiB of moved buffers at a blocked receiver, and then drops the newest', async (t) => {
  const { receiver, sharedState } = await runReceiver(ns, 'blocked');
  t.teardown(() => Promise.all([receiver.kill(), host.close('moving')]));
  const handler = (self, { number }) => self.noteAndBlock(number);
  const flowControl = { overflow: 'dropOldest', highWaterBytes: 8 * MIB };
  await receiver.connect(await host.bind('PUSH', { alias: 'moving' }), { handler, ...flowControl });
  const isMoved = async (number) => {
    const buffer = new ArrayBuffer(MIB);
    await host.send('moving', { number, buffer }, { transfer: [buffer] });
    return buffer.byteLength === 0;
  };
  sharedState.closeGate();
  await isMoved(0);
  await sharedState.waitForCount(1);
  const moved = await Promise.all(inclusiveRange(1, 200).map(isMoved));
  t.equal(moved.filter(Boolean).length, 8 + 128);
  sharedState.openGate();
  await eventually(() => sharedState.written.includes(136));
  t.ok(await isMoved(201), 'once the receiver reads again, so does the connection');
  await eventually(() => sharedState.written.includes(201));
  const [{ sent, dropped }] = ns.stats().connections.filter(({ alias }) => alias === 'moving');
  t.same([sent, sharedState.written.length + dropped], [202, 202]);
});

t.test('an agent waits for a blocked host once 40 MB of its dead letters are unread', async (t) => {
  const { ns, seen } = await realServer(t);
  const publisher = await ns.runAgent('publisher');
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  const address = await publisher.bind('PUB', { alias: 'out' });
  await receiver.connect(address, { alias: 'in', handler: 'noteAndWait' });
  await publisher.executeFunction(() => {});
  const turns = () => ns.stats().agents.find(({ name }) => name === 'receiver').turns;
  const before = turns();
  // The host is blocked before it can tell the publisher, which goes on sending what the receiver no longer wants.
  sharedState.closeGate();
  await receiver.oneway.executeAsMethod((self) => {
    self.noteAndBlock(0);
    void self.unsubscribe('in', '');
  });
  await sharedState.waitForCount(1);
  await publisher.oneway.executeAsMethod(async (self) => {
    for (let sent = 0; sent < 100; sent++) await self.send('out', Buffer.alloc(2 ** 20));
  });
  sharedState.openGate();
  const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  while (turns() - before < 40) pause(5);
  pause(300);
  t.equal(turns() - before, 41, 'the call, and forty letters');
  await eventually(() => seen.deadLetter.length > 40);
});

t.test('by default 250,000 requests may be open', async (t) => {
  const { ns } = await realServer(t);
  await ns.host.bind('REQ', { alias: 'ask' });
  let refused = 0;
  for (let open = 0; open < 250_000; open++) ns.host.recv('ask', { timeout: '1h' }).catch(() => refused++);
  t.match(await rejection(ns.host.recv('ask')), { code: 'LIMIT', message: /250000 requests open/ });
  t.equal(refused, 0);
});

t.test('maxAgents counts children and agents that are starting, and an end makes room', async (t) => {
  const { ns } = await realServer(t, { maxAgents: 2 });
  const [first, second, third] = await Promise.allSettled(['a', 'b', 'c'].map((name) => ns.runAgent(name)));
  t.match(third.reason, { code: 'LIMIT', message: /there are 2 agents, which is maxAgents/ });
  const startChild = () => first.value.executeAsMethod((self) => self.ns.runAgent('child'));
  t.match(await rejection(startChild()), { code: 'LIMIT' });
  await second.value.kill();
  await t.resolves(startChild());
});

t.test("an agent's limits add to the name server's, and a bad one is refused by name", async (t) => {
  const { ns } = await realServer(t, { limits: { depth: 5 } });
  const agent = await ns.runAgent('agent', { limits: { messageBytes: 1000 } });
  t.match(await rejection(agent.executeFunction(() => [[[[[[0]]]]]])), { code: 'TOO_LARGE', message: /depth/ });
  for (const limits of [
    { messageBytes: 2 ** 30 },
    { depth: 0 },
    { queueMessages: -1 },
    { openRequests: 0.5 },
    { size: 1 },
  ]) {
    t.match(await rejection(ns.runAgent('bad', { limits })), {
      code: 'INVALID_ARGUMENT',
      message: Object.keys(limits)[0],
    });
  }
});
