import t from 'tap';
import { ServiceFailure } from 'threadtroupe';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { hold, runRecorder, sharedRecorders, waitForHolds } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

const { ns, seen, settle, a, b, c } = await sharedRecorders(t, ['a', 'b', 'c']);

/** Lets `a` ask the replier, under the alias `'ask'`. */
async function serve(handler, replier = b, options = {}) {
  return a.connect(await replier.bind('REP', { alias: 'answer', handler, ...options }), { alias: 'ask' });
}

/** Keeps each request open, for `answer`. */
const suspend = (self) => self.received[self.received.push(self.suspendResponse()) - 1];
const answer = (index, value) => b.executeAsMethod((self, at, given) => self.received[at].resolve(given), index, value);

t.test("the handler's result is the reply, even if it is nothing", async (t) => {
  await serve((_self, message) => (message ? `x${message}` : undefined));
  t.strictSame([await a.sendRecv('ask', 'Hello'), await a.sendRecv('ask', '')], ['xHello', undefined]);
});

t.test('a requester may bind, and deals to its repliers in rotation', async (t) => {
  const address = await a.bind('REQ', { alias: 'ask' });
  for (const replier of [b, c]) await replier.connect(address, { handler: (self) => self.name });
  t.strictSame(await Promise.all(range(4).map(() => a.sendRecv('ask', 0))), ['b', 'c', 'b', 'c']);
});

t.test('many requests of many requesters may be open, and each gets its own reply', async (t) => {
  const address = await b.bind('REP', { handler: 'echo' });
  const askAll = async (self, to) => {
    await self.connect(to, { alias: 'ask' });
    const replies = await Promise.all(Array.from({ length: 3000 }, (_, at) => self.sendRecv('ask', self.name + at)));
    return replies.every((reply, at) => reply === self.name + at);
  };
  t.strictSame(await Promise.all([a, c].map((each) => each.executeAsMethod(askAll, address))), [true, true]);
});

t.test('a replier whose replies had to wait for room takes up its requests again', async (t) => {
  await ns.host.connect(await b.bind('REP', { handler: 'echo', highWaterMark: 2 }), { alias: 'ask' });
  const replies = await Promise.all(range(20_000).map((number) => ns.host.sendRecv('ask', number)));
  t.equal(
    replies.findIndex((reply, index) => reply !== index),
    -1,
  );
});

t.test('recv gives replies in the order of the sends, however they were answered', async (t) => {
  await serve(suspend);
  const early = a.recv('ask');
  for (const number of range(3)) await a.send('ask', number);
  const apart = a.sendRecv('ask', 3);
  await settle();
  for (const index of [3, 2, 1, 0]) await answer(index, `reply ${index}`);
  t.strictSame(
    [await early, await a.recv('ask'), await a.recv('ask'), await apart],
    range(4).map((n) => `reply ${n}`),
  );
});

t.test('a failed request keeps its place among the replies, and one that was never sent has none', async (t) => {
  await serve((_self, text) => JSON.parse(text));
  await a.executeAsMethod((self) => Promise.allSettled(['1', '{', Symbol(), '3'].map((m) => self.send('ask', m))));
  t.equal(await a.recv('ask'), 1);
  t.match(await rejection(a.recv('ask')), { code: 'SERVER_APPLICATION_ERROR' });
  t.equal(await a.recv('ask'), 3);
});

const EARLY = {
  *sync(self, message) {
    yield message;
    while (Atomics.load(self.flags, 0) === 0);
    self.record(`rest of ${message}`);
  },
  async *async(self, message) {
    yield await message;
    while (Atomics.load(self.flags, 0) === 0) await new Promise(setImmediate);
    self.record(`rest of ${message}`);
  },
};

for (const [kind, handler] of Object.entries(EARLY)) {
  t.test(`a generator (${kind}) replies at its yield, and finishes before the next turn`, async (t) => {
    const flags = new Int32Array(new SharedArrayBuffer(4));
    await b.setAttr({ flags });
    await serve(handler);
    t.equal(await a.sendRecv('ask', 'first'), 'first');
    const next = b.record('next turn');
    Atomics.store(flags, 0, 1);
    await next;
    t.strictSame(await b.take(), ['rest of first', 'next turn']);
  });
}

t.test('a generator that never yields replies with its result; a second yield or late throw is reported', async (t) => {
  await serve(function* (_self, message) {
    if (message === 'never') return 'returned';
    yield 'first';
    if (message === 'twice') yield 'second';
    throw new Error('too late');
  });
  const replies = await Promise.all(['never', 'twice', 'throws'].map((message) => a.sendRecv('ask', message)));
  await settle();
  t.strictSame(replies, ['returned', 'first', 'first']);
  t.match(seen.agentError, [{ error: { message: /yielded again/ } }, { error: { message: 'too late' } }]);
});

t.test('a throw reaches the requester as a ServiceFailure, with the error as its cause', async (t) => {
  await serve(() => Promise.reject(Object.assign(new RangeError('too far'), { limit: 7 })));
  const failure = await rejection(a.sendRecv('ask', 1));
  t.type(failure, ServiceFailure);
  t.match(failure, { code: 'SERVER_APPLICATION_ERROR', origin: 'netsvc', description: /too far/, details: /too far/ });
  t.type(failure.cause, RangeError);
  t.equal(failure.cause.limit, 7);
});

t.test('abortResponse gives exactly its failure, and is no error of the agent', async (t) => {
  await serve((self, sql) => self.abortResponse(1, 'Bad query', 'db', { sql }));
  const failure = await rejection(a.sendRecv('ask', 'DROP'));
  t.type(failure, ServiceFailure);
  t.has(failure, { code: 1, description: 'Bad query', origin: 'db', details: { sql: 'DROP' } });
  await settle();
  t.strictSame(seen.agentError, []);
});

t.test('sendRecv and recv time out after 30 s, and a late reply answers no newer request', async (t) => {
  await serve(suspend);
  await a.send('ask', 0);
  const calls = [a.recv('ask'), a.sendRecv('ask', 1)];
  const settled = trackSettled(Promise.race(calls));
  await ns.advance(29_999, LONG_TIMEOUT);
  t.notOk(settled());
  const failures = calls.map((call) => assertRejects(t, call, 'TIMEOUT', "'a' waited 30000 ms for 'b'"));
  await ns.advance(1, LONG_TIMEOUT);
  await Promise.all(failures);

  await a.send('ask', 2);
  const newer = [a.recv('ask'), a.sendRecv('ask', 3)];
  await settle();
  for (const index of range(4)) await answer(index, index);
  t.strictSame(await Promise.all(newer), [2, 3]);
});

t.test('a recv with no send times out, and takes no later reply', async (t) => {
  await serve('echo');
  const lonely = assertRejects(t, a.recv('ask', { timeout: '1s' }), 'TIMEOUT', 'nothing was sent');
  await ns.advance('1s', LONG_TIMEOUT);
  await lonely;
  await a.send('ask', 1);
  t.equal(await a.recv('ask'), 1);
});

t.test('a request that timed out in the queue never runs', async (t) => {
  await serve('work');
  await b.connect(await c.bind('REP', { handler: (self) => self.suspendResponse() }), { alias: 'mute' });
  await b.oneway.executeAsMethod((self) => self.sendRecv('mute', 0, { timeout: '2s' }).catch(() => {}));
  await settle();
  const failure = assertRejects(t, a.sendRecv('ask', 'late', { timeout: '1s' }), 'TIMEOUT');
  await ns.advance('2s', LONG_TIMEOUT);
  await failure;
  await a.sendRecv('ask', 'in time');
  t.strictSame(await b.take(), ['in time']);
});

t.test('a signal ends a request with its reason, and a queued one never runs', async (t) => {
  const address = await b.bind('REP', { handler: 'work' });
  for (const requester of [ns.host, a]) {
    await requester.connect(address, { alias: 'ask' });
    const abort = new AbortController();
    const { signal } = abort;
    await requester.send('ask', 'slow');
    const calls = [requester.recv('ask', { signal }), requester.sendRecv('ask', 'queued', { signal })].map(rejection);
    await waitForHolds(b);
    await a.echo('both calls have begun');
    abort.abort('enough');
    t.strictSame(await Promise.all(calls), ['enough', 'enough']);
    t.equal(await rejection(requester.sendRecv('ask', 'afterwards', { signal })), 'enough');
    // A queued call finds the abort done, where `ping` could overtake it.
    await a.echo('both calls are aborted');
    await b.unsafe.release();
    t.equal(await requester.sendRecv('ask', 'next'), 'next');
    t.strictSame(await b.take(), ['slow', 'next']);
  }
});

t.test('when the replier dies, open requests fail at once, and later ones find nobody', async (t) => {
  const doomed = await runRecorder(ns, 'doomed');
  await serve('work', doomed);
  const failures = ['slow', 'queued'].map((message) =>
    assertRejects(t, a.sendRecv('ask', message), 'AGENT_DIED', 'doomed'),
  );
  await waitForHolds(doomed);
  await a.echo('both requests have left');
  await doomed.kill();
  await Promise.all(failures);
  await assertRejects(t, a.sendRecv('ask', 1), 'NO_RESPONDER', "'a'", "'ask'");
});

t.test('a request that waits fails when the replier dies, also after later ones were dropped', async (t) => {
  const doomed = await runRecorder(ns, 'doomed');
  const address = await doomed.bind('REP', { handler: 'echo', highWaterMark: 1, overflow: 'dropNewest' });
  await ns.host.connect(address, { alias: 'ask' });
  await hold(doomed);
  const waiting = assertRejects(t, ns.host.sendRecv('ask', 'waits'), 'AGENT_DIED', 'doomed');
  await assertRejects(t, ns.host.sendRecv('ask', 'dropped'), 'QUEUE_FULL');
  await doomed.kill();
  await waiting;
});

t.test('a request to a closed or absent replier fails at once, until one binds there', async (t) => {
  await serve('echo', b, { addr: 'replies' });
  const release = await hold(b);
  const queued = assertRejects(t, a.sendRecv('ask', 1), 'NO_RESPONDER', "'b'");
  await a.echo('the request has left');
  await b.unsafe.close('answer');
  await queued;
  await release();
  await assertRejects(t, a.sendRecv('ask', 2), 'NO_RESPONDER');
  await assertRejects(t, a.send('ask', 3), 'NO_RESPONDER');
  await assertRejects(t, a.sendRecv(await a.bind('REQ'), 4), 'NO_RESPONDER');
  await c.bind('REP', { addr: 'replies', handler: 'echo' });
  t.equal(await a.sendRecv('ask', 5), 5);
});

t.test('a request or reply that is too large or cannot be carried fails alone', async (t) => {
  const small = await runRecorder(ns, 'small', { limits: { messageBytes: 2000 } });
  await serve((_self, size) => (size < 0 ? { f() {} } : 'x'.repeat(size)), small);
  await assertRejects(t, a.sendRecv('ask', 3000), 'TOO_LARGE', '2000');
  await assertRejects(t, a.sendRecv('ask', -1), 'UNSERIALIZABLE', 'result.f');
  t.equal(await a.sendRecv('ask', 3), 'xxx');

  await small.connect(await b.bind('REP', { handler: 'echo' }), { alias: 'out' });
  const ask = (size) => small.executeAsMethod((self, length) => self.sendRecv('out', Buffer.alloc(length, 'x')), size);
  t.match((await assertRejects(t, ask(3000), 'TOO_LARGE', '2000')).message, /30\d\d/);
  t.equal(String(await ask(3)), 'xxx');
  await small.shutdown();
});

t.test('bad options of a request are refused by name', async (t) => {
  await serve('record');
  await assertRejects(t, a.sendRecv('ask', 1, { timeot: 1 }), 'INVALID_ARGUMENT', 'timeot');
  await assertRejects(t, a.sendRecv('ask', 1, { signal: 'stop' }), 'INVALID_ARGUMENT', 'signal');
  await assertRejects(t, a.recv('ask', { timeout: -5 }), 'INVALID_ARGUMENT', 'timeout');
  await assertRejects(t, a.send('ask', 1, { handler: 'record' }), 'INVALID_ARGUMENT', 'handler');
  await assertRejects(t, b.send('answer', 1), 'INVALID_ARGUMENT', "REP 'answer'");
  t.strictSame(await b.take(), []);
});

t.test('failures that nobody can fetch any more do not count against limits.openRequests', async (t) => {
  const { ns } = await realServer(t, { limits: { openRequests: 1000 } });
  for (const round of range(2)) {
    const doomed = await runRecorder(ns, `doomed-${round}`);
    await ns.host.connect(await doomed.bind('REP', { handler: 'echo' }), { alias: 'ask' });
    await hold(doomed);
    await t.resolves(Promise.all(range(900).map((number) => ns.host.send('ask', number))));
    const first = rejection(ns.host.recv('ask'));
    const killed = doomed.kill();
    // So many fail over several turns of the event loop, and the close comes between two of them.
    await first;
    await Promise.all([ns.host.close('ask'), killed]);
  }
});
