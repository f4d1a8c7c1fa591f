import t from 'tap';
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

const { ns, seen, settle, a, b, c } = await sharedRecorders(t, ['a', 'b', 'c']);

const connectionTo = (name) => ns.stats().connections.find(({ to }) => to === name);

/** Keeps `b` in a turn until a virtual hour has passed, which, unlike a hold, lets the name server settle. */
async function stall() {
  await b.connect(await c.bind('REP', { handler: (self) => self.suspendResponse() }), { alias: 'mute' });
  await b.oneway.executeAsMethod((self) => self.sendRecv('mute', 0, { timeout: '1h' }).catch(() => {}));
  await settle();
  return () => ns.advance('1h', LONG_TIMEOUT);
}

for (const kind of ['PULL', 'SUB']) {
  t.test(`behind a stalled ${kind}, highWaterMark messages wait and so does the sender`, async (t) => {
    await a.connect(await b.bind(kind, { handler: 'record', highWaterMark: 100 }), { alias: 'out' });
    const resume = await stall();
    const sending = a.sendNumbers('out', 500);
    await settle();
    t.strictSame([await a.sent, connectionTo('b').waiting], [100, 100]);
    await resume();
    await sending;
    t.strictSame([await b.take(), seen.exit], [range(500), []]);
  });
}

t.test('highWaterBytes bounds what waits, and an empty connection takes a message of any size', async (t) => {
  await ns.host.connect(await b.bind('PULL', { handler: 'record', highWaterBytes: 10_000 }), { alias: 'out' });
  const resume = await stall();
  const sizes = [3000, 3000, 3000, 3000, 50_000];
  const sent = sizes.map((size) => trackSettled(ns.host.send('out', Buffer.alloc(size))));
  await settle();
  t.strictSame(
    sent.map((settled) => settled()),
    [true, true, true, false, false],
  );
  await resume();
  t.strictSame(
    (await b.take()).map(({ length }) => length),
    sizes,
  );
});

t.test('sends that are not awaited end in QUEUE_FULL at the stated limit', async (t) => {
  const flooder = await runRecorder(ns, 'flooder', { limits: { queueMessages: 50 } });
  await flooder.connect(await b.bind('PULL', { handler: 'record', highWaterMark: 100 }), { alias: 'out' });
  const release = await hold(b);
  const flood = (self) => {
    for (let number = 0; number < 150; number++) void self.send('out', number);
    return self.send('out', 150);
  };
  await assertRejects(t, flooder.executeAsMethod(flood), 'QUEUE_FULL', "'b' is full", 'queueMessages (50)');
  await release();
  t.strictSame(await waitForRecorded(b, 150), range(150));
  await flooder.shutdown();
});

t.test('a send that has waited 30 s logs one warning that names the full receiver', async (t) => {
  await a.connect(await b.bind('PULL', { handler: 'record', highWaterMark: 1 }), { alias: 'out' });
  const resume = await stall();
  const sending = a.sendNumbers('out', 2);
  await ns.advance(29_999, LONG_TIMEOUT);
  t.strictSame(seen.log, []);
  await ns.advance(1, LONG_TIMEOUT);
  t.match(seen.log, [{ agent: 'a', level: 'warning', message: /'out'.*30 s.*'b' is full/ }]);
  await resume();
  await sending;
  t.strictSame([seen.log.length, await b.take()], [1, [0, 1]]);
});

t.test('a send that times out is withdrawn', async (t) => {
  await a.connect(await b.bind('PULL', { handler: 'record', highWaterMark: 1 }), { alias: 'out' });
  const resume = await stall();
  await a.send('out', 'first');
  const failure = assertRejects(t, a.send('out', 'withdrawn', { timeout: '1s' }), 'TIMEOUT', "'b' is full");
  const last = a.send('out', 'last');
  await resume();
  await Promise.all([failure, last]);
  t.strictSame([await b.take(), seen.deadLetter], [['first', 'last'], []]);
});

const OVERFLOWS = [
  [{}, { overflow: 'dropNewest' }, [0, 1, 2]],
  [{}, { overflow: 'dropOldest' }, [7, 8, 9]],
  [{ overflow: 'dropOldest' }, {}, [7, 8, 9]],
  [{ overflow: 'dropOldest' }, { overflow: 'dropNewest' }, [0, 1, 2]],
];

for (const [senders, receivers, kept] of OVERFLOWS) {
  t.test(`a sender's ${senders.overflow} and a receiver's ${receivers.overflow} keep ${kept}`, async (t) => {
    const address = await a.bind('PUSH', { alias: 'out', ...senders });
    await b.connect(address, { handler: 'record', highWaterMark: 3, ...receivers });
    const release = await hold(b);
    await a.sendNumbers('out', 10);
    await release();
    await settle();
    t.strictSame(await b.take(), kept);
    t.has(connectionTo('b'), { sent: 10, received: 3, dropped: 7 });
  });
}

t.test('a receiver that chooses to wait loses nothing to a sender that would drop', async (t) => {
  const address = await a.bind('PUB', { alias: 'out', overflow: 'dropNewest' });
  await b.connect(address, { handler: 'record', highWaterMark: 3, overflow: 'wait' });
  const release = await hold(b);
  const sending = a.sendNumbers('out', 10);
  await waitForAttr(a, 'sent', (sent) => sent === 3, LONG_TIMEOUT);
  await release();
  await sending;
  t.strictSame(await waitForRecorded(b, 10), range(10));
});

t.test('a stalled subscriber that drops its oldest costs a quick one nothing, and all is counted', async (t) => {
  const address = await a.bind('PUB', { alias: 'out' });
  await b.connect(address, { handler: 'record', overflow: 'dropOldest', highWaterMark: 100 });
  await c.connect(address, { handler: 'record' });
  const release = await hold(b);
  const sending = a.sendNumbers('out', 10_000);
  await waitFor(() => connectionTo('b').dropped > 0, LONG_TIMEOUT);
  await release();
  await sending;
  await settle();
  t.ok((await c.take()).join() === range(10_000).join());
  const kept = await b.take();
  t.equal(kept.length + connectionTo('b').dropped, 10_000);
  t.ok(kept.every((number, index) => index === 0 || number > kept[index - 1]));
  t.equal(kept.at(-1), 9999);
});
