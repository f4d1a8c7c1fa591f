import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import t from 'tap';
import { realClock } from '../../build/lib/time/clock.js';
import { VirtualClock } from '../../build/lib/time/virtual-clock.js';
import { START } from '../support/scheduling.js';

/** What `body(modules, data)` returns in a new thread. */
async function inThread(body, workerData) {
  const load = (file) => `import('${new URL(`../../build/lib/time/${file}`, import.meta.url)}')`;
  const source = `Promise.all([import('node:worker_threads'), ${load('clock.js')}, ${load('virtual-clock.js')}]).then(
    ([{ parentPort, workerData }, ...all]) => parentPort.postMessage((${body})(Object.assign({}, ...all), workerData)))`;
  const [result] = await once(new Worker(source, { eval: true, workerData }), 'message');
  return result;
}

t.test('monotonic time has one origin in all threads', async (t) => {
  const before = realClock.monotonic();
  const there = await inThread(({ realClock }) => realClock.monotonic());
  t.ok(before < there && there < realClock.monotonic());
});

t.test('the real clock never wakes early, even for more than a timeout can hold', async (t) => {
  process.once('warning', (warning) => t.fail(warning.message));
  const cancel = realClock.wakeAt(realClock.monotonic() + 2 ** 31 + 5, () => t.fail('woke weeks early'));
  realClock.wakeAt(realClock.monotonic() + 1, () => t.fail('woke though cancelled'))();
  for (const delay of [-1, 0, 0.1, 0.9, 1, 1.2, 2.5, 10]) {
    const deadline = realClock.monotonic() + delay;
    const woke = await new Promise((resolve) => realClock.wakeAt(deadline, () => resolve(realClock.monotonic())));
    t.ok(woke >= deadline, `${delay} ms`);
  }
  cancel();
});

t.test('virtual clocks over the same memory agree, and wake only for the past', async (t) => {
  const shared = VirtualClock.allocate(START);
  const [mover, reader] = [new VirtualClock(shared), new VirtualClock(shared)];
  mover.set(1500.5);
  mover.set(3);
  t.same([reader.monotonic(), reader.wall()], [1500.5, START + 1500]);
  mover.setWall(7);
  t.same([reader.monotonic(), reader.wall()], [1500.5, 7]);

  const woken = [];
  reader.wakeAt(1500, () => woken.push('past'));
  reader.wakeAt(1501, () => woken.push('future'));
  t.same(woken, []);
  await new Promise((resolve) => reader.wakeAt(1500.5, resolve));
  await sleep(5);
  t.same(woken, ['past']);
});

t.test('a thread that follows a clock has ordinary Dates at its time', async (t) => {
  const seen = await inThread(({ VirtualClock, followClock, realClock }, shared) => {
    const clock = new VirtualClock(shared);
    const old = new Date(0);
    followClock(clock);
    clock.set(5000);
    class Stamp extends Date {}
    return {
      times: [Date.now(), +new Date(), Date.parse(Date()), +new Stamp(), +structuredClone(new Date())],
      given: [+new Date(7), +new Date(undefined), Date.UTC(1970, 0, 2)],
      kinds: [old, new Date(), structuredClone(old), new Stamp()].map((date) => date instanceof Date),
      identity: [new Stamp() instanceof Stamp, old.constructor === Date, Object.getPrototypeOf(old) === Date.prototype],
      real: realClock.wall(),
    };
  }, VirtualClock.allocate(START));
  t.same(seen.times, Array(5).fill(START + 5000));
  t.same(seen.given.map(String), ['7', 'NaN', '86400000']);
  t.same([...seen.kinds, ...seen.identity], Array(7).fill(true));
  t.ok(Math.abs(seen.real - Date.now()) < 60_000, 'the real clock stays real');
});
