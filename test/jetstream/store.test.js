import t from 'tap';
import { actor, commitOf, message, record, stateOf } from '../store/stores.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { startNats } from '../support/nats-server.js';
import { eventually } from '../support/waiting.js';
import { openStream } from './stores.js';

t.setTimeout(120_000);
const { url } = await startNats(t);
const test = (name, body) => t.test(name, async (t) => body(t, await openStream(t, url)));
const markersOf = async (stream) => [...(await stream.subjectsAfter('due')), ...(await stream.subjectsAfter('outbox'))];

/** Counts the stream's reads of subjects that start with `prefix`: all of them, and the most that were open at once. */
function countReads(stream, prefix) {
  const [{ get }, reads] = [stream, { all: 0, open: 0, most: 0 }];
  stream.get = (subject) => {
    if (!subject.startsWith(prefix)) return get.call(stream, subject);
    reads.all++;
    reads.most = Math.max(reads.most, ++reads.open);
    return get.call(stream, subject).finally(() => reads.open--);
  };
  return reads;
}

// This text is the first version of the format. It never changes, and every release must read it.
test('entries of format 1 are read whole', async (t, { stream, store }) => {
  const outbox = '[{"sequence":-1,"index":0,"to":{"kind":"account","key":"bob"},"method":"deposit","args":"[5]"}]';
  const written = {
    'outbox.account._YQAgAGIA': 'a\0 \0b\0',
    'due.account._YQAgAGIA.1800000000000': 'a\0 \0b\0',
    'actor.account._YQAgAGIA':
      '{"format":1,"write":"w.1","key":"a b","revision":-1,"record":{"version":2,"reminders":"[]","wakeAt":1800000000000},' +
      `"outbox":${outbox},"consumed":[],"outboxMarker":1,"dueMarker":2}\n{"json":"é\\n"}`,
    'actor.account.bob':
      '{"format":1,"write":"w.2","key":"bob","revision":1,"record":{"version":1,"state":"\\ud83d"},"outbox":[],' +
      '"consumed":["9.0.account.cat"]}\n',
  };
  for (const [subject, text] of Object.entries(written)) await stream.put(subject, Buffer.from(text));
  const stored = { version: 2, state: '{"json":"é\\n"}', reminders: '[]', wakeAt: 1.8e12, revision: 3 };
  t.strictSame([await store.load(actor('a b')), await stateOf(store, 'bob')], [stored, '\ud83d']);
  t.strictSame(await store.wakeUps('account', undefined, 9), [{ key: 'a b', wakeAt: 1.8e12 }]);
  t.strictSame(await store.pending('account', undefined, 9), [
    { id: '3.0.account._YQAgAGIA', from: actor('a b'), ...message('[5]') },
  ]);
});

test('an entry that is damaged or of a newer format is refused, left alone, and harms no other', async (t, {
  stream,
  store,
}) => {
  await stream.put('actor.account.torn', Buffer.from('{"format":1,"key'));
  await stream.put('outbox.account.torn', Buffer.from('torn', 'utf16le'));
  const newer = await stream.put('actor.account.newer', Buffer.from('{"format":2}\n'));
  await store.commit(commitOf('ann', 'fine', { sent: [message('a', actor('torn'))] }));
  await assertRejects(t, store.load(actor('torn')), 'STORE_FAILED', 'is damaged');
  await assertRejects(t, store.commit(commitOf('newer', 'x')), 'STORE_FAILED', 'has format 2');
  t.equal((await stream.get('actor.account.newer')).sequence, newer);
  t.match(await store.pending('account', undefined, 9), { length: 1, 0: { args: 'a' } });
  t.strictSame(await store.keys('account', '', undefined, 9), ['ann', 'newer', 'torn']);
});

test('long keys are listed, woken and delivered from by another process', async (t, { store, another }) => {
  const keys = ['\u{1f600}'.repeat(1024), `${'x'.repeat(1023)}.`];
  for (const key of keys)
    await store.commit(commitOf(key, '', { record: record('', { wakeAt: 5 }), sent: [message('')] }));
  const other = another();
  t.strictSame(await other.keys('account', '', undefined, 9), keys.toSorted());
  t.strictSame(
    (await other.wakeUps('account', undefined, 9)).map(({ key }) => key),
    keys.toSorted(),
  );
  t.strictSame(
    (await other.pending('account', undefined, 9)).map(({ from }) => from.key),
    keys,
  );
});

test('of two processes that loaded one revision, only one commits, and the other is told on reading too', async (t, {
  store,
  another,
}) => {
  const { revision } = await store.commit(commitOf('ann', 'first'));
  await another().commit(commitOf('ann', 'second', { revision }));
  for (const changes of [{}, { record: undefined }, { record: undefined, sent: [message('')] }]) {
    await assertRejects(t, store.commit(commitOf('ann', 'stale', { revision, ...changes })), 'STORE_FAILED', 'changed');
  }
  t.equal(await stateOf(store, 'ann'), 'second');
});

test("another process's acknowledgement does not fail the sender's next commit", async (t, { store, another }) => {
  const { revision, ids } = await store.commit(commitOf('ann', 'first', { sent: [message('a')] }));
  await another().acknowledge(ids[0]);
  await store.commit(commitOf('ann', 'second', { revision }));
  t.strictSame([await stateOf(store, 'ann'), await store.isPending(ids[0])], ['second', false]);
});

test('a message cannot be consumed before an earlier one between the same actors', async (t, { store }) => {
  const sent = [message('other', actor('cat')), message('first'), message('second')];
  const { ids } = await store.commit(commitOf('ann', '', { sent }));
  await assertRejects(t, store.commit(commitOf('bob', 'second', { consumed: ids[2] })), 'STORE_FAILED', 'an earlier');
  const { revision } = await store.commit(commitOf('bob', 'first', { consumed: ids[1] }));
  await store.commit(commitOf('bob', 'second', { revision, consumed: ids[2] }));
  t.equal(await stateOf(store, 'bob'), 'second');
});

test('a process that has lost its lease writes nothing', async (t, { stream, store }) => {
  store.ownership = { owns: () => false, failed() {} };
  for (const changes of [{}, { sent: [message('')] }]) {
    await assertRejects(t, store.commit(commitOf('ann', '', changes)), 'STORE_FAILED', 'lost its lease');
  }
  t.strictSame([await store.load(actor('ann')), await markersOf(stream)], [undefined, []]);
});

test('a write that is still on its way fails once a new owner has removed its marker', async (t, {
  stream,
  store,
  another,
}) => {
  let owns = true;
  store.ownership = { owns: () => owns, failed() {} };
  const { compareAndSet } = stream;
  const held = new Promise((resolve) => {
    stream.compareAndSet = (subject, bytes, expected) => {
      delete stream.compareAndSet;
      return new Promise((go) => resolve(() => go(compareAndSet.call(stream, subject, bytes, expected, () => true))));
    };
  });
  const late = store.commit(commitOf('ann', '', { record: record('late', { wakeAt: 5 }) }));
  const letThrough = await held;
  owns = false;
  t.strictSame(await another().wakeUps('account', undefined, 9), []);
  letThrough();
  await assertRejects(t, late, 'STORE_FAILED');
  t.strictSame([await store.load(actor('ann')), await markersOf(stream)], [undefined, []]);
});

test('markers and consumed ids do not pile up', async (t, { stream, store }) => {
  let revision = 0;
  for (let round = 0; round < 100; round++) {
    const { ids } = await store.commit(commitOf(`sender-${round}`, '', { sent: [message('')] }));
    const changes = { revision, consumed: ids[0], record: record('', { wakeAt: round < 99 ? round : undefined }) };
    ({ revision } = await store.commit(commitOf('bob', '', changes)));
    await store.acknowledge(ids[0]);
    if (round === 0) t.equal(await store.commit(commitOf('bob', '', { ...changes, revision })), 'duplicate');
  }
  await eventually(async () => (await markersOf(stream)).length === 0);
  t.ok(JSON.parse((await stream.get('actor.account.bob')).bytes).consumed.length <= 8);
});

test("an entry past the server's max_payload is refused", async (t, { store }) => {
  await store.commit(commitOf('ann', 'x'.repeat(1_000_000)));
  const large = commitOf('bob', 'x'.repeat(1_000_000), { sent: [message('y'.repeat(100_000))] });
  await assertRejects(t, store.commit(large), 'TOO_LARGE', '1 undelivered calls', 'max_payload');
  t.strictSame([await store.load(actor('bob')), await store.pending('account', undefined, 9)], [undefined, []]);
});

test('the receivers of one commit share their reads of its sender', async (t, { stream, store, another }) => {
  const keys = range(200).map(String);
  const { ids } = await store.commit(commitOf('ann', '', { sent: keys.map((key) => message('', actor(key))) }));
  const [other, reads] = [another(), countReads(stream, 'actor.account.ann')];
  const results = await Promise.all(keys.map((key, at) => other.commit(commitOf(key, '', { consumed: ids[at] }))));
  t.strictSame([results.includes('duplicate'), reads.most], [false, 1]);
  t.ok(reads.all < keys.length, `${reads.all} reads`);
});

test('a read that has begun is not shared, since it may miss a write', async (t, { stream, store, another }) => {
  const { revision } = await store.commit(commitOf('ann', 'first'));
  const { get } = stream;
  const answered = new Promise((resolve) => {
    stream.get = async (subject) => {
      delete stream.get;
      const found = await get.call(stream, subject);
      return new Promise((go) => resolve(() => go(found)));
    };
  });
  const other = another();
  const early = stateOf(other, 'ann');
  const letThrough = await answered;
  await store.commit(commitOf('ann', 'second', { revision }));
  const late = stateOf(other, 'ann');
  letThrough();
  t.strictSame([await early, await late], ['first', 'second']);
});

test('no more is asked for at once than NATS keeps for a client', async (t, { nats, stream, store }) => {
  const reads = countReads(stream, 'actor');
  const loadAll = (prefix) => range(200).map((number) => store.load(actor(prefix + number)));
  await Promise.all(loadAll('a'));
  t.ok(reads.most * stream.maxBytes * (4 / 3) < 64 * 2 ** 20, `${reads.most} entries of unknown size`);

  await nats.close();
  const errors = await Promise.all(loadAll('b').map(rejection));
  t.strictSame(new Set(errors.map(({ code }) => code)), new Set(['STORE_FAILED']));
  t.ok(reads.all < 300, 'those that waited for room fail with the first that gets no answer');
});

test('a stream that would lose data is refused by cause', async (t, { nats, stream }) => {
  const { config } = await nats.request(`STREAM.INFO.${stream.name}`, {});
  for (const [changes, cause] of [
    [{ max_age: 3600e9 }, /for ever/],
    [{ max_bytes: 1e9, discard: 'old' }, /discard/],
    [{ max_msgs_per_subject: 2 }, /one message/],
  ]) {
    await nats.request(`STREAM.UPDATE.${stream.name}`, { ...config, ...changes });
    await t.rejects(stream.open(), cause);
  }
});
