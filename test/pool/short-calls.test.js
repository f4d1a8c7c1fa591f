// A member that answers quickly is sent calls ahead. Each test has many bursts, so that one is likely to meet that.
import { test } from 'tap';
import { Agent } from 'threadtroupe';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const [BURSTS, BEFORE, AFTER] = [12, 1000, 60];

class Counter extends Agent {
  count(id) {
    Atomics.add(this.runs, id, 1);
  }

  /** Blocks until the gate has reached that value. */
  hold(value) {
    for (let seen; (seen = Atomics.load(this.gate, 0)) < value;) Atomics.wait(this.gate, 0, seen);
  }

  /** Makes the member stall in a turn that answers nobody. */
  holdLater(value) {
    this.job((agent) => agent.hold(value));
  }

  crash() {
    process.exit(1);
  }
}

async function countingPool(t, options, serverOptions) {
  const { ns } = await realServer(t, serverOptions);
  const [runs, gate] = [BEFORE + AFTER, 1].map((length) => new Int32Array(new SharedArrayBuffer(4 * length)));
  const pool = await ns.runPool('pool', { base: Counter, size: 2, attributes: { runs, gate }, ...options });
  const count = (from, length, via = () => pool) => Array.from({ length }, (_, at) => via(at).count(from + at));
  const open = (value) => (Atomics.store(gate, 0, value), Atomics.notify(gate, 0));
  return { pool, runs, count, open };
}

test('short calls run once each, and none waits behind a slow one', async (t) => {
  const { pool, runs, count, open } = await countingPool(t);
  for (let burst = 1; burst <= BURSTS; burst++) {
    const [before, slow, after] = [count(0, BEFORE), pool.hold(burst), count(BEFORE, AFTER)];
    await Promise.all([...before, ...after]);
    open(burst);
    await slow;
  }
  t.strictSame(new Set(runs), new Set([BURSTS]));
});

test('calls that are aborted behind a slow one do not hold up the rest', async (t) => {
  const { pool, runs, count, open } = await countingPool(t);
  for (let burst = 1; burst <= BURSTS; burst++) {
    const controller = new AbortController();
    const abortable = pool.with({ signal: controller.signal });
    const [before, slow] = [count(0, BEFORE), pool.hold(burst)];
    const after = count(BEFORE, AFTER, (at) => (at % 2 ? pool : abortable));
    const settled = Promise.allSettled(after);
    await before.at(-1);
    controller.abort();
    await Promise.all([...before, settled]);
    open(burst);
    await slow;
  }
  t.strictSame(new Set(runs.filter((_, id) => id < BEFORE || id % 2)), new Set([BURSTS]));
});

test('a crash among short calls fails only the call that crashed', async (t) => {
  const { pool, runs, count } = await countingPool(t, { restart: { max: 100, backoff: 0 } });
  for (let burst = 1; burst <= 4; burst++) {
    const [before, crash, after] = [count(0, BEFORE), pool.crash(), count(BEFORE, AFTER)];
    await Promise.all([t.rejects(crash, { code: 'AGENT_DIED' }), ...before, ...after]);
  }
  t.strictSame(new Set(runs), new Set([4]));
});

test('the calls that a crashed member had not started keep their place', async (t) => {
  const { pool, count } = await countingPool(t, { size: 1, restart: { max: 100, backoff: 0 } });
  for (let burst = 1; burst <= 4; burst++) {
    const [before, crash, after, order] = [count(0, BEFORE), pool.crash(), count(BEFORE, AFTER), []];
    await Promise.all([t.rejects(crash), ...before, ...after.map((call, at) => call.then(() => order.push(at)))]);
    t.strictSame(order, [...after.keys()]);
  }
});

test('waiting calls do not count against limits.openRequests', async (t) => {
  const { runs, count } = await countingPool(t, {}, { limits: { openRequests: 8 } });
  for (let burst = 1; burst <= 3; burst++) await Promise.all(count(0, BEFORE + AFTER));
  t.strictSame(new Set(runs), new Set([3]));
});

test('a large keyed call gets the room of calls that are taken back', async (t) => {
  const { pool, count, open } = await countingPool(t, { key: (_method, args) => args[2] });
  const large = new Uint8Array(9 * 2 ** 20);
  for (let burst = 1; burst <= 4; burst++) {
    const [first, second] = [2 * burst - 1, 2 * burst];
    const slow = pool.hold(first);
    const [before, stall, after] = [count(0, BEFORE), pool.holdLater(second), count(BEFORE, AFTER)];
    await stall;
    const keyed = [0, 1, 2, 3].map((key) => pool.count(0, large, key));
    await t.rejects(pool.with({ timeout: 50 }).hold(Infinity), { code: 'TIMEOUT' }, 'both members are held');
    open(first);
    await slow;
    open(second);
    await t.resolves(Promise.all([...before, ...after, ...keyed]));
  }
});

test('a long queue of keyed calls is not searched at each answer for calls to take back', async (t) => {
  const { pool, runs, count, open } = await countingPool(t, { key: (_method, args) => args[1] });
  const keyed = [pool.hold(1, 'key'), ...Array.from({ length: 3000 }, () => pool.count(BEFORE, 'key'))];
  const iterate = Set.prototype[Symbol.iterator];
  t.teardown(() => void (Set.prototype[Symbol.iterator] = iterate));
  let searches = 0;
  Set.prototype[Symbol.iterator] = function () {
    if (this.size > 1000) searches++;
    return iterate.call(this);
  };
  for (let burst = 1; burst <= 4; burst++) await Promise.all(count(0, BEFORE));
  open(1);
  await Promise.all(keyed);
  t.strictSame([runs[BEFORE], searches], [3000, 0]);
});

test('a shutdown lets all short calls finish', async (t) => {
  const { pool, runs, count } = await countingPool(t);
  await Promise.all(count(0, BEFORE + AFTER));
  await Promise.all([...count(0, BEFORE + AFTER), pool.shutdown()]);
  t.strictSame(new Set(runs), new Set([2]));
});

test('a call that has been running since the sequence numbers were half a round back is not taken back', async (t) => {
  const { ns } = await realServer(t);
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const pool = await ns.runPool('pool', { base: Counter, size: 1, attributes: { gate } });
  const running = pool.hold(1);
  const requests = () =>
    [...ns.constructor.implOf(ns).host.runtime.endpoints.values()].flatMap(({ connections }) =>
      connections.flatMap((connection) => connection.openRequests()),
    );
  const request = await eventually(() => requests().find(({ taken }) => taken));
  // By then its number looks like that of a frame which still waits, so the ring must not be asked.
  request.connection.link.writer.takeBack = () => true;
  t.equal(request.takeBack(), false);
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  await running;
});
