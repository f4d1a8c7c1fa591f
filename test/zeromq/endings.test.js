import t from 'tap';
import { Peer } from '../fixtures/peer.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer, virtualServer } from '../support/name-server.js';
import { waitForMessages } from '../support/pattern-suite.js';
import { startPeerProcess } from '../support/peer-process.js';
import { runModule } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

const TCP = { transport: 'tcp' };
const messages = (letters) => letters.map(({ message }) => message);
const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
let names = 0;
/** Nobody is bound at it, and no other test can take it. */
const vacant = (kind) => ({ kind, transport: 'ipc', addr: `vacant-${process.pid}-${++names}` });

t.test('killing an agent with open sockets of every kind harms nothing, and frees its ports', async (t) => {
  const { ns } = await realServer(t, TCP);
  const agent = await ns.runAgent({ base: Peer });
  const handlers = { PUSH: undefined, PULL: 'keep', PUB: undefined, SUB: 'keep', REQ: undefined, REP: 'answer' };
  const addresses = [];
  for (const [kind, handler] of Object.entries(handlers)) {
    addresses.push(await agent.bind(kind, { handler }));
    await ns.host.connect(addresses.at(-1), { alias: kind, handler: handler ? undefined : () => {} });
  }
  const reply = rejection(ns.host.sendRecv('REP', { hold: 1 }));
  await waitForMessages(agent, 1);
  const opening = agent.unsafe.bind('PUB').catch(() => {});
  await agent.kill();
  await opening;
  t.equal((await reply).code, 'AGENT_DIED');
  for (const { addr } of addresses) t.equal((await ns.host.bind('PUB', { addr })).addr, addr);
});

for (const transport of ['tcp', 'ipc']) {
  t.test(`a restarted agent keeps its ${transport} address, its peers and what came meanwhile`, async (t) => {
    const { ns, seen } = await realServer(t, { transport });
    const agent = await ns.runAgent({ base: Peer, restart: true });
    const address = await agent.bind('PULL', { alias: 'in', handler: 'keep' });
    await ns.host.connect(address, { alias: 'in' });
    await agent.connect(await ns.host.bind('PUB', { alias: 'news' }), { handler: { a: 'keep' } });
    const crashed = eventually(() => ns.stats().agents[0].state === 'restarting' || seen.restart.length);
    await agent.crash();
    await crashed;
    await ns.host.send('in', 1);
    await ns.host.send('news', 2, { topic: 'a' });
    t.same(ascending(await waitForMessages(agent, 2)), [1, 2]);
    t.same(await agent.addr('in'), address);
  });

  for (const kind of ['PUSH', 'PUB']) {
    t.test(`a shutdown waits for what a ${kind} sent over ${transport} within the process`, async (t) => {
      const { ns, seen } = await realServer(t, { transport });
      const [alice, bob] = await Promise.all([ns.runAgent({ base: Peer }), ns.runAgent()]);
      const got = [];
      await bob.connect(await ns.host.bind('PULL', { handler: (n) => got.push(n) }), { alias: 'on' });
      await bob.connect(await alice.bind(kind, { alias: 'out' }), { handler: (agent, n) => agent.send('on', n) });
      await alice.sendNumbers('out', 1500);
      await ns.shutdown({ timeout: '60s' });
      t.same([got, seen.deadLetter, seen.log], [range(1500), [], []]);
    });
  }

  t.test(`what a process sent over ${transport} before its shutdown arrives, and it exits by itself`, async (t) => {
    const { ns } = await realServer(t, { transport });
    const { peer, shutdown } = await startPeerProcess(t, { linger: '10s' });
    const got = [];
    await peer.connect(await ns.host.bind('PULL', { handler: (n) => got.push(n) }), { alias: 'out' });
    await peer.sendNumbers('out', 3000);
    t.equal(await shutdown(), 0);
    await eventually(() => got.length >= 3000);
    t.same(got, range(3000));
  });

  t.test(`a puller that is behind gets all that a pusher sent over ${transport} before it left`, async (t) => {
    const { ns } = await realServer(t, { transport });
    const puller = await ns.runAgent({ base: Peer });
    const { peer, shutdown } = await startPeerProcess(t, { linger: '10s' });
    await puller.stall();
    await peer.connect(await puller.bind('PULL', { handler: 'keep', highWaterMark: 10 }), { alias: 'out' });
    t.equal(await peer.fill('out', 500, 100), 100);
    await shutdown();
    await puller.unsafe.go();
    await waitForMessages(puller, 100);
    t.same(await puller.firsts(), range(100));
  });
}

t.test('what waits for a puller that is killed becomes dead letters', async (t) => {
  const { ns, seen } = await realServer(t, TCP);
  const puller = await ns.runAgent('puller', { base: Peer });
  await puller.stall();
  await ns.host.connect(await puller.bind('PULL', { handler: 'keep', highWaterMark: 10 }), { alias: 'out' });
  for (const n of range(200)) await ns.host.send('out', n);
  await waitForMessages(puller, 1);
  await puller.kill();
  // What had not left the pusher would wait for the next puller.
  await ns.host.close('out', { linger: 0 });
  await eventually(() => seen.deadLetter.length >= 200);
  t.same(ascending(messages(seen.deadLetter)), range(200));
});

for (const transport of ['tcp', 'ipc']) {
  t.test(`a stream over ${transport} within the process loses nothing as pullers come and go`, async (t) => {
    const { ns, seen } = await realServer(t, { transport });
    const got = [];
    const pull = (addr) => ns.host.bind('PULL', { alias: 'in', addr, handler: (n) => void got.push(n) });
    const address = await pull();
    const pusher = await ns.runAgent({ base: Peer });
    await pusher.connect(address, { alias: 'out' });
    let sent = 0;
    while (sent < 15_000) {
      const before = got.length;
      await pusher.sendNumbers('out', 3000);
      sent += 3000;
      await eventually(() => got.length > before);
      await ns.host.close('in');
      await pull(address.addr);
      await eventually(() => got.length + seen.deadLetter.length >= sent);
    }
    const fiveOfEach = range(sent).map((n) => Math.floor(n / 5));
    t.same(ascending([...got, ...messages(seen.deadLetter)]), fiveOfEach);
    t.same(seen.log, []);
  });
}

t.test('a closed pusher waits `linger` for a puller, and then its messages are dead letters', async (t) => {
  const { ns, seen } = await realServer(t);
  const [lingering, dropping] = [vacant('PULL'), vacant('PULL')];
  for (const [address, linger] of [
    [lingering, -1],
    [dropping, 0],
  ]) {
    await ns.host.connect(address);
    for (const n of range(3)) await ns.host.send(address, new Date(n));
    await ns.host.close(address, { linger });
  }
  const dates = range(3).map((n) => new Date(n));
  await eventually(() => seen.deadLetter.length >= 3);
  t.same(
    seen.deadLetter,
    dates.map((message) => ({ agent: 'host', message, reason: 'expired' })),
  );
  const got = [];
  await ns.host.bind('PULL', { transport: 'ipc', addr: lingering.addr, handler: (date) => got.push(date) });
  await eventually(() => got.length >= 3);
  t.same(got, dates);
});

t.test('a shutdown reports what had no puller, however long it was to linger', async (t) => {
  const { ns, seen } = await realServer(t, { ...TCP, linger: -1 });
  await ns.host.bind('PUSH', { alias: 'out' });
  for (const n of range(3)) await ns.host.send('out', n);
  await ns.shutdown({ timeout: 1000 });
  t.same(messages(seen.deadLetter), range(3));
});

t.test('a shutdown reports what a stalled puller in another process did not take', async (t) => {
  const { ns, seen } = await realServer(t, TCP);
  const [pusher, { peer, child }] = await Promise.all([ns.runAgent({ base: Peer }), startPeerProcess(t)]);
  t.teardown(() => child.kill('SIGKILL'));
  await peer.stall();
  await peer.connect(await pusher.bind('PUSH', { alias: 'out', highWaterMark: 10 }), {
    handler: 'keep',
    highWaterMark: 10,
  });
  let sent;
  for (let more; (more = await pusher.fill('out', 100_000, 3000)) > 0;) sent = more;
  await ns.shutdown({ timeout: 2000 });
  t.same(seen.deadLetter.at(-1).message[0], sent - 1);
  t.match(seen.log.at(-1), { level: 'warning', message: /last messages may be lost/ });
});

t.test('requests fail when the replier’s process is killed, and work again when it is back', async (t) => {
  const { ns } = await realServer(t);
  const { peer, child } = await startPeerProcess(t, TCP);
  const address = await peer.bind('REP', { handler: 'answer' });
  await ns.host.connect(address, { alias: 'ask' });
  const reply = rejection(ns.host.sendRecv('ask', { hold: 1 }));
  await waitForMessages(peer, 1);
  child.kill('SIGKILL');
  t.equal((await reply).code, 'AGENT_DIED');
  const failures = await Promise.all(range(200).map((n) => rejection(ns.host.sendRecv('ask', n))));
  t.same(new Set(failures.map(({ code }) => code)), new Set(['NO_RESPONDER']));
  const asked = [];
  await ns.host.bind('REP', { ...TCP, addr: address.addr, handler: (message) => asked.push(message) });
  await eventually(() => ns.host.sendRecv('ask', 'again').catch(() => false));
  t.same(asked, ['again'], 'what failed with NO_RESPONDER never runs');
});

t.test('replies that were sent just before the replier left arrive', async (t) => {
  const { ns } = await realServer(t);
  const { peer } = await startPeerProcess(t, TCP);
  await ns.host.connect(await peer.bind('REP', { alias: 'shop', handler: 'answer' }), { alias: 'ask' });
  const reply = ns.host.sendRecv('ask', { hold: 1 });
  await waitForMessages(peer, 1);
  const leaving = peer.releaseAndClose('shop');
  // With this thread held, the reply and the end of the connection are seen together.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  t.same(await reply, { hold: 1 });
  await leaving;
});

t.test('a subscriber that drops holds up no other', async (t) => {
  const { ns } = await realServer(t, TCP);
  const [publisher, quick, slow] = await Promise.all(range(3).map(() => ns.runAgent({ base: Peer })));
  const address = await publisher.bind('PUB', { alias: 'news' });
  await slow.stall();
  await slow.connect(address, { handler: 'keep', highWaterMark: 10, overflow: 'dropOldest' });
  await quick.connect(address, { handler: 'keep' });
  await publisher.sendNumbers('news', 3000);
  t.same(await waitForMessages(quick, 3000), range(3000));
  await slow.unsafe.go();
  await eventually(async () => (await slow.getAttr('got')).at(-1) === 2999);
  t.equal((await slow.count()) + ns.stats().dropped, 3000);
});

t.test("under 'structured', a transfer is a copy and a host object is refused", async (t) => {
  const { ns } = await realServer(t, { ...TCP, serializer: 'structured' });
  const requester = await ns.host.connect(await ns.host.bind('REP', { handler: (message) => message }));
  const bytes = Uint8Array.of(1, 2).buffer;
  t.same(await ns.host.sendRecv(requester, bytes, { transfer: [bytes] }), Uint8Array.of(1, 2).buffer);
  t.equal((await rejection(ns.host.sendRecv(requester, new Blob(['a'])))).code, 'UNSERIALIZABLE');
});

t.test('settle() waits for messages between sockets of the process', async (t) => {
  const { ns } = await virtualServer(t, TCP);
  const agent = await ns.runAgent({ base: Peer });
  await ns.host.connect(await agent.bind('PULL', { handler: 'keep' }), { alias: 'out' });
  for (const n of range(20)) {
    await ns.host.send('out', n);
    await ns.settle({ timeout: 30_000 });
    t.equal(await agent.count(), n + 1);
  }
});

t.test('a process that ends without a shutdown neither hangs nor aborts', async (t) => {
  const program = `import { runNameServer } from 'threadtroupe';
    const { host } = await runNameServer({ transport: 'tcp' });
    await host.send(await host.connect(await host.bind('PULL', { handler: () => process.exit(0) })), 'x'.repeat(999));`;
  t.same(await runModule(program), { code: 0, signal: null, stdout: '', stderr: '' });
});
