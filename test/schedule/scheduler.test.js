import t from 'tap';
import { realClock } from '../../build/lib/schedule/clock.js';
import { MAX_TIMERS } from '../../build/lib/schedule/scheduler.js';
import { HOUR, refusal, rig, START } from './rig.js';

const idle = () => {};

t.test('a one-shot timer has ended when its action starts, so the action can reuse its id', async (t) => {
  const { scheduler, agent, advance, ids, changes } = rig();
  const seen = [];
  agent.again = (...args) => {
    seen.push([args, ids(), changes.length]);
    if (seen.length === 1) scheduler.after(10, 'again', { alias: 'a' });
  };
  scheduler.after('1s', 'again', { alias: 'a', args: [1, 2] });
  await advance(999);
  t.same(seen, []);
  await advance(100);
  t.strictSame(seen, [
    [[1, 2], [], 1],
    [[], [], 2],
  ]);
});

t.test('every kind is listed with its next time, and replaced by its id', async (t) => {
  const { scheduler, changes } = rig();
  scheduler.after(1, idle, { alias: 't2' });
  scheduler.each(20, idle, { immediate: false });
  scheduler.at(START + 30, idle);
  scheduler.cron('@hourly', idle, { timeZone: 'UTC' });
  scheduler.job(idle);
  scheduler.watch({ call: idle });
  scheduler.after('40d', idle, { alias: 't2' });
  t.same(
    scheduler.listTimers().map(({ id, kind, next }) => `${id} ${kind} ${next - START}`),
    ['t1 each 20', 't3 at 30', 't4 cron 3600000', 't5 job 0', 't6 watch 60000', 't2 after 3456000000'],
  );
  scheduler.stopAllTimers('cron');
  t.same(changes, ['t2', 't4']);
  scheduler.stopAllTimers();
  t.same(scheduler.listTimers(), []);
});

t.test('stopping prevents a run that is already queued', async (t) => {
  const { scheduler, clock, deadlines, advance, recorder } = rig();
  const action = recorder();
  const ids = [
    scheduler.after(1, action),
    scheduler.each(1, action),
    scheduler.at(0, action),
    scheduler.cron('* * * * * *', action),
    scheduler.job(action),
    scheduler.watch({ call: action, interval: 1 }),
  ];
  clock.set(1000);
  deadlines.poll();
  t.ok(ids.every((id) => scheduler.stopTimer(id)));
  t.notOk(ids.some((id) => scheduler.stopTimer(id)));
  await advance(5000);
  t.same([action.times, deadlines.next()], [[], undefined]);
});

t.test('a refused call leaves the pending timer of that id alone', async (t) => {
  const { scheduler, advance, recorder } = rig();
  const action = recorder();
  const alias = scheduler.after(10, action, { alias: 'kept' });
  for (const [call, message] of [
    [() => scheduler.after(-1, idle, { alias }), "Agent 'Alice': after: delay must be"],
    [() => scheduler.after(1, 'missing', { alias }), 'after: action'],
    [() => scheduler.after(1, idle, { alias, args: 1 }), 'args must be an array'],
    [() => scheduler.each('soon', idle, { alias }), "not 'soon'"],
    [() => scheduler.each(1, idle, { alias, now: true }), "unknown option 'now'"],
    [() => scheduler.at('03/04/2027', idle, { alias }), "not '03/04/2027'"],
    [() => scheduler.cron('* * *', idle, { alias }), "cannot use '* * *'"],
    [() => scheduler.cron('@daily', idle, { alias, timeZone: 'Nowhere' }), "not 'Nowhere'"],
    [() => scheduler.cron('@daily', idle, { alias, missed: 'all' }), 'missed must be'],
    [() => scheduler.cron('@daily', idle, { singleton: true }), 'singleton needs an alias'],
    [() => scheduler.job(idle, { alias, priority: 'high' }), 'priority must be'],
    [() => scheduler.watch({ alias }), 'watch: call'],
    [() => scheduler.watch({ alias, call: idle, times: 0 }), 'times must be'],
    [() => scheduler.stopTimer(), 'id must be'],
    [() => scheduler.stopAllTimers('kept'), 'kind must be'],
  ]) {
    t.throws(call, refusal(message), message);
  }
  await advance(100);
  t.same(action.times, [10]);
});

t.test('jobs are queued at their priority, and a synchronous action makes no promise', async (t) => {
  const { scheduler, host } = rig();
  const queued = [];
  host.enqueue = (job, priority) => queued.push({ job, priority });
  scheduler.job(() => 1, { priority: 'idle' });
  scheduler.each(5, () => 2);
  scheduler.watch({ func: () => 0, cmp: () => true, call: () => 3, interval: 0 });
  t.same(
    queued.map(({ job, priority }) => [job.source, priority, job.run()]),
    [
      ["job 't1'", 'idle', 1],
      ["each timer 't2'", 'standard', 2],
      ["watch 't3'", 'standard', 3],
    ],
  );
});

t.test('each keeps to its grid, whatever its runs take', async (t) => {
  for (const [lengths, expected] of [
    [
      [30, 30, 30],
      [0, 100, 200, 300, 400, 500, 600],
    ],
    [[350], [0, 400, 500, 600]],
    [
      [201, 201],
      [0, 201, 402, 500, 600],
    ],
  ]) {
    const { scheduler, advance, recorder, sleep, errors, changes } = rig();
    const action = recorder();
    scheduler.each(100, async () => {
      await sleep(lengths[action() - 1] ?? 0);
      throw new Error('failed');
    });
    await advance(600);
    t.same(action.times, expected);
    t.same([errors.length, changes], [expected.length, []]);
  }
});

t.test('a stall gives each one late tick, and a fractional period loses none', async (t) => {
  const { scheduler, clock, advance, recorder } = rig();
  const [stalled, fine] = [recorder(), recorder()];
  scheduler.each(100, stalled, { immediate: false });
  clock.set(410);
  await advance(100);
  t.same(stalled.times, [410, 500]);
  scheduler.each(0.1, fine);
  await advance(99.95);
  t.equal(fine.times.length, 1000);
});

t.test('each(0) ticks once per step of virtual time', async (t) => {
  const { scheduler, advance, recorder } = rig();
  const action = recorder();
  scheduler.each(0, action);
  scheduler.after(40, idle);
  await advance(HOUR);
  t.same(action.times, [0, 40, HOUR]);
});

t.test('each(0) on the real clock lets the event loop turn between ticks', async (t) => {
  const { scheduler, deadlines } = rig({ clock: realClock });
  let ticks = 0;
  let ticksAtImmediate;
  await new Promise((resolve) =>
    scheduler.each(0, () => {
      if (++ticks === 10) setImmediate(() => (ticksAtImmediate = ticks));
      if (ticks === 20_000) resolve(scheduler.close());
    }),
  );
  deadlines.clear();
  t.equal(ticksAtImmediate, 10);
});

t.test('alarms and cron follow a jump of the wall clock; delays do not', async (t) => {
  const { scheduler, advance, setWall, recorder } = rig();
  const [delay, alarm, once, skip] = Array.from({ length: 4 }, () => recorder());
  scheduler.after(HOUR, delay);
  scheduler.at(START + HOUR, alarm);
  scheduler.cron('@hourly', once, { timeZone: 'UTC' });
  scheduler.cron('@hourly', skip, { timeZone: 'UTC', missed: 'skip' });
  await setWall(START + 3.5 * HOUR);
  await advance(HOUR);
  t.same([delay.times, alarm.times, once.times, skip.times], [[HOUR], [0], [0, HOUR / 2], [HOUR / 2]]);
});

t.test('a job that skips missed slots still runs one that is barely late', async (t) => {
  const { scheduler, clock, setWall, recorder } = rig();
  const action = recorder(() => clock.wall() - START);
  scheduler.cron('@hourly', action, { timeZone: 'UTC', missed: 'skip' });
  for (const time of [HOUR + 2000, 2 * HOUR + 6000, 5 * HOUR]) await setWall(START + time);
  t.same(action.times, [HOUR + 2000, 5 * HOUR]);
});

t.test('no slot runs twice when the wall clock steps back', async (t) => {
  const { scheduler, clock, advance, setWall, recorder } = rig();
  const action = recorder(() => clock.wall() - START);
  scheduler.cron('* * * * *', action);
  await advance(60_000);
  await setWall(START + 58_000);
  await advance(62_000);
  t.same(action.times, [60_000, 120_000]);
});

t.test('a cron run that outlasts its gap and throws is followed by no burst', async (t) => {
  for (const [missed, expected] of [
    ['once', [1000, 4500, 5000]],
    ['skip', [1000, 5000]],
  ]) {
    const { scheduler, advance, recorder, sleep, errors } = rig({ concurrency: 4 });
    const action = recorder();
    const slowAtFirst = async () => {
      if (action() > 1) return;
      await sleep(3500);
      throw new Error('failed');
    };
    scheduler.cron('* * * * * *', slowAtFirst, { alias: 'c', missed });
    await advance(5000);
    t.same([action.times, errors], [expected, ["cron timer 'c': failed"]]);
  }
});

t.test('a singleton runs only the slots that it wins', async (t) => {
  const claims = [];
  const claim = async (id, slot) => {
    if (claims.push(`${id} ${slot - START}`) === 2) throw new Error('no cluster');
    return claims.length === 3;
  };
  const { scheduler, advance, recorder, errors } = rig({ claim });
  const [single, plain] = [recorder(), recorder()];
  scheduler.cron('* * * * * *', single, { alias: 's', singleton: true });
  scheduler.cron('* * * * * *', plain);
  await advance(3000);
  t.same(claims, ['s 1000', 's 2000', 's 3000']);
  t.same([single.times, plain.times, errors], [[3000], [1000, 2000, 3000], ["cron timer 's': no cluster"]]);
});

t.test('after close nothing runs, not even a timer started later', async (t) => {
  const { scheduler, advance, recorder, ids, changes } = rig();
  const action = recorder();
  scheduler.each(1, action);
  scheduler.close();
  t.equal(scheduler.job(action), 't2');
  scheduler.watch({ call: action, func: action });
  await advance(HOUR);
  t.same([action.times, ids(), changes], [[], [], []]);
});

t.test('restored timers keep their times, and repeat no run made since they were saved', async (t) => {
  const first = rig();
  const runs = [];
  const note = (_agent, label) => runs.push(`${label} ${first.clock.monotonic()}`);
  const saved = [
    first.scheduler.after(1200, note, { args: ['overdue'] }),
    first.scheduler.after(1700, note, { args: ['after'] }),
    first.scheduler.at(START + 1800, note, { args: ['at'] }),
    first.scheduler.each(1100, note, { args: ['each'] }),
    first.scheduler.cron('* * * * * *', note, { args: ['cron'] }),
  ].map((id) => first.scheduler.save(id));
  await first.advance(1100);
  first.scheduler.close();
  t.same(runs.splice(0), ['each 0', 'cron 1000', 'each 1100']);
  t.equal(first.scheduler.save('t1'), undefined);

  first.clock.set(1250);
  const second = rig({ clock: first.clock });
  for (const { action, ...data } of saved) second.scheduler.restore({ action, ...structuredClone(data) });
  t.equal(second.scheduler.job(idle), 't6', 'a new id is none of the restored ones');
  await second.advance(1000);
  t.same(runs, ['overdue 1250', 'after 1700', 'at 1800', 'cron 2000', 'each 2200']);
});

t.test('pending timers are bounded, though one can still be replaced at the bound', async (t) => {
  const { scheduler, host } = rig();
  host.enqueue = idle;
  host.resolve = () => idle;
  for (let count = 0; count < MAX_TIMERS; count++) scheduler.job(idle);
  t.throws(() => scheduler.after(1, idle), { code: 'LIMIT' });
  t.equal(scheduler.job(idle, { alias: 't1' }), 't1');
});
