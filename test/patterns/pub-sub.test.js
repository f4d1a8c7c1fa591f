import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { hold, runRecorder, sharedRecorders } from '../support/recorders.js';

const { ns, seen, settle, a, b, c, d } = await sharedRecorders(t, ['a', 'b', 'c', 'd']);

/** Publishes each topic as its own message, and waits for all to be handled. */
async function publish(...topics) {
  for (const topic of topics) await a.send('out', topic, { topic });
  await settle();
}

const publisher = () => a.bind('PUB', { alias: 'out' });

t.test('every subscriber gets every publication, in order', async (t) => {
  const address = await publisher();
  for (const subscriber of [b, c, d]) await subscriber.connect(address, { handler: 'record' });
  await a.sendNumbers('out', 3000);
  await settle();
  for (const subscriber of [b, c, d]) t.equal((await subscriber.take()).join(), range(3000).join());
});

t.test('a subscriber may bind, for many publishers', async (t) => {
  const address = await c.bind('SUB', { alias: 'in', handler: { wanted: 'record' } });
  for (const each of [a, b]) await each.connect(address, { alias: 'out' });
  await c.subscribe('in', { later: 'record' });
  await publish('wanted', 'unwanted');
  await b.send('out', 'later', { topic: 'later' });
  await settle();
  t.strictSame(await c.take(), ['wanted', 'later']);
});

t.test('topics match by prefix, minding case', async (t) => {
  const address = await publisher();
  await b.connect(address, { handler: { foo: 'record' } });
  await c.connect(address, { handler: { fo: 'record' } });
  await d.connect(address, { handler: { bar: 'record' } });
  await a.send('out', 'no topic');
  await publish('foo', 'foobar', 'fo', 'FOO');
  t.strictSame([await b.take(), await c.take(), await d.take()], [['foo', 'foobar'], ['foo', 'foobar', 'fo'], []]);
});

t.test('each matching handler runs once, in order of subscription, with the published topic', async (t) => {
  const handler = {
    fo: (self, _message, topic) => self.record(`fo ${topic}`),
    '': (self, _message, topic) => self.record(`all ${topic}`),
    bar: (self, _message, topic) => self.record(`bar ${topic}`),
  };
  await b.connect(await publisher(), { alias: 'in', handler });
  await b.subscribe('in', { f: (self, _message, topic) => self.record(`f ${topic}`) });
  await a.send('out', 'no topic');
  await publish('foobar');
  t.strictSame(await b.take(), ['all ', 'fo foobar', 'all foobar', 'f foobar']);
});

t.test('subscribe adds topics, and replaces the handler of one that is held', async (t) => {
  await b.connect(await publisher(), { alias: 'in', handler: { kept: 'record', replaced: 'record' } });
  await b.subscribe('in', { added: 'record', replaced: (self, message) => self.record(message.toUpperCase()) });
  await publish('kept', 'replaced', 'added');
  t.strictSame(await b.take(), ['kept', 'REPLACED', 'added']);
});

t.test('unsubscribe removes exactly the topics named, and subscribing again resumes', async (t) => {
  const handler = { '': 'record', x: 'record', xy: 'record', z: 'record' };
  await b.connect(await publisher(), { alias: 'in', handler });
  await b.unsubscribe('in', '');
  await publish('other', 'x');
  await b.unsubscribe('in', ['x', 'z', 'never held']);
  await publish('x', 'xy', 'z');
  await b.subscribe('in', { z: 'record' });
  await publish('z');
  t.strictSame([await b.take(), seen.deadLetter], [['x', 'xy', 'z'], []]);
});

t.test('a handler can change its own subscriptions', async (t) => {
  async function first(self, message) {
    self.record(message);
    await self.unsubscribe('in', 'first');
    await self.subscribe('in', { second: 'record' });
  }
  await b.connect(await publisher(), { alias: 'in', handler: { first } });
  await publish('second', 'first');
  await publish('first', 'second');
  t.strictSame([await b.take(), seen.agentError], [['first', 'second'], []]);
});

t.test('a publication in flight at unsubscribe is a dead letter', async (t) => {
  await b.connect(await publisher(), { alias: 'in', handler: { news: 'record' } });
  const release = await hold(b);
  await a.send('out', 'stale', { topic: 'news' });
  await b.unsafe.unsubscribe('in', 'news');
  await release();
  await settle();
  t.strictSame([await b.take(), seen.deadLetter], [[], [{ agent: 'b', message: 'stale', reason: 'unsubscribed' }]]);
});

t.test('there is no history, and publishing to nobody does not wait', async (t) => {
  const address = await publisher();
  await a.sendNumbers('out', 2000);
  await b.connect(address, { handler: 'record' });
  await publish('now');
  t.strictSame([await b.take(), seen.deadLetter], [['now'], []]);
});

t.test('unwanted topics do not leave the publisher', async (t) => {
  await b.connect(await publisher(), { handler: { wanted: 'record' } });
  await publish('unwanted', 'wanted', 'unwanted');
  t.match(ns.stats().connections, [{ from: 'a', to: 'b', sent: 1 }]);
});

t.test('any text is a topic', async (t) => {
  const topics = [
    'À',
    '\x80',
    'ë',
    '\0',
    '😀',
    '\udc00',
    '__proto__',
    'constructor',
    '#code',
    'a.*>\n',
    'x'.repeat(70_000),
  ];
  const handler = Object.fromEntries(topics.map((topic) => [topic, (self, _message, given) => self.record(given)]));
  await b.connect(await publisher(), { handler });
  await publish(...topics, 'toString');
  t.ok((await b.take()).join() === topics.join());
});

t.test('a publication right after connect or subscribe is never missed', async (t) => {
  const address = await ns.host.bind('PUB', { alias: 'out' });
  await b.connect(await publisher(), { alias: 'growing', handler: {} });
  for (const round of range(200)) {
    await c.connect(address, { alias: 'in', handler: 'record' });
    await ns.host.send('out', round);
    await b.subscribe('growing', { [`${round}.`]: 'record' });
    await a.send('out', round, { topic: `${round}.` });
    await settle();
    await c.close('in');
  }
  t.strictSame([await b.take(), await c.take()], [range(200), range(200)]);
});

t.test('a subscriber that dies holds up neither the publisher nor the others', async (t) => {
  const doomed = await runRecorder(ns, 'doomed');
  const address = await publisher();
  await doomed.connect(address, { handler: 'record', highWaterMark: 2 });
  await b.connect(address, { handler: 'record' });
  await hold(doomed);
  await a.sendNumbers('out', 2);
  const sending = a.sendNumbers('out', 5);
  await waitFor(() => ns.stats().connections.some(({ sent }) => sent === 3), { timeout: '30s' });
  await doomed.kill();
  await sending;
  await settle();
  t.strictSame(await b.take(), [0, 1, ...range(5)]);
  t.strictSame(
    seen.deadLetter.map(({ message }) => message),
    [{ method: 'hold', args: [] }, 0, 1, 0],
    'the last is the one that waited for room',
  );
});

t.test('a publication that waited for room is reported after those ahead of it, however many', async (t) => {
  const highWaterMark = 20_000;
  const doomed = await runRecorder(ns, 'doomed');
  await doomed.connect(await publisher(), { handler: 'record', highWaterMark });
  await hold(doomed);
  const sending = a.sendNumbers('out', highWaterMark + 1);
  await waitFor(() => ns.stats().connections.some(({ sent }) => sent === highWaterMark), { timeout: '30s' });
  await a.ping();
  await doomed.kill();
  await sending;
  await settle();
  const numbers = seen.deadLetter.slice(1).map(({ message }) => message);
  t.equal(numbers.length, highWaterMark + 1);
  t.equal(
    numbers.findIndex((number, index) => number !== index),
    -1,
  );
});

t.test('bad topics and handlers are refused, and change nothing', async (t) => {
  await b.connect(await publisher(), { alias: 'in', handler: { kept: 'record' } });
  await assertRejects(t, a.send('out', 1, { topic: 5 }), 'INVALID_ARGUMENT', 'topic');
  await assertRejects(t, b.subscribe('in', { good: 'record', bad: 'nothing' }), 'NOT_FOUND', "'bad'", "'nothing'");
  await assertRejects(t, b.subscribe('in'), 'INVALID_ARGUMENT', 'handler');
  await assertRejects(t, b.unsubscribe('in', ['kept', 5]), 'INVALID_ARGUMENT', 'topic');
  await publish('good', 'kept');
  t.strictSame(await b.take(), ['kept']);
});
