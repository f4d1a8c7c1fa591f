import t from 'tap';
import { stream } from 'threadtroupe';
import { LongCalls } from '../fixtures/long-calls.js';
import { range } from '../support/data.js';
import { assertRejects, invalidArgument, rejection } from '../support/errors.js';
import { collectGarbage } from '../support/garbage.js';
import { realServer, virtualServer, waitForLog } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
const run = (name, options) => ns.runAgent(name, { base: LongCalls, ...options });
const [agent, pool] = await Promise.all([run('agent'), ns.runPool('pool', { base: LongCalls, size: 1 })]);
const service = ns.service('agent');
const DONE = { value: undefined, done: true };

async function collect(items, into = []) {
  for await (const item of items) into.push(item);
  return into;
}

const closed = (target) => eventually(async () => (await target.takeEvents()).includes('closed'));

for (const [kind, target] of Object.entries({ proxy: agent, pool, 'service client': service })) {
  t.test(`a ${kind} streams every item in order, at any high-water mark`, async (t) => {
    for (const highWaterMark of [1, 3, undefined, 10_000]) {
      const length = highWaterMark === 10_000 ? 30_000 : 200;
      t.equal((await collect(stream(target, { highWaterMark }).count(length))).join(), range(length).join());
    }
    t.strictSame(await collect(stream(target).count(0)), []);
    await target.takeEvents();
  });

  t.test(`through a ${kind}, others are served while the consumer waits, and break runs finally`, async (t) => {
    for await (const item of stream(target).count()) {
      t.strictSame([item, await target.takeEvents()], [0, []]);
      break;
    }
    t.strictSame(await target.takeEvents(), ['closed'], 'before the next call');
  });

  t.test(`through a ${kind}, an abort rejects at once, and runs finally`, async (t) => {
    const controller = new AbortController();
    const items = stream(target, { signal: controller.signal }).count();
    await items.next();
    controller.abort('stop');
    t.equal(await rejection(items.next()), 'stop');
    t.strictSame([await items.next(), await target.takeEvents()], [DONE, ['closed']]);
    t.equal(await rejection(stream(target, { signal: controller.signal }).count().next()), 'stop');
    t.strictSame(await target.takeEvents(), [], 'one that was aborted before never runs');
  });
}

t.test('the producer is at most highWaterMark items ahead', async (t) => {
  const items = stream(agent, { highWaterMark: 6 }).count();
  await eventually(async () => (await agent.produced) === 6);
  for (let consumed = 1; consumed <= 20; consumed++) {
    await items.next();
    await agent.whoAmI();
    t.ok((await agent.produced) <= consumed + 6);
  }
  await items.return();
  await closed(agent);
});

t.test('a producer with much credit still waits for a consumer that does not read', async (t) => {
  const [consumer, gate] = [await run('blocked'), new Int32Array(new SharedArrayBuffer(4))];
  const sum = consumer.sumAfterBlocking(agent, 100_000, gate);
  await eventually(async () => (await agent.produced) >= 4000);
  for (let calls = 0; calls < 100; calls++) await agent.whoAmI();
  t.ok((await agent.produced) < 5000);
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  t.equal(await sum, 4_999_950_000);
  await closed(agent);
});

t.test('a Node stream that fails rejects next(), and does not crash its agent if nobody reads it', async (t) => {
  t.equal((await rejection(stream(agent).file('/no/such/file').next())).code, 'ENOENT');
  const unread = stream(agent).file('/no/such/file', 100);
  await eventually(async () => (await agent.events).includes('began'));
  await unread.return();
  await eventually(async () => (await agent.events).filter((event) => event === 'closed').length === 2);
  await agent.takeEvents();
});

t.test('a stream fails when its producer restarts, and is closed when its consumer does', async (t) => {
  const phoenix = await run('phoenix', { restart: true });
  await assertRejects(t, collect(stream(phoenix).exitAfter(40)), 'AGENT_DIED');
  t.strictSame(await collect(stream(phoenix).count(40)), range(40));
  await phoenix.openAndKeep(agent);
  await rejection(phoenix.executeFunction(() => process.exit(1)));
  await closed(agent);
  t.equal(await phoenix.sum(agent, 100), 4950);
  await closed(agent);
});

t.test('a method may return any iterable or stream, also later', async (t) => {
  for (const kind of ['array', 'set', 'promises', 'node', 'web', 'suspended']) {
    t.strictSame(await collect(stream(agent).items(kind, range(100))), range(100), kind);
  }
  const shipped = stream(agent.unsafe).executeFunction(function* () {
    yield undefined;
    yield null;
  });
  t.strictSame(await collect(shipped), [undefined, null]);
});

t.test('a silent stream or event source holds no turn, times out for each item, and is closed', async (t) => {
  const { ns } = await virtualServer(t);
  const quiet = await ns.runAgent('quiet', { base: LongCalls });
  async function failure(items) {
    t.equal(String((await items.next()).value), 'first');
    t.equal(await quiet.whoAmI(), 'quiet');
    const next = rejection(items.next());
    await ns.advance(500);
    await closed(quiet);
    return next;
  }
  for (const kind of ['node', 'web', 'events']) {
    t.match(await failure(stream(quiet, { timeout: 500 }).silent(kind)), {
      code: 'TIMEOUT',
      message: /silent.*500 ms/,
    });
  }
  const client = ns.service('quiet', { timeout: 500 });
  t.equal((await failure(stream(client).silent('web'))).code, 'CLIENT_REQUEST_TIMEOUT');
});

t.test('the timeout does not count while the consumer is slow', async (t) => {
  const { ns } = await virtualServer(t);
  const items = stream(await ns.runAgent('slow', { base: LongCalls }), { timeout: '1s' }).count(40);
  await items.next();
  await ns.advance('1h');
  t.equal((await collect(items)).length, 39);
});

t.test('transfer() moves each item', async (t) => {
  const items = await collect(stream(agent).buffers(3));
  t.strictSame(
    items.map((bytes) => [bytes.length, bytes[0]]),
    range(3).map((item) => [1024, item]),
  );
  t.strictSame(await agent.takeEvents(), [0, 0, 0]);
});

t.test("a throw, or the producer's death, rejects after the items that were sent", async (t) => {
  const got = [];
  t.has(await rejection(collect(stream(agent).failAfter(5), got)), { name: 'RangeError', code: 'E_DRY' });
  t.strictSame(got.splice(0), range(5));
  t.equal((await rejection(collect(stream(service).failAfter(1)))).code, 'SERVER_APPLICATION_ERROR');
  const doomed = await run('doomed');
  const items = stream(doomed).exitAfter(5);
  await doomed.exited;
  await assertRejects(t, collect(items, got), 'AGENT_DIED');
  t.strictSame(got, range(5));
  seen.agentError.length = 0;
});

t.test('an item that cannot be sent fails the stream and runs finally; a throw there is reported', async (t) => {
  const failing = (self, item) =>
    (function* () {
      try {
        for (;;) yield item ?? { f() {} };
      } finally {
        self.events.push('closed');
        if (item) self.raise(undefined, 'in finally');
      }
    })();
  await assertRejects(t, stream(agent).executeAsMethod(failing).next(), 'UNSERIALIZABLE', '.f');
  t.strictSame(await agent.takeEvents(), ['closed']);
  for await (const item of stream(agent).executeAsMethod(failing, 1)) if (item) break;
  await closed(agent);
  await eventually(() => seen.agentError.length > 0);
  t.match(seen.agentError.splice(0), [{ error: { message: 'in finally' } }]);
});

t.test('a signal among the arguments ends the stream, and a break aborts that signal', async (t) => {
  const controller = new AbortController();
  for await (const tick of stream(agent).ticks(60_000, { signal: controller.signal })) if (tick === 0) break;
  t.strictSame(await agent.takeEvents(), ['closed']);
  const items = stream(pool).ticks(60_000, { signal: controller.signal });
  await items.next();
  controller.abort('mine');
  t.equal(await rejection(items.next()), 'mine');
  t.strictSame([await pool.takeEvents(), seen.agentError], [['closed'], []]);
});

t.test("an agent consumes, and its death or its dropping the iterator runs the producer's finally", async (t) => {
  const consumer = await run('consumer');
  t.equal(await consumer.sum(agent, 1000), 499_500);
  await closed(agent);
  await assertRejects(t, consumer.sum(consumer, 1), 'DEADLOCK');
  await consumer.openAndKeep(agent);
  await consumer.kill();
  await closed(agent);
  await stream(agent).count().next();
  await eventually(async () => (collectGarbage(), (await agent.takeEvents()).includes('closed')));
});

t.test('calls of next() that overlap get the items in order', async (t) => {
  const items = stream(agent, { highWaterMark: 2 }).count(5);
  const results = await Promise.all(range(7).map(() => items.next()));
  t.strictSame(results, [...range(5).map((value) => ({ value, done: false })), DONE, DONE]);
  await closed(agent);
});

t.test('streams that are left open, read without end, or stuck do not hold up a shutdown', async (t) => {
  const ending = await run('ending');
  const [left, endless] = [stream(ending).ticks(1), rejection(collect(stream(ending).ticks(1)))];
  await left.next();
  await ending.shutdown({ timeout: 60_000 });
  t.equal((await ending.exited).reason, 'shutdown');
  await assertRejects(t, collect(left), 'STOPPED', 'ticks()');
  t.equal((await endless).code, 'STOPPED');
  await waitForLog(seen, /ticks closed/, 4);

  const other = await realServer(t);
  const [idle, stuck] = await Promise.all(
    ['idle', 'stuck'].map((name) => other.ns.runAgent(name, { base: LongCalls })),
  );
  const open = [stream(idle).count(), stream(idle).silent('node'), stream(stuck).ticks(600_000)];
  await Promise.all(open.map((items) => items.next()));
  await other.ns.shutdown({ timeout: 60_000 });
  t.strictSame(
    other.seen.exit.map(({ reason }) => reason),
    ['shutdown', 'shutdown'],
  );
  for (const items of open) await assertRejects(t, collect(items), 'STOPPED');
});

t.test('open streams count against limits.openRequests, on both sides', async (t) => {
  const limited = await run('limited', { limits: { openRequests: 2 } });
  const open = [stream(limited).count(), stream(limited).count()];
  await assertRejects(t, stream(limited).count().next(), 'LIMIT', 'openRequests');
  await open.pop().return();
  t.strictSame(await collect(stream(limited).count(2)), [0, 1]);
  await open.pop().return();
  await limited.executeAsMethod(async (self, other) => {
    await self.openAndKeep(other);
    self.first = self.kept;
    await self.openAndKeep(other);
  }, agent);
  await assertRejects(t, limited.sum(agent, 1), 'LIMIT', 'openRequests');
  await limited.kill();
});

t.test('mistakes are named', async (t) => {
  for (const target of [undefined, {}, agent.oneway, pool.all])
    t.throws(() => stream(target), invalidArgument('proxy'));
  t.throws(() => stream(agent, { highWaterMark: 0 }), invalidArgument('highWaterMark'));
  await assertRejects(
    t,
    stream(agent)
      .executeFunction(() => 7)
      .next(),
    'INVALID_ARGUMENT',
    'a number',
  );
  await assertRejects(t, stream(agent).missing().next(), 'NOT_FOUND', 'missing');
  t.equal((await rejection(stream(service).ticks().next())).code, 'SERVER_METHOD_UNAVAILABLE');
  t.equal(await agent.count(), 0, 'without stream, a generator gives its first yield');
  await eventually(() => seen.agentError.length > 0);
  t.match(seen.agentError[0].error.message, /stream\(\)/);
});
