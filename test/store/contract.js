// What every store must do. `makeStore(t)` resolves to an empty one.
import fc from 'fast-check';
import { assertRejects } from '../support/errors.js';
import { actor, commitOf, message, record, stateOf } from './stores.js';

/** Characters that a database or its driver might drop, merge, reorder or take for a pattern. */
const UNITS = [..."\0\x01\x02aA%_*\\' \u00e9\ud7ff\ue000\ufeff\ufffd\uffff", '\ud83d', '\udbff', '\ude00', '\udfff'];
const ODD = [
  ...new Set(['', '1', '01', '1.0', 'e\u0301', '\u{f0000}', ...UNITS.flatMap((a) => [a, ...UNITS.map((b) => a + b)])]),
];

async function allPages(read) {
  const all = [];
  for (let page; (page = await read(all.at(-1))).length > 0;) all.push(...page);
  return all;
}

export function storeContract(t, makeStore) {
  const test = (name, body) => t.test(name, async (t) => body(t, await makeStore(t)));

  test('a record is written, kept, replaced and deleted', async (t, store) => {
    t.equal(await store.load(actor('ann')), undefined);
    const full = record('one', { version: 3, reminders: '', wakeAt: 1.8e12 + 0.5 });
    const { revision } = await store.commit(commitOf('ann', '', { record: full }));
    t.ok(revision > 0);
    t.strictSame(await store.commit(commitOf('ann', '', { revision, record: undefined })), { revision, ids: [] });
    t.strictSame(await store.load(actor('ann')), { ...full, revision });
    t.equal(await store.load(actor('ann', 'other')), undefined);

    const second = (await store.commit(commitOf('ann', 'two', { revision }))).revision;
    t.strictSame(await store.load(actor('ann')), { ...record('two'), revision: second });
    t.strictSame(await store.commit(commitOf('ann', '', { revision: second, record: null })), { revision: 0, ids: [] });
    t.equal(await store.load(actor('ann')), undefined);
    const third = (await store.commit(commitOf('ann', 'three'))).revision;
    t.equal(new Set([revision, second, third]).size, 3, 'a revision does not come back after a deletion');
  });

  test('a commit on a stale revision changes nothing, and fails none beside it', async (t, store) => {
    const { ids } = await store.commit(commitOf('ann', 'kept', { sent: [message('first')] }));
    const before = store.commit(commitOf('bob', 'before'));
    const stale = store.commit(commitOf('ann', 'lost', { sent: [message('lost')], consumed: ids[0] }));
    const second = store.commit(commitOf('bob', 'lost'));
    const absent = store.commit(commitOf('dan', '', { revision: 7, record: undefined }));
    const after = store.commit(commitOf('cat', 'after'));
    const refusals = [stale, second, absent].map((call) => assertRejects(t, call, 'STORE_FAILED', 'has changed'));
    await Promise.all([before, after, ...refusals]);
    const states = await Promise.all(['ann', 'bob', 'cat'].map((key) => stateOf(store, key)));
    t.strictSame(states, ['kept', 'before', 'after']);
    t.strictSame(await store.pending('account', undefined, 9), [
      { id: ids[0], from: actor('ann'), ...message('first') },
    ]);
  });

  test('a message is consumed once, and outlives the record of its sender', async (t, store) => {
    const { revision, ids } = await store.commit(commitOf('ann', '', { sent: [message('a'), message('b')] }));
    await store.commit(commitOf('ann', '', { revision, record: null }));
    t.equal(await store.isPending(ids[0]), true);
    const handle = (state) => store.commit(commitOf('bob', state, { consumed: ids[0], sent: [message(state)] }));
    const [first, again] = await Promise.all([handle('once'), handle('twice')]);
    t.strictSame([again, await stateOf(store, 'bob'), await store.isPending(ids[0])], ['duplicate', 'once', false]);
    for (const id of [ids[1], ids[1], 'unknown']) await store.acknowledge(id);
    t.match(await store.pending('account', undefined, 9), { length: 1, 0: { args: 'once' } });
    await store.acknowledge(first.ids[0]);
    const later = await store.commit(commitOf('cat', '', { record: undefined, sent: [message('c')] }));
    t.equal(new Set([...ids, ...first.ids, ...later.ids]).size, 4, 'an id is not used again');
    t.equal(await store.isPending('unknown'), false);
  });

  test("pending messages come by the sender's kind, in the order of their commits", async (t, store) => {
    const commits = Array.from({ length: 60 }, (_, n) =>
      commitOf(`k${60 - n}`, '', { kind: n % 3 ? 'a' : 'b', sent: [message(`${n}.0`), message(`${n}.1`)] }),
    );
    const results = await Promise.all(commits.map((commit) => store.commit(commit)));
    const expected = commits
      .flatMap(({ kind, key, sent }, n) =>
        sent.map((one, i) => ({ id: results[n].ids[i], from: { kind, key }, ...one })),
      )
      .filter(({ from }) => from.kind === 'a');
    t.strictSame(await allPages((last) => store.pending('a', last?.id, 7)), expected);
    await store.acknowledge(expected[4].id);
    t.strictSame(await store.pending('a', expected[4].id, 2), expected.slice(5, 7), 'also after one that is gone');
    t.strictSame(await store.pending('account', undefined, 9), []);
  });

  test('wake-ups come by time and then by key', async (t, store) => {
    const due = [
      ['z', -5],
      ['y', 0],
      ['a', 20],
      ['b', 20],
      ['c', 20],
      ['', 100],
    ].map(([key, wakeAt]) => ({ key, wakeAt }));
    for (const { key, wakeAt } of due.toReversed())
      await store.commit(commitOf(key, '', { record: record('', { wakeAt }) }));
    await store.commit(commitOf('never', ''));
    t.strictSame(await allPages((last) => store.wakeUps('account', last, 3)), due);
    t.strictSame(await store.wakeUps('account', { wakeAt: 20 }, 9), due.slice(5));
    t.strictSame(await store.wakeUps('account', { wakeAt: 20, key: '' }, 2), due.slice(2, 4));
    t.strictSame(await store.wakeUps('other', undefined, 9), []);
  });

  test('any text comes back the same, and stays distinct', async (t, store) => {
    const commits = ODD.flatMap((text) => {
      const parts = {
        record: record(text, { reminders: text }),
        sent: [{ to: actor(text, text), method: text, args: text }],
      };
      return [commitOf(text, '', parts), commitOf('key', '', { ...parts, kind: text })];
    });
    const results = await Promise.all(commits.map((commit) => store.commit(commit)));
    const loaded = await Promise.all(commits.map((commit) => store.load(commit)));
    t.strictSame(
      loaded,
      commits.map(({ record }, n) => ({ ...record, revision: results[n].revision })),
    );
    const sent = commits.map(({ kind, key, sent }, n) => ({ id: results[n].ids[0], from: { kind, key }, ...sent[0] }));
    t.strictSame(
      await store.pending('account', undefined, Infinity),
      sent.filter((_, n) => n % 2 === 0),
    );

    const sorted = ODD.toSorted();
    t.strictSame(await allPages((last) => store.keys('account', '', last, 5)), sorted);
    t.strictSame(
      await Promise.all(ODD.map((prefix) => allPages((last) => store.keys('account', prefix, last, 9)))),
      ODD.map((prefix) => sorted.filter((key) => key.startsWith(prefix))),
      'a prefix is plain text',
    );
    t.strictSame(await store.keys('account', 'a', 'A', 1), ['a']);
    t.strictSame(await store.keys('account', 'a', 'b', 1), []);
  });

  test('keys and wake-ups follow thousands of changes', async (t, store) => {
    const wakeAt = fc.option(fc.nat(40), { nil: undefined });
    const changes = fc.sample(fc.tuple(fc.noBias(fc.nat(2500)), fc.nat(4), wakeAt), { numRuns: 8000, seed: 1 });
    const model = new Map();
    for (let at = 0; at < changes.length; at += 500) {
      const round = new Map(changes.slice(at, at + 500).map(([n, ...change]) => [`k${n}`, change]));
      const change = async ([key, [keep, wakeAt]]) => {
        const parts = { revision: model.get(key)?.revision ?? 0, record: keep ? record('', { wakeAt }) : null };
        const { revision } = await store.commit(commitOf(key, '', parts));
        if (keep) model.set(key, { revision, wakeAt });
        else model.delete(key);
      };
      await Promise.all([...round].map(change));
    }
    const keys = [...model.keys()].sort();
    const due = keys
      .map((key) => ({ key, wakeAt: model.get(key).wakeAt }))
      .filter(({ wakeAt }) => wakeAt !== undefined);
    t.strictSame(await allPages((last) => store.keys('account', '', last, 300)), keys);
    t.strictSame(
      await allPages((last) => store.wakeUps('account', last, 300)),
      due.sort((a, b) => a.wakeAt - b.wakeAt),
    );
  });
}
