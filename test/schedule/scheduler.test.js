// What cannot be arranged through an agent: stalls, a cluster's claims, and the scheduler's side of a restart.
import t from 'tap';
import { MAX_TIMERS } from '../../build/lib/schedule/scheduler.js';
import { realClock } from '../../build/lib/time/clock.js';
import { HOUR, schedulerHarness, START } from '../support/scheduling.js';

const idle = () => {};

t.test('jobs are queued at their priority, and a synchronous action makes no promise', async (t) => {
  const { scheduler, host } = schedulerHarness();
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

t.test('a stall gives each one late tick, and a fractional period loses none', async (t) => {
  const { scheduler, clock, advance, timedAction } = schedulerHarness();
  const [stalled, fine] = [timedAction(), timedAction()];
  scheduler.each(100, stalled, { immediate: false });
  clock.set(410);
  await advance(100);
  t.same(stalled.times, [410, 500]);
  scheduler.each(0.1, fine);
  await advance(99.95);
  t.equal(fine.times.length, 1000);
});

t.test('each(0) on the real clock lets the event loop turn between ticks', async (t) => {
  const { scheduler, deadlines } = schedulerHarness({ clock: realClock });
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

t.test('a singleton runs only the slots that it wins', async (t) => {
  const claims = [];
  const claim = async (id, slot) => {
    if (claims.push(`${id} ${slot - START}`) === 2) throw new Error('no cluster');
    return claims.length === 3;
  };
  const { scheduler, advance, timedAction, errors } = schedulerHarness({ claim });
  const [single, plain] = [timedAction(), timedAction()];
  scheduler.cron('* * * * * *', single, { alias: 's', singleton: true });
  scheduler.cron('* * * * * *', plain);
  await advance(3000);
  t.same(claims, ['s 1000', 's 2000', 's 3000']);
  t.same([single.times, plain.times, errors], [[3000], [1000, 2000, 3000], ["cron timer 's': no cluster"]]);
});

t.test('after close nothing runs, not even a timer started later', async (t) => {
  const { scheduler, advance, timedAction, ids, changes } = schedulerHarness();
  const action = timedAction();
  scheduler.each(1, action);
  scheduler.close();
  t.equal(scheduler.job(action), 't2');
  scheduler.watch({ call: action, func: action });
  await advance(HOUR);
  t.same([action.times, ids(), changes], [[], [], []]);
});

t.test('restored timers keep their times, and repeat no run made since they were saved', async (t) => {
  const first = schedulerHarness();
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
  const second = schedulerHarness({ clock: first.clock });
  for (const { action, ...data } of saved) second.scheduler.restore({ action, ...structuredClone(data) });
  t.equal(second.scheduler.job(idle), 't6', 'a new id is none of the restored ones');
  await second.advance(1000);
  t.same(runs, ['overdue 1250', 'after 1700', 'at 1800', 'cron 2000', 'each 2200']);
});

t.test('pending timers are bounded, though one can still be replaced at the bound', async (t) => {
  const { scheduler, host } = schedulerHarness();
  host.enqueue = idle;
  host.resolve = () => idle;
  for (let count = 0; count < MAX_TIMERS; count++) scheduler.job(idle);
  t.throws(() => scheduler.after(1, idle), { code: 'LIMIT' });
  t.equal(scheduler.job(idle, { alias: 't1' }), 't1');
});

t.test('with several turns at once, checks wait for a slow baseline', async (t) => {
  const { scheduler, advance, timedAction, sleep } = schedulerHarness({ concurrency: 2 });
  const call = timedAction();
  let reads = 0;
  scheduler.watch({ func: () => (reads++ === 0 ? sleep(35) : 'new'), call, interval: 10 });
  await advance(100);
  t.same(call.times, [35]);
});
