// A message whose send resolved is handled, a dead letter, or counted as dropped: one case at a time.
// test/faults mixes them at random.
import t from 'tap';
import { crash, RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { inclusiveRange } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { deadLettersOf, realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
const { host } = ns;

t.afterEach(async () => {
  await ns.shutdownAgents();
  await host.closeAll();
  seen.deadLetter.length = 0;
});

const all = (from, to, reason) => inclusiveRange(from, to).map((number) => [number, reason]);

async function sendAll(alias, from, to, options) {
  for (const number of inclusiveRange(from, to)) await host.send(alias, number, options);
}

async function deadLetters(count, agent = 'receiver') {
  await eventually(() => deadLettersOf(seen, agent).length >= count);
  return deadLettersOf(seen, agent);
}

/** A receiver in the middle of message 1, with 2 to 5 waiting, from the host's `kind` endpoint 'out'. */
async function busyReceiver(kind, options, flowControl) {
  const { receiver, sharedState } = await runReceiver(ns, 'receiver', options);
  const address = await host.bind(kind, { alias: 'out' });
  await receiver.connect(address, { alias: 'in', handler: 'noteAndWait', ...flowControl });
  sharedState.closeGate();
  await sendAll('out', 1, 1);
  await sharedState.waitForCount(1);
  await sendAll('out', 2, 5);
  return { receiver, sharedState, address };
}

for (const kind of ['PUSH', 'PUB', 'REQ']) {
  t.test(
    `${kind}: after a crash only the message in progress is a dead letter, and the restart gets the rest`,
    async (t) => {
      const { receiver, sharedState } = await busyReceiver(kind, { restart: RESTART_AT_ONCE });
      await crash(receiver);
      sharedState.openGate();
      t.same(await sharedState.waitForCount(5), [1, 2, 3, 4, 5]);
      t.same(await deadLetters(1), [[1, 'crashed']]);
    },
  );

  t.test(`${kind}: with nobody to take over, all that was not finished is a dead letter`, async (t) => {
    const { receiver, sharedState } = await busyReceiver(kind);
    await receiver.kill();
    t.same(await deadLetters(5), all(1, 5, 'killed'));
    t.same(sharedState.written, [1]);
  });

  t.test(`${kind}: a receiver that closes finishes its turn, and what waited is a dead letter`, async (t) => {
    const { receiver, sharedState } = await busyReceiver(kind);
    await receiver.unsafe.close('in');
    sharedState.openGate();
    await receiver.shutdown();
    t.same(await deadLetters(4), all(2, 5, 'closed'));
    t.same(sharedState.written, [1]);
  });

  t.test(`${kind}: what was sent just before its sender crashed is handled`, async (t) => {
    const sender = await ns.runAgent('sender');
    const { receiver, sharedState } = await runReceiver(ns, 'receiver');
    await receiver.connect(await sender.bind(kind, { alias: 'out' }), { handler: 'noteAndWait' });
    sharedState.closeGate();
    await sender.oneway.executeAsMethod(async (self) => {
      for (let number = 1; number <= 100; number++) await self.send('out', number);
      process.exit(1);
    });
    await sender.exited;
    sharedState.openGate();
    t.same(await sharedState.waitForCount(100), inclusiveRange(1, 100));
    t.same(deadLettersOf(seen, 'receiver'), []);
  });
}

t.test('with concurrency, each message in progress is a dead letter', async (t) => {
  const { receiver, sharedState } = await busyReceiver('PUSH', { restart: RESTART_AT_ONCE, concurrency: 3 });
  await sharedState.waitForCount(3);
  await crash(receiver);
  sharedState.openGate();
  t.same(await sharedState.waitForCount(5), [1, 2, 3, 4, 5]);
  t.same((await deadLetters(3)).sort(), all(1, 3, 'crashed'));
});

t.test('another puller gets what a puller had not started', async (t) => {
  const { receiver, address } = await busyReceiver('PUSH');
  const heir = await runReceiver(ns, 'heir');
  await heir.receiver.connect(address, { handler: 'note' });
  await crash(receiver);
  t.same(await heir.sharedState.waitForCount(4), [2, 3, 4, 5]);
  t.same(await deadLetters(1), [[1, 'crashed']]);
});

t.test('a shutdown handles what was sent, and what that causes', async (t) => {
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  const relay = await ns.runAgent('relay');
  await relay.connect(await receiver.bind('PULL', { handler: 'note', highWaterMark: 10 }), { alias: 'on' });
  await relay.connect(await host.bind('PUSH', { alias: 'out' }), {
    handler: (self, number) => self.send('on', number),
  });
  await sendAll('out', 1, 500);
  t.same(await ns.shutdownAgents({ timeout: '1m' }), { forced: [] });
  t.same(sharedState.written, inclusiveRange(1, 500));
  t.same(seen.deadLetter, []);
});

t.test('what a shutdown has no time for is a dead letter by the time that it resolves', async (t) => {
  const { ns, seen } = await realServer(t);
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  sharedState.closeGate();
  for (const number of inclusiveRange(1, 3)) await receiver.oneway.noteAndBlock(number);
  await sharedState.waitForCount(1);
  t.same(await ns.shutdown({ timeout: 50 }), { forced: ['receiver'] });
  t.same(
    deadLettersOf(seen, 'receiver'),
    inclusiveRange(1, 3).map((number) => [{ method: 'noteAndBlock', args: [number] }, 'killed']),
  );
});

t.test(
  "a closed pusher's messages wait for a puller while it lingers, and are then its own dead letters",
  async (t) => {
    const address = { kind: 'PULL', addr: 'later' };
    await host.connect(address, { alias: 'out' });
    await sendAll('out', 1, 2);
    await host.close('out', { linger: 10 });
    t.same(await deadLetters(2, 'host'), all(1, 2, 'expired'));

    await host.connect(address, { alias: 'out' });
    await sendAll('out', 3, 4);
    await host.close('out', { linger: '1m' });
    const { receiver, sharedState } = await runReceiver(ns, 'receiver');
    await receiver.bind('PULL', { addr: 'later', handler: 'note' });
    t.same(await sharedState.waitForCount(2), [3, 4]);
  },
);

t.test('a send that had not resolved at a close is refused, and is no dead letter', async (t) => {
  const { sharedState } = await busyReceiver('PUSH', {}, { highWaterMark: 4 });
  const refused = rejection(host.send('out', 6));
  await host.close('out', { linger: 0 });
  t.match(await refused, { code: 'CLOSED' });
  sharedState.openGate();
  await ns.shutdownAgents();
  t.same(sharedState.written, [1, 2, 3, 4, 5]);
  t.same(seen.deadLetter, []);
});

t.test('a publication that waits at an unsubscribe is a dead letter; one with no subscriber is nothing', async (t) => {
  const { receiver, sharedState } = await busyReceiver('PUB');
  await receiver.unsafe.unsubscribe('in', '');
  await host.send('out', 6);
  sharedState.openGate();
  await receiver.shutdown();
  t.same(await deadLetters(4), all(2, 5, 'unsubscribed'));
});

t.test('a receiver that is killed while it reports dead letters reports none twice', async (t) => {
  for (let round = 0; round < 4; round++) {
    seen.deadLetter.length = 0;
    const { receiver, sharedState } = await busyReceiver('PUB', {}, { highWaterMark: 3000 });
    await sendAll('out', 6, 3000);
    await receiver.unsafe.unsubscribe('in', '');
    const killed = new Promise((resolve) => ns.once('deadLetter', () => resolve(receiver.kill())));
    sharedState.openGate();
    await killed;
    await host.close('out');
    const reported = (await deadLetters(2999)).map(([number]) => number);
    t.same([reported.length, new Set(reported).size], [2999, 2999]);
  }
});

for (const [reason, leave, first] of [
  ['killed', (receiver) => receiver.kill(), 1],
  ['closed', (receiver) => receiver.unsafe.close('in'), 2],
]) {
  t.test(`a publication that waits for room at a subscriber that is ${reason} is its dead letter`, async (t) => {
    const { receiver, sharedState } = await busyReceiver('PUB', {}, { highWaterMark: 4 });
    const sending = host.send('out', 6);
    await leave(receiver);
    await sending;
    t.same(await deadLetters(7 - first), all(first, 6, reason));
    sharedState.openGate();
  });
}

t.test("an agent's waiting publication is reported though it crashes as soon as the send resolves", async (t) => {
  const publisher = await ns.runAgent('publisher');
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  await receiver.connect(await publisher.bind('PUB', { alias: 'out' }), {
    alias: 'in',
    handler: 'noteAndWait',
    highWaterMark: 1,
  });
  sharedState.closeGate();
  await publisher.send('out', 1);
  await sharedState.waitForCount(1);
  await publisher.executeAsMethod((self) => {
    void Promise.all([self.send('out', 2), self.send('out', 3)]).then(() => process.exit(1));
  });
  await receiver.unsafe.close('in');
  await publisher.exited;
  t.same(await deadLetters(2), all(2, 3, 'closed'));
  t.match(ns.stats().agents, [{ name: 'receiver', deadLetters: 2 }]);
  sharedState.openGate();
});

for (const [overflow, kept] of [
  ['dropNewest', [1, 2, 3]],
  ['dropOldest', [1, 4, 5]],
]) {
  t.test(`${overflow} is counted, also after the connection has ended`, async (t) => {
    const before = ns.stats().dropped;
    const { receiver, sharedState } = await busyReceiver('PUB', {}, { highWaterMark: 2, overflow });
    sharedState.openGate();
    await receiver.shutdown();
    t.same(sharedState.written, kept);
    t.equal(ns.stats().dropped - before, 2);
    t.same(seen.deadLetter, []);
  });
}

t.test('a moved message whose receiver dies is a dead letter without content', async (t) => {
  const { receiver, sharedState } = await busyReceiver('PUSH', { restart: RESTART_AT_ONCE });
  const move = (bytes) => host.send('out', bytes, { transfer: [bytes.buffer] });
  await move(Uint8Array.of(6));
  await host.send('out', 7);
  await crash(receiver);
  const inTheGap = move(Uint8Array.of(8));
  sharedState.openGate();
  await inTheGap;
  t.same(await sharedState.waitForCount(7), [1, 2, 3, 4, 5, 7, 8]);
  t.strictSame(await deadLetters(2), [
    [1, 'crashed'],
    [undefined, 'unreadable'],
  ]);
});

for (const [reason, options, end] of [
  ['killed', {}, (receiver) => receiver.kill()],
  ['unreadable', { restart: RESTART_AT_ONCE }, crash],
]) {
  t.test(`a dead letter (${reason}) keeps all but the shared memory and host objects of its message`, async (t) => {
    const { receiver, sharedState } = await busyReceiver('PUSH', options);
    const [shared, blob] = [new SharedArrayBuffer(8), new Blob(['text'])];
    await host.send('out', { order: 6, view: new Int32Array(shared), shared, blob, after: new Date(0) });
    await end(receiver);
    sharedState.openGate();
    await eventually(() => seen.deadLetter.some(({ message }) => typeof message !== 'number'));
    const message = { order: 6, view: '[lost]', shared: '[lost]', blob: '[lost]', after: new Date(0) };
    t.strictSame(seen.deadLetter.at(-1), { agent: 'receiver', message, reason });
  });
}

t.test('a moved message outlives its sender', async (t) => {
  const sender = await ns.runAgent('sender');
  const { receiver, sharedState } = await runReceiver(ns, 'receiver');
  await receiver.connect(await sender.bind('PUSH', { alias: 'out' }), { handler: 'noteAndBlock' });
  sharedState.closeGate();
  await sender.oneway.executeAsMethod(async (self) => {
    for (const bytes of [Uint8Array.of(1), Uint8Array.of(2)])
      await self.send('out', bytes, { transfer: [bytes.buffer] });
    process.exit(1);
  });
  await sender.exited;
  sharedState.openGate();
  t.same(await sharedState.waitForCount(2), [1, 2]);
});
