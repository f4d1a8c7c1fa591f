// A publisher with a subscriber that is full. The cases that take real seconds run side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Subscriber } from 'zeromq';
import { Peer } from '../fixtures/peer.js';
import { range } from '../support/data.js';
import { realServer } from '../support/name-server.js';
import { waitForMessages } from '../support/pattern-suite.js';
import { startPeerProcess } from '../support/peer-process.js';
import { eventually } from '../support/waiting.js';

const PASSED_OVER = { level: 'warning', message: /full subscriber .* misses publications/ };
const PADDING = 'x'.repeat(50_000);
/** More than ZeroMQ and the operating system hold for one subscriber. */
const MANY = 400;
const nodeWarnings = [];
process.on('warning', (warning) => nodeWarnings.push(warning.message));
t.jobs = 20;

/** A plain subscriber that has had one publication, and reads no more until `read` is called. */
async function outsider(t, ns, { transport, addr }) {
  const socket = new Subscriber({ receiveHighWaterMark: 1, receiveBufferSize: 65_536, linger: 0 });
  t.teardown(() => socket.close());
  socket.connect(`${transport}://${addr}`);
  socket.subscribe();
  await eventually(() => ns.host.send('feed', []).then(() => socket.readable));
  const got = [];
  const read = async () => {
    for await (const [frame] of socket) got.push(...JSON.parse(frame.subarray(1)).slice(0, 1));
  };
  return { got, read: () => void read() };
}

async function feed(t, options) {
  const { ns, seen } = await realServer(t);
  const address = await ns.host.bind('PUB', { alias: 'feed', serializer: 'json', highWaterMark: 20, ...options });
  const publish = (n) => ns.host.send('feed', [n, PADDING]);
  return { ns, seen, address, publish, subscribe: () => outsider(t, ns, address) };
}

for (const transport of ['tcp', 'ipc']) {
  for (const overflow of [undefined, 'dropNewest', 'dropOldest']) {
    t.test(`over ${transport}, under ${overflow ?? 'the default'}, only a stuck subscriber misses news`, async (t) => {
      const { ns, seen, publish, subscribe } = await feed(t, { transport, overflow });
      const [stuck, healthy] = [await subscribe(), await subscribe()];
      healthy.read();
      // It stays within the high-water mark of the healthy one, for which nothing may then be dropped.
      for (const n of range(MANY)) {
        await publish(n);
        if (n % 10 === 0) await eventually(() => healthy.got.length >= n);
      }
      await eventually(() => healthy.got.length >= MANY);
      t.same(healthy.got, range(MANY));
      t.match(seen.log[0], PASSED_OVER);

      stuck.read();
      await eventually(() => ns.host.send('feed', ['again']).then(() => stuck.got.includes('again')));
      // The operating system may enlarge its buffers meanwhile, which makes more gaps than one.
      const kept = stuck.got.slice(0, stuck.got.indexOf('again'));
      const steps = [...kept, MANY].map((n, index) => n - (kept[index - 1] ?? -1));
      const gaps = steps.filter((step) => step > 1).length;
      t.ok(Math.min(...steps) >= 1, 'what it got is in order');
      t.ok(gaps > 0 && gaps <= ns.stats().dropped, 'each gap is counted');
      t.same(nodeWarnings, []);
    });
  }
}

t.test('a publisher that closes gets its last messages to the healthy subscriber', async (t) => {
  const total = 2 * MANY;
  const { ns, seen, publish, subscribe } = await feed(t, {
    transport: 'tcp',
    highWaterBytes: 1e8,
    highWaterMark: total,
  });
  const [, healthy] = [await subscribe(), await subscribe()];
  healthy.read();
  for (const n of range(total)) await publish(n);
  await ns.host.close('feed', { linger: '4s' });
  await eventually(() => healthy.got.length + seen.deadLetter.length >= total);
  t.same(healthy.got, range(total));
  t.match(seen.log[0], PASSED_OVER);
});

/** Longer than a publisher waits for a subscriber that says nothing. No event shows that it goes on waiting. */
const outlastStallLimit = () => sleep(6500);

t.test('a lone subscriber is waited for, however long', async (t) => {
  const { seen, publish, subscribe } = await feed(t, { transport: 'ipc' });
  const lone = await subscribe();
  const sent = Promise.all(range(MANY).map(publish));
  await outlastStallLimit();
  lone.read();
  await sent;
  await eventually(() => lone.got.length >= MANY);
  t.same([lone.got, seen.log], [range(MANY), []]);
});

t.test('a threadtroupe subscriber that is behind is waited for, until its process stops', async (t) => {
  const { seen, address, publish, subscribe } = await feed(t, { transport: 'ipc' });
  const healthy = await subscribe();
  healthy.read();
  const { peer, child } = await startPeerProcess(t);
  await peer.connect(address, { handler: 'keep', highWaterMark: 10 });
  await peer.stall();
  const sent = Promise.all(range(MANY).map(publish));
  await outlastStallLimit();
  await peer.unsafe.go();
  await sent;
  await eventually(async () => (await peer.count()) >= MANY);
  t.same([await peer.firsts(), seen.log], [range(MANY), []]);

  t.teardown(() => child.kill('SIGKILL'));
  child.kill('SIGSTOP');
  await Promise.all(range(MANY).map(publish));
  await eventually(() => healthy.got.length >= 2 * MANY);
  t.match(seen.log, [PASSED_OVER]);
});

t.test("a publisher's overflow passes over a stuck agent of this process too", async (t) => {
  const { ns, seen, address, publish } = await feed(t, { transport: 'ipc', overflow: 'dropNewest' });
  const [slow, quick] = await Promise.all(range(2).map(() => ns.runAgent({ base: Peer })));
  await slow.stall();
  for (const agent of [slow, quick]) await agent.connect(address, { handler: 'keep', highWaterMark: 10 });
  for (const n of range(100)) {
    await publish(n);
    await eventually(async () => (await quick.count()) > n);
  }
  t.equal((await waitForMessages(quick, 100)).length, 100);
  t.match(seen.log[0], PASSED_OVER);
  await slow.unsafe.go();
});
