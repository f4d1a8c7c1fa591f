import t from 'tap';
import { range } from '../support/data.js';
import { runJournals } from '../support/durable.js';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';

const START = Date.parse('2027-01-01T00:00:00Z');
const [SECOND, HOUR, DAY] = [1000, 3_600_000, 86_400_000];

const at = (time) => ({ server: virtualServer, serverOptions: { now: START + time } });
const timesOf = async (actor) => (await actor.items()).map((time) => time - START);

t.test('reminders outlive the process, and load no actor before they are due', async (t) => {
  const first = await runJournals(t, at(0));
  await Promise.all(
    range(3000).map((key) => first.actors.get(`k${key}`).use('remind', 'r', { after: '2h' }, 'addTime')),
  );
  await first.actors.get('early').use('remind', 'r', { at: START + 90 * 60_000 }, 'addTime');
  const { ns, actors } = await first.restart(at(HOUR));
  await ns.settle();
  t.match(ns.stats().actors, [{ active: 0, turns: 0 }]);
  await ns.advance('30m');
  t.match(ns.stats().actors, [{ active: 1, turns: 1 }]);
  await ns.advance('1d', { timeout: 60_000 });
  t.match(ns.stats().actors, [{ active: 0, turns: 3001 }]);
  t.strictSame([await timesOf(actors.get('early')), await timesOf(actors.get('k2999'))], [[1.5 * HOUR], [2 * HOUR]]);
});

t.test('a reminder that was missed runs once at the next start, and then keeps its rhythm', async (t) => {
  const first = await runJournals(t, at(0));
  const times = { every: { every: '1h' }, cron: { cron: '0 * * * *', timeZone: 'UTC' }, once: { after: '1h' } };
  for (const [key, when] of Object.entries(times)) await first.actors.get(key).use('remind', 'r', when, 'addTime');
  const { ns, actors } = await first.restart(at(100.5 * HOUR));
  await ns.advance('1h');
  for (const key of ['every', 'cron']) t.strictSame(await timesOf(actors.get(key)), [100.5 * HOUR, 101 * HOUR]);
  t.strictSame(await timesOf(actors.get('once')), [100.5 * HOUR]);
});

t.test(
  'a reminder that throws is tried five times more, with back-off and across a restart, and then reported',
  async (t) => {
    const first = await runJournals(t, at(0));
    const failing = String(({ self, ctx }) => (ctx.logInfo('tried'), self.addAndFail(1)));
    await first.actors.get('a').use('remind', 'r', { every: '1h' }, 'run', failing);
    await first.ns.advance(HOUR + 3 * SECOND);
    const { ns, actors, seen } = await first.restart(at(HOUR + 3 * SECOND));
    await ns.advance('30m');
    const tries = [...first.seen.log, ...seen.log].map(({ time }) => (time - START - HOUR) / SECOND);
    t.strictSame(tries, [0, 1, 3, 7, 15, 31]);
    t.strictSame([first.seen.agentError, seen.agentError.map(({ source }) => source)], [[], ['reminder r']]);
    t.match(seen.deadLetter, { length: 1, 0: { reason: 'failed' } });
    t.strictSame(await actors.get('a').items(), []);
    t.strictSame(await actors.get('a').use('reminders'), [{ name: 'r', next: new Date(START + 2 * HOUR) }]);
  },
);

t.test('reminders outlast a crashed thread, a wall clock that goes back, and being replaced', async (t) => {
  const { ns, actors } = await runJournals(t, at(0));
  const actor = actors.get('a');
  await actor.use('remind', 'r', { after: '5h' }, 'addTime');
  await actor.use('remind', 'r', { after: '1h' }, 'addTime');
  await actor.use('remind', 'now', { after: 0 }, 'addTime');
  await ns.settle();
  await rejection(actor.crash());
  await ns.advance('6h');
  await ns.setWallClock(START);
  await actor.use('remind', 'r', { after: '2h' }, 'addTime');
  await ns.advance('6h');
  t.strictSame(await timesOf(actor), [0, HOUR, 2 * HOUR]);
});

t.test('a year of reminders runs each at its time', async (t) => {
  const { ns, actors } = await runJournals(t, at(0));
  await actors.get('daily').use('remind', 'r', { every: '1d' }, 'addTime');
  await actors.get('monthly').use('remind', 'r', { cron: '0 0 1 * *', timeZone: 'UTC' }, 'addTime');
  await ns.advance('365d', { timeout: 60_000 });
  t.strictSame(
    await timesOf(actors.get('daily')),
    range(365).map((day) => (day + 1) * DAY),
  );
  t.strictSame(
    await timesOf(actors.get('monthly')),
    range(12).map((month) => Date.UTC(2027, month + 1) - START),
  );
});

for (const durable of [true, false]) {
  t.test(`a reminder that onActivate sets again still runs when it wakes its actor: durable ${durable}`, async (t) => {
    const atStart = String(({ self, ctx }) => {
      const times = { every: { every: '1h' }, cron: { cron: '0 * * * *', timeZone: 'UTC' }, after: { after: '1h' } };
      if (self.key === 'cancelled' && ctx.cancelReminder('r')) return;
      ctx.remind('r', times[self.key] ?? times.every, 'use', 'logInfo', 'ran');
    });
    const serverOptions = { now: START, store: 'memory' };
    const options = { server: virtualServer, serverOptions, durable, idleTimeout: '2m', attributes: { atStart } };
    const { ns, actors, seen } = await runJournals(t, options);
    const keys = ['every', 'cron', 'after', 'cancelled'];
    for (const key of keys) await actors.get(key).items();
    await ns.advance('3h');
    const hoursOf = (key) => seen.log.flatMap((record) => (record.key === key ? (record.time - START) / HOUR : []));
    t.strictSame(keys.map(hoursOf), [[1, 2, 3], [1, 2, 3], [1], []]);
  });
}

t.test(
  'a reminder that onActivate sets again is reported after five retries, if its actor leaves between',
  async (t) => {
    const atStart = String(({ ctx }) => ctx.remind('r', { every: '1h' }, 'addAndFail', 'x'));
    const options = { server: virtualServer, serverOptions: { actorThreads: 1, store: 'memory' }, idleTimeout: 500 };
    const { ns, actors, seen } = await runJournals(t, { ...options, attributes: { atStart } });
    await actors.get('a').items();
    await ns.advance('61m');
    t.match([seen.deadLetter.length, ns.stats().actors[0].turns], [1, 7]);
  },
);

t.test('an onActivate that sets its reminder again and then fails or leaves is not woken without end', async (t) => {
  const atStart = String(({ self, ctx }) => {
    const wasSet = ctx.reminders().length > 0;
    ctx.remind('r', { every: '1h' }, 'use', 'logInfo', 'ran');
    if (self.key === 'leaves') ctx.deactivate();
    else if (wasSet) throw new Error('no start');
  });
  const options = { server: virtualServer, serverOptions: { actorThreads: 1 }, durable: false, idleTimeout: '2m' };
  const { ns, actors, seen } = await runJournals(t, { ...options, attributes: { atStart } });
  for (const key of ['fails', 'leaves']) await actors.get(key).items();
  await ns.advance('2h');
  const runs = seen.log.filter(({ message }) => message === 'ran');
  t.strictSame([seen.agentError.length, seen.deadLetter.length, runs.length], [2, 2, 2]);
});
