import t from 'tap';
import { TurnTimes } from '../../build/lib/link/turn-times.js';
import { newGate, Worker } from '../fixtures/watched.js';
import { crashAndRecover, RESTART_AT_ONCE } from '../support/crashes.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const timedTurns = (ns) => Number(/_turn_duration_seconds_count\S+ (\d+)/.exec(ns.metrics())[1]);

t.test('quantiles are within 7% at every scale, and times out of range are counted', async (t) => {
  t.strictSame(new TurnTimes().summary(), { p50: 0, p99: 0, max: 0 });
  for (const unit of [0.0001, 0.013, 1, 777]) {
    const times = new TurnTimes();
    for (let step = 1; step <= 1000; step++) times.record(step * unit, 1);
    const { p50, p99, max } = times.summary();
    t.ok(Math.abs(p50 / (500 * unit) - 1) < 0.07 && Math.abs(p99 / (990 * unit) - 1) < 0.07, `${p50}, ${p99}`);
    t.equal(max, 1000 * unit);
  }
  const times = new TurnTimes();
  times.record(1e12, 1);
  const earlier = times.copy();
  times.record(0, 2);
  times.record(3, 1);
  t.strictSame([times.countBelow(2), times.countBelow(4), times.countBelow(Infinity)], [2, 3, 4]);
  t.equal(times.since(earlier).summary().max, 3.25);
});

t.test('one slow turn in a stream of quick ones shows in max, and every turn is counted once', async (t) => {
  const { ns } = await realServer(t);
  const gate = newGate();
  const agent = await ns.runAgent('a', { base: Worker, attributes: { gate: gate.cell } });
  await ns.host.connect(await agent.bind('PULL', { handler: 'work', highWaterMark: 50_000 }), { alias: 'out' });
  const held = agent.block();
  await eventually(gate.reached);
  for (let index = 0; index < 30_000; index++) await ns.host.send('out', 0);
  const before = ns.stats().agents[0].turnTime.max;
  const slow = before * 2 + 200;
  for (let index = 0; index < 100; index++) await ns.host.send('out', index === 50 ? slow : 0);
  gate.open();
  await held;
  await eventually(() => ns.stats().agents[0].turns > 30_100 && timedTurns(ns) === ns.stats().agents[0].turns);
  const { p50, p99, max } = ns.stats().agents[0].turnTime;
  t.ok(max >= slow * 0.99, `max is ${max}`);
  t.ok(p50 > 0 && p50 <= p99 && p99 < slow / 2, 'the quick turns are not blamed for it');
});

t.test('a turn counts until its promise settles, also in progress, and the times outlast a restart', async (t) => {
  const { ns } = await realServer(t);
  const gate = newGate();
  const options = { base: Worker, attributes: { gate: gate.cell }, concurrency: 4, restart: RESTART_AT_ONCE };
  const agent = await ns.runAgent('a', options);
  const max = () => ns.stats().agents[0].turnTime.max;
  const long = max() + 100;
  const waiting = agent.wait();
  await agent.work(0);
  await eventually(() => max() > long);
  gate.open();
  await waiting;
  await crashAndRecover(agent);
  t.ok(max() > long);
  await eventually(() => ns.metrics().includes('current_turn_seconds{agent="a"} 0\n'));
});

t.test("heapUsed is the agent's own, and follows what its last turn kept", async (t) => {
  const { ns } = await realServer(t);
  const [hoarder] = [await ns.runAgent('hoarder'), await ns.runAgent('other')];
  const heaps = () => ns.stats().agents.map(({ heapUsed }) => heapUsed);
  await eventually(() => heaps().every((bytes) => bytes > 1e6));
  await hoarder.executeAsMethod((self) => void (self.kept = new Array(8e6).fill(0.5)));
  await eventually(() => heaps()[0] > 64e6);
  t.ok(heaps()[1] < 40e6);
});
