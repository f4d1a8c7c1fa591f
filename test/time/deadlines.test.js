import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { realClock } from '../../build/lib/time/clock.js';
import { Deadlines } from '../../build/lib/time/deadlines.js';
import { HOUR, START, virtualClock } from '../support/scheduling.js';

/** Deadlines on a virtual clock that lists the wakes asked of it. */
function observed() {
  const clock = virtualClock();
  const wakes = [];
  clock.wakeAt = (time, wake) => {
    const entry = { time, wake, live: true };
    wakes.push(entry);
    return () => (entry.live = false);
  };
  return { clock, wakes, deadlines: new Deadlines(clock), live: () => wakes.filter(({ live }) => live) };
}

t.test('any mix of adding, cancelling and moving time fires as a sorted list would', async (t) => {
  const kinds = fc.constantFrom('after', 'after', 'after', 'atWall', 'cancel', 'move');
  const steps = fc.array(fc.tuple(kinds, fc.nat(60)), { maxLength: 300, size: 'max' });
  const property = fc.property(steps, (steps) => {
    const { clock, deadlines, live } = observed();
    const added = [];
    const fired = [];
    for (const [kind, n] of steps) {
      if (kind === 'cancel') {
        const item = added.at(-1 - n);
        item?.deadline.cancel();
        if (item) item.pending = false;
      } else if (kind === 'move') {
        clock.set(clock.monotonic() + (n % 8));
        deadlines.poll();
        const due = added.filter(({ pending, time }) => pending && time <= clock.monotonic());
        for (const item of due) item.pending = false;
        assert.deepEqual(
          fired.splice(0),
          due.sort((a, b) => a.time - b.time).map(({ id }) => id),
        );
      } else {
        const id = added.length;
        const deadline = deadlines[kind](kind === 'after' ? n : clock.wall() + n, () => fired.push(id));
        added.push({ id, deadline, time: clock.monotonic() + n, pending: true });
      }
      const next = Math.min(...added.filter(({ pending }) => pending).map(({ time }) => time));
      assert.equal(deadlines.next() ?? Infinity, next);
      assert.ok(live().length <= 1 && (live()[0]?.time ?? Infinity) <= next, 'one timer, never late');
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 11, numRuns: 200 }));
});

t.test('timeouts that are cancelled share one timer, which then goes away', async (t) => {
  const { clock, deadlines, wakes, live } = observed();
  for (let now = 0; now < 1000; now++) {
    clock.set(now);
    deadlines.after(30_000, () => t.fail('cancelled')).cancel();
  }
  t.equal(wakes.length, 1);
  clock.set(30_000);
  wakes[0].wake();
  t.same(live(), []);
});

t.test('a wall deadline is checked each second, but reported at its own time', async (t) => {
  const { clock, deadlines, live } = observed();
  const fired = [];
  deadlines.atWall(START + HOUR, () => fired.push('alarm'));
  deadlines.after(2 * HOUR, () => fired.push('delay'));
  t.same([live()[0].time, deadlines.next()], [1000, HOUR]);
  clock.set(1000);
  clock.setWall(START + 8 * HOUR);
  live()[0].wake();
  t.same(fired, ['alarm']);
  t.equal(live()[0].time, 2 * HOUR);
});

t.test('a deadline added while firing waits for the next poll', async (t) => {
  const { deadlines } = observed();
  let count = 0;
  const again = () => ++count < 10 && deadlines.after(0, again);
  deadlines.after(0, again);
  deadlines.poll();
  t.equal(count, 1);
});

t.test('a callback that throws loses no other deadline', async (t) => {
  const { deadlines, live } = observed();
  let fired = false;
  deadlines.after(0, () => assert.fail('broken'));
  deadlines.after(0, () => (fired = true));
  t.throws(() => deadlines.poll(), /broken/);
  live()[0].wake();
  t.ok(fired);
});

t.test('clear releases the timer, and old handles do no harm', async (t) => {
  const { deadlines, live } = observed();
  const old = deadlines.after(5, () => {});
  deadlines.atWall(START + 5, () => {});
  deadlines.clear();
  deadlines.after(Infinity, () => {});
  t.same([live(), deadlines.next()], [[], undefined]);
  deadlines.after(9, () => {});
  old.cancel();
  t.equal(deadlines.next(), 9);
});

t.test('in real time, a jump of the wall clock is noticed without a poll', async (t) => {
  let jump = 0;
  const deadlines = new Deadlines({ ...realClock, wall: () => Date.now() + jump });
  const alarm = new Promise((resolve) => deadlines.atWall(Date.now() + HOUR, () => resolve(jump)));
  deadlines.after(5, () => (jump = HOUR));
  t.equal(await alarm, HOUR);
});
