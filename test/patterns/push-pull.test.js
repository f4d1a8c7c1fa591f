import t from 'tap';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { trackSettled } from '../support/waiting.js';

const { ns, seen, settle, a, b, c, d } = await sharedRecorders(t, ['a', 'b', 'c', 'd']);

t.test('messages arrive once and in order, whichever side binds', async (t) => {
  await b.connect(await a.bind('PUSH', { alias: 'bound' }), { handler: 'record' });
  await a.connect(await c.bind('PULL', { handler: 'work' }), { alias: 'connected' });
  await Promise.all([a.sendNumbers('bound', 3000), a.sendNumbers('connected', 3000)]);
  await settle();
  t.strictSame([(await b.take()).join(), (await c.take()).join()], Array(2).fill(range(3000).join()));
});

t.test('what a handler returns is ignored', async (t) => {
  await a.connect(await b.bind('PULL', { handler: () => () => 'not data' }), { alias: 'out' });
  await a.send('out', 1);
  await settle();
  t.strictSame(seen.agentError, []);
});

t.test('a pusher deals to its pullers in rotation', async (t) => {
  const address = await a.bind('PUSH', { alias: 'out' });
  for (const puller of [b, c, d]) await puller.connect(address, { handler: 'record' });
  await a.sendNumbers('out', 6);
  await settle();
  t.strictSame(await Promise.all([b, c, d].map((puller) => puller.take())), [
    [0, 3],
    [1, 4],
    [2, 5],
  ]);
});

t.test('a puller takes from its pushers in rotation', async (t) => {
  const address = await d.bind('PULL', { handler: 'record' });
  for (const pusher of [a, b, c]) await pusher.connect(address, { alias: 'out' });
  const release = await hold(d);
  for (const pusher of [a, b, c]) await pusher.sendNumbers('out', 3);
  // A full turn of its event loop, in which it hears from all three.
  await d.unsafe.executeFunction(() => new Promise((resolve) => setImmediate(setImmediate, resolve)));
  await release();
  t.strictSame(await waitForRecorded(d, 9), [0, 0, 0, 1, 1, 1, 2, 2, 2]);
});

t.test('a full puller is passed over', async (t) => {
  const address = await a.bind('PUSH', { alias: 'out' });
  await b.connect(address, { handler: 'record', highWaterMark: 2 });
  await c.connect(address, { handler: 'record' });
  const release = await hold(b);
  await a.sendNumbers('out', 10);
  await release();
  await settle();
  t.strictSame(
    [await b.take(), await c.take()],
    [
      [0, 2],
      [1, 3, 4, 5, 6, 7, 8, 9],
    ],
  );
});

t.test('with prefetch 1, the free puller does all the jobs behind a slow one', async (t) => {
  const address = await a.bind('PUSH', { alias: 'jobs' });
  for (const puller of [b, c]) await puller.connect(address, { handler: 'work', prefetch: 1 });
  await Promise.all(['slow', ...range(9)].map((job) => a.send('jobs', job)));
  t.strictSame(await waitForRecorded(c, 9), range(9));
  await waitForHolds(b);
  await b.unsafe.release();
  t.strictSame(await waitForRecorded(b, 1), ['slow']);
});

t.test('a bound pusher with no puller waits', async (t) => {
  const address = await a.bind('PUSH', { alias: 'out' });
  const sending = Promise.all([a.send('out', 1), a.send('out', 2)]);
  const sent = trackSettled(sending);
  await settle();
  t.notOk(sent());
  await b.connect(address, { handler: 'record' });
  await sending;
  t.strictSame(await waitForRecorded(b, 2), [1, 2]);
});

t.test('a connected pusher keeps its messages for whoever binds the address next', async (t) => {
  await a.connect(await b.bind('PULL', { alias: 'in', addr: 'jobs', handler: 'record' }), { alias: 'out' });
  await b.close('in');
  await a.sendNumbers('out', 3);
  await c.bind('PULL', { addr: 'jobs', handler: 'record' });
  await a.send('out', 3);
  await settle();
  t.strictSame([await b.take(), await c.take(), seen.deadLetter], [[], range(4), []]);
});

t.test('a pusher may connect before anything is bound, and waits past highWaterMark', async (t) => {
  await a.connect({ kind: 'PULL', addr: 'later' }, { alias: 'out', highWaterMark: 3 });
  const sending = a.sendNumbers('out', 5);
  await settle();
  t.equal(await a.sent, 3);
  await b.bind('PULL', { addr: 'later', handler: 'record' });
  await sending;
  t.strictSame(await waitForRecorded(b, 5), range(5));
});

t.test('a puller may connect before anything is bound', async (t) => {
  await b.connect({ kind: 'PUSH', addr: 'later' }, { handler: 'record' });
  await a.bind('PUSH', { alias: 'out', addr: 'later' });
  await a.send('out', 1);
  t.strictSame(await waitForRecorded(b, 1), [1]);
});

t.test('what a closing puller had not started goes to another', async (t) => {
  const address = await a.bind('PUSH', { alias: 'out' });
  await b.connect(address, { alias: 'in', handler: 'record' });
  await c.connect(address, { handler: 'record' });
  const release = await hold(b);
  await a.sendNumbers('out', 6);
  await b.unsafe.close('in');
  await release();
  await settle();
  t.strictSame([await b.take(), (await c.take()).sort(), seen.deadLetter], [[], range(6), []]);
});

t.test('with no other puller, what a killed one had not finished becomes dead letters', async (t) => {
  const doomed = await runRecorder(ns, 'doomed');
  await doomed.connect(await a.bind('PUSH', { alias: 'out' }), { handler: 'work' });
  for (const message of ['done', 'slow', 'waiting']) await a.send('out', message);
  await waitForHolds(doomed);
  await doomed.kill();
  await settle();
  t.strictSame(
    seen.deadLetter,
    ['slow', 'waiting'].map((message) => ({ agent: 'doomed', message, reason: 'killed' })),
  );
});

t.test('a pusher has no topics, and a puller cannot send', async (t) => {
  await a.bind('PUSH', { alias: 'out' });
  await a.bind('PULL', { alias: 'in', handler: 'record' });
  await assertRejects(t, a.send('out', 1, { topic: 'news' }), 'INVALID_ARGUMENT', "'topic'");
  await assertRejects(t, a.send('in', 1), 'INVALID_ARGUMENT', "PULL 'in'", 'send');
  await assertRejects(t, a.recv('in'), 'INVALID_ARGUMENT', "PULL 'in'", 'recv');
  await assertRejects(t, a.sendRecv('out', 1), 'INVALID_ARGUMENT', "PUSH 'out'", 'sendRecv');
  await assertRejects(t, a.subscribe('in', { news: 'record' }), 'INVALID_ARGUMENT', 'subscribe');
});
