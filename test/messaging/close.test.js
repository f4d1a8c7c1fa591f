import t from 'tap';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const { ns, seen, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

t.test('close ends one endpoint, bound or connected, and leaves the other end open', async (t) => {
  const address = await a.bind('PUB', { alias: 'out' });
  await b.connect(address, { alias: 'in', handler: 'record' });
  await b.close('in');
  await a.send('out', 'unheard');
  t.strictSame([await b.hasSocket('in'), await a.hasSocket('out')], [false, true]);

  await b.connect(address, { alias: 'in', handler: 'record' });
  await a.close('out');
  await settle();
  t.strictSame([await b.hasSocket('in'), await a.hasSocket('out'), await b.take()], [true, false, []]);
  for (const call of [() => a.send('out', 1), () => a.addr('out'), () => a.close('out'), () => ns.addr('a', 'out')]) {
    await assertRejects(t, call(), 'NOT_FOUND', "'out'");
  }
});

t.test('closeAll ends every endpoint, and leaves calls and timers working', async (t) => {
  const addresses = [await a.bind('PUB'), await a.connect(await b.bind('PUSH'), { handler: 'record' })];
  await a.after(10, 'record', { args: ['timer'] });
  await a.closeAll();
  await ns.advance(10, LONG_TIMEOUT);
  t.strictSame(await Promise.all(addresses.map((address) => a.hasSocket(address))), [false, false]);
  t.strictSame(await a.take(), ['timer']);
});

t.test('what was sent before a close is still handled, however late', async (t) => {
  await a.connect(await b.bind('PULL', { handler: 'record' }), { alias: 'out' });
  const release = await hold(b);
  await a.sendNumbers('out', 3);
  await a.close('out', { linger: 0 });
  await release();
  t.strictSame([await waitForRecorded(b, 3), seen.deadLetter], [range(3), []]);
});

const LINGERS = [
  [{ linger: '2s' }, 1000, true],
  [{ linger: -1 }, '30d', true],
  [{ linger: 500 }, 1000, false],
  [{ linger: 0 }, 0, false],
  [undefined, 999, true],
  [undefined, 1000, false],
];

for (const [options, wait, delivered] of LINGERS) {
  const outcome = delivered ? 'is delivered' : 'is a dead letter';
  t.test(`with ${JSON.stringify(options)}, a message whose puller binds ${wait} later ${outcome}`, async (t) => {
    for (const close of [() => a.close('out', options), () => a.closeAll(options)]) {
      await a.connect({ kind: 'PULL', addr: 'away' }, { alias: 'out' });
      await a.send('out', 'foo');
      await close();
      await ns.advance(wait, LONG_TIMEOUT);
      await b.bind('PULL', { alias: 'in', addr: 'away', handler: 'record' });
      await settle();
      const lost = { agent: 'a', message: 'foo', reason: 'expired' };
      t.strictSame([await b.take(), seen.deadLetter.splice(0)], delivered ? [['foo'], []] : [[], [lost]]);
      await b.close('in');
    }
  });
}

t.test("the agent's linger is the default, and holds past its shutdown", async (t) => {
  const brief = await runRecorder(ns, 'brief', { linger: '1h' });
  await brief.connect({ kind: 'PULL', addr: 'away' }, { alias: 'out' });
  await brief.send('out', 'foo');
  await brief.shutdown();
  await ns.advance('59m', LONG_TIMEOUT);
  await b.bind('PULL', { addr: 'away', handler: 'record' });
  t.strictSame(await waitForRecorded(b, 1), ['foo']);
});

t.test('a send that waits for room may still leave during linger, and then fails as closed', async (t) => {
  const address = await a.bind('PUSH', { alias: 'out' });
  const leaving = a.send('out', 'in time');
  await a.close('out');
  await b.connect(address, { handler: 'record' });
  await leaving;
  t.strictSame(await waitForRecorded(b, 1), ['in time']);

  await a.bind('PUSH', { alias: 'out' });
  const failing = assertRejects(t, a.send('out', 'too late'), 'CLOSED', "'out'");
  await a.close('out');
  await ns.advance('1s', LONG_TIMEOUT);
  await failing;
  t.strictSame(seen.deadLetter, []);
});

t.test('closing a requester ends its waits', async (t) => {
  await a.connect(await b.bind('REP', { handler: (self) => self.suspendResponse() }), { alias: 'ask' });
  const waits = [a.sendRecv('ask', 1), a.recv('ask')].map((call) => assertRejects(t, call, 'CLOSED', "'ask'"));
  await a.close('ask');
  await Promise.all(waits);
});

t.test('a replier that closes still answers the request in hand', async (t) => {
  await a.connect(await b.bind('REP', { alias: 'answer', handler: 'work' }), { alias: 'ask' });
  const reply = a.sendRecv('ask', 'slow');
  await waitForHolds(b);
  await b.unsafe.close('answer');
  await b.unsafe.release();
  t.equal(await reply, 'slow');
});

t.test('a handler can close its own endpoint, and what waited behind it becomes dead letters', async (t) => {
  const handler = ['record', (self) => self.close('in')];
  await a.connect(await b.bind('PULL', { alias: 'in', handler }), { alias: 'out' });
  const release = await hold(b);
  await a.sendNumbers('out', 3);
  await release();
  await settle();
  t.strictSame(await b.take(), [0]);
  t.strictSame(
    seen.deadLetter,
    [1, 2].map((message) => ({ agent: 'b', message, reason: 'closed' })),
  );
});

t.test('a close with a bad option closes nothing', async (t) => {
  await a.bind('PUB', { alias: 'out' });
  await assertRejects(t, a.close('out', { linger: 'a while' }), 'INVALID_ARGUMENT', 'linger');
  await assertRejects(t, a.closeAll({ lingr: 1 }), 'INVALID_ARGUMENT', 'lingr');
  t.equal(await a.hasSocket('out'), true);
});
