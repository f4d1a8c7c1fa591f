import { test } from 'tap';
import { Agent, transfer } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { realServer, virtualServer } from '../support/name-server.js';

class Worker extends Agent {
  seen = [];

  note(value) {
    this.seen.push(value);
    return this.name;
  }

  /** Sets cell 1, and blocks until cell 0 is set. */
  hold(gate, thenCrash) {
    Atomics.store(gate, 1, 1);
    Atomics.wait(gate, 0, 0);
    if (thenCrash) process.exit(1);
    return this.name;
  }

  fail() {
    throw Object.assign(new RangeError('too far'), { code: 'E_FAR' });
  }

  crash() {
    process.exit(1);
  }

  size(buffer) {
    return buffer.byteLength;
  }
}

const newGate = () => new Int32Array(new SharedArrayBuffer(8));
const entered = (gate) => waitFor(() => Atomics.load(gate, 1));

function open(gate) {
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
}

async function poolFor(t, options, server = realServer) {
  const { ns, seen } = await server(t);
  return { ns, seen, pool: await ns.runPool('pool', { base: Worker, size: 2, ...options }) };
}

test('calls are spread over the members, and all reaches each', async (t) => {
  const { ns, pool } = await poolFor(t, { attributes: { colour: 'red' } });
  t.same((await ns.agents()).sort(), ['pool-1', 'pool-2']);
  const names = await Promise.all(Array.from({ length: 50 }, (_, n) => pool.note(n)));
  t.same([...new Set(names)].sort(), ['pool-1', 'pool-2']);
  t.equal((await pool.all.seen).flat().length, 50);
  t.same(await pool.all.note('each'), ['pool-1', 'pool-2']);
  t.equal(await pool.colour, 'red');
  t.equal(await pool.executeFunction((a, b) => a * b, 6, 7), 42);
  t.match(await rejection(pool.fail()), { name: 'RangeError', code: 'E_FAR' });
  t.match(await rejection(pool.missing()), { code: 'NOT_FOUND' });
  await pool.oneway.note('cast');
  t.ok(await waitFor(async () => (await pool.all.seen).flat().includes('cast')));
});

test('no call waits behind a slow one while a member is free', async (t) => {
  const { pool } = await poolFor(t);
  const gate = newGate();
  const slow = pool.hold(gate);
  const quick = new Set(await Promise.all(Array.from({ length: 20 }, (_, n) => pool.note(n))));
  open(gate);
  t.equal(quick.size, 1);
  t.notOk(quick.has(await slow));
});

test('calls with one key go to one member, in order', async (t) => {
  const { pool } = await poolFor(t, { size: 3, key: (_method, [{ user }]) => user });
  const calls = Array.from({ length: 120 }, (_, n) => ({ user: `user ${n % 12}`, n }));
  await Promise.all(calls.map((call) => pool.note(call)));
  const lists = await pool.all.seen;
  t.ok(lists.filter((list) => list.length > 0).length > 1, 'keys are spread');
  for (const list of lists) {
    const users = new Set(list.map(({ user }) => user));
    t.same(
      list,
      calls.filter(({ user }) => users.has(user)),
    );
  }
  t.match(await rejection(pool.note({ user: {} })), { code: 'INVALID_ARGUMENT', message: /key must return/ });
});

test('a waiting call is a copy, and the queue is bounded', async (t) => {
  const { pool } = await poolFor(t, { size: 1, maxQueue: 2 });
  const gate = newGate();
  const value = { n: 1 };
  const buffer = new ArrayBuffer(16);
  const calls = [pool.hold(gate), pool.note(value), pool.with({ transfer: [buffer] }).size(buffer)];
  value.n = 2;
  t.equal(buffer.byteLength, 0);
  t.match(await rejection(pool.note('too many')), { code: 'QUEUE_FULL', message: /maxQueue/ });
  open(gate);
  t.same(await Promise.all(calls), ['pool-1', 'pool-1', 16]);
  t.same(await pool.seen, [{ n: 1 }]);
});

test('a call that times out or is aborted while it waits never runs, and frees its place', async (t) => {
  const { pool } = await poolFor(t, { size: 1, maxQueue: 1 });
  const gate = newGate();
  const held = pool.hold(gate);
  t.match(await rejection(pool.with({ timeout: 10 }).note('late')), { code: 'TIMEOUT', message: /a free member/ });
  const abort = new AbortController();
  const aborted = rejection(pool.with({ signal: abort.signal }).note('aborted'));
  abort.abort('enough');
  t.equal(await aborted, 'enough');
  const last = pool.note('last');
  open(gate);
  await Promise.all([held, last]);
  t.same(await pool.seen, ['last']);
});

test('a member whose call timed out gets no other until it is free', async (t) => {
  const { pool } = await poolFor(t);
  const [gate, abort] = [newGate(), new AbortController()];
  const held = rejection(pool.with({ signal: abort.signal }).hold(gate));
  await entered(gate);
  abort.abort();
  await held;
  t.equal(new Set(await Promise.all([1, 2, 3, 4].map((n) => pool.note(n)))).size, 1);
  open(gate);
});

test('a crash fails only the call in progress, and the member comes back', async (t) => {
  const { pool, seen } = await poolFor(t);
  const crash = rejection(pool.crash());
  const rest = Array.from({ length: 200 }, (_, n) => pool.note(n));
  t.match(await crash, { code: 'AGENT_DIED' });
  t.equal((await Promise.all(rest)).length, 200);
  t.same(await pool.all.note('again'), ['pool-1', 'pool-2']);
  t.equal(seen.restart.length, 1);
});

test('a call sent to a member that dies before starting it goes to another, without waiting for the restart', async (t) => {
  const { ns, pool, seen } = await poolFor(t, {}, virtualServer);
  const gate = newGate();
  // Through its own proxy, so the pool takes the member for free.
  const held = rejection((await ns.proxy('pool-1')).hold(gate, true));
  await entered(gate);
  const calls = [pool.note('a'), pool.note('b')];
  open(gate);
  await held;
  t.same(await Promise.all(calls), ['pool-2', 'pool-2']);
  t.same(seen.restart, []);
  await ns.advance('1s');
  t.same(
    (await pool.all.seen).map((list) => list.sort()),
    [[], ['a', 'b']],
  );
});

test('the keys of a member that has ended for good move to another', async (t) => {
  const { pool } = await poolFor(t, { restart: false, key: () => 'same' });
  const gate = newGate();
  const first = await pool.note(0);
  const held = rejection(pool.hold(gate, true));
  const behind = [pool.note(1), pool.note(2)];
  open(gate);
  await held;
  t.notOk((await Promise.all(behind)).includes(first));
  t.same(await pool.all.seen, [[1, 2]]);
});

test('when the last member ends, waiting and later calls fail', async (t) => {
  const { ns, pool } = await poolFor(t, { size: 1 });
  const calls = [pool.hold(newGate()), pool.note(1)].map(rejection);
  await pool.kill();
  for (const call of [...calls, rejection(pool.note(2)), rejection(pool.all.ping())]) {
    t.match(await call, { code: 'AGENT_DIED' });
  }
  t.same(await pool.exited, { agent: 'pool', reason: 'killed' });
  t.ok(await ns.runAgent('pool'), 'the name is free');
});

for (const whose of ['pool', 'ns']) {
  test(`the shutdown of the ${whose} lets waiting calls finish`, async (t) => {
    const parts = await poolFor(t);
    const calls = Array.from({ length: 300 }, (_, n) => parts.pool.note(n));
    await parts[whose].shutdown({ timeout: '60s' });
    t.equal((await Promise.all(calls)).length, 300);
    t.match(await rejection(parts.pool.note('late')), { code: 'AGENT_DIED' });
  });
}

test('bad input is refused, and a failed start leaves nothing', async (t) => {
  const { ns, pool } = await poolFor(t, { size: 1 });
  for (const options of [undefined, {}, { size: 0 }, { size: 1, key: 'id' }, { size: 1, sise: 2 }]) {
    t.match(await rejection(ns.runPool('other', options)), { code: 'INVALID_ARGUMENT' });
  }
  t.match(await rejection(ns.runPool('pool', { size: 1 })), { code: 'NAME_TAKEN' });
  t.match(await rejection(ns.runAgent('pool')), { code: 'NAME_TAKEN' });
  t.match(await rejection(pool.note(pool)), { code: 'UNSERIALIZABLE' });
  t.match(await rejection(pool.note(transfer)), { code: 'UNSERIALIZABLE' });
  class Picky extends Agent {
    onInit() {
      if (this.name.endsWith('2')) throw new Error('not this one');
    }
  }
  t.match(await rejection(ns.runPool('other', { base: Picky, size: 2 })), { code: 'START_FAILED' });
  t.same(await ns.agents(), ['pool-1']);
});
