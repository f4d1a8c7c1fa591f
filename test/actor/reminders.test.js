import t from 'tap';
import { runProbes } from '../support/actors.js';
import { assertRejects } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';

const START = Date.parse('2027-03-01T00:00:00Z');
const [SECOND, HOUR] = [1000, 3_600_000];

async function setUp(t, options) {
  const parts = await runProbes(t, { server: virtualServer, serverOptions: { now: START }, ...options });
  const actor = parts.actors.get('a');
  const notes = async () => {
    const events = await parts.actors.get('a-reader').takeEvents();
    return events.flatMap((event) => {
      const [, item, time] = /^a (\S+) at (\d+)$/.exec(event) ?? [];
      return item ? [[item, time - START]] : [];
    });
  };
  return { ...parts, actor, notes, remind: (name, when) => actor.use('remind', name, when, 'note', name) };
}

t.test('reminders run after a delay, at a time, at a period and by cron', async (t) => {
  const { ns, actor, remind, notes } = await setUp(t);
  await remind('after', { after: '90m' });
  await remind('at', { at: '2027-03-01T02:30:00Z' });
  await remind('every', { every: '2h' });
  await remind('cron', { cron: '0 4 * * *', timeZone: 'Europe/Paris' });
  const next = Object.entries({ after: 1.5, at: 2.5, every: 2, cron: 3 });
  t.strictSame(
    await actor.use('reminders'),
    next.map(([name, hours]) => ({ name, next: new Date(START + hours * HOUR) })),
  );
  await ns.advance('4h');
  const runs = [
    ['after', 1.5],
    ['every', 2],
    ['at', 2.5],
    ['cron', 3],
    ['every', 4],
  ];
  t.strictSame(
    await notes(),
    runs.map(([name, hours]) => [name, hours * HOUR]),
  );
  t.strictSame(
    (await actor.use('reminders')).map(({ name }) => name),
    ['every', 'cron'],
  );
});

t.test('the same name replaces a reminder, and a cancelled one never runs, even if it is due', async (t) => {
  const { ns, actor, remind, notes } = await setUp(t);
  await remind('one', { after: '1s' });
  await remind('one', { after: '2s' });
  await actor.use('remind', 'first', { after: '3s' }, 'use', 'cancelReminder', 'second');
  await remind('second', { after: '3s' });
  await ns.advance('1m');
  t.strictSame(await notes(), [['one', 2 * SECOND]]);
  t.equal(await actor.use('cancelReminder', 'one'), false);
});

t.test('a reminder activates an actor that was deactivated, and erase deletes it', async (t) => {
  const { ns, actor, actors, remind, notes } = await setUp(t, { idleTimeout: '1s' });
  await remind('tick', { every: '1h' });
  await ns.advance('1m');
  t.equal(await actors.count(), 0);
  await ns.advance('1h');
  await actor.use('erase');
  await ns.advance('5h');
  t.strictSame([await notes(), await actor.use('reminders')], [[['tick', HOUR]], []]);
});

t.test("a reminder's throw goes to onError and agentError, and a repeating one goes on", async (t) => {
  const { ns, actor, seen } = await setUp(t);
  await actor.use('remind', 'bad', { every: '1s' }, 'fail', 'late');
  await ns.advance('2s');
  t.match(seen.agentError, { length: 2, 1: { agent: 'probe', key: 'a', source: 'reminder bad' } });
  t.strictSame((await actor.takeEvents()).at(-1), 'error in reminder bad: late');
});

t.test('the runs of a repeating reminder do not pile up behind a long turn', async (t) => {
  const { ns, actor, remind, notes } = await setUp(t);
  await remind('tick', { every: '1s' });
  const wait = ({ actors }) => actors.get('b').run(String(({ self }) => self.ctx.ns.service('sleeper').sleep()));
  const sleeper = await ns.runAgent('sleeper');
  await sleeper.setMethod({
    sleep(agent) {
      const response = agent.suspendResponse();
      agent.after(10_500, () => response.resolve());
      return response;
    },
  });
  await sleeper.exportMethod('sleep');
  const long = actor.run(String(wait));
  await ns.advance('12s');
  await long;
  t.strictSame(
    await notes(),
    [10_500, 11_000, 12_000].map((time) => ['tick', time]),
  );
});

t.test('a reminder that cannot work is refused when it is set, and the earlier one stays', async (t) => {
  const { actor, remind } = await setUp(t);
  await remind('r', { after: 1 });
  for (const when of [
    {},
    5,
    { after: 1, at: 1 },
    { every: 0 },
    { after: -1 },
    { cron: 'x' },
    { after: 1, timeZone: 'UTC' },
    { after: 1e300 },
  ]) {
    await assertRejects(t, remind('r', when), 'INVALID_ARGUMENT');
  }
  await assertRejects(t, remind('', { after: 1 }), 'INVALID_ARGUMENT', 'name');
  await assertRejects(t, actor.use('remind', 'r', { after: 1 }, 'onActivate'), 'NOT_FOUND', 'onActivate');
  const withFunction = String(({ self }) => self.ctx.remind('r', { after: 1 }, 'add', () => {}));
  await assertRejects(t, actor.run(withFunction), 'UNSERIALIZABLE', 'args[0]');
  t.equal((await actor.use('reminders')).length, 1);
  const many = ({ self }) => {
    for (let count = 0; count < 2000; count++) self.ctx.remind(`r${count}`, { after: 1 }, 'add');
  };
  await assertRejects(t, actor.run(String(many)), 'LIMIT', '1000');
});

t.test('settle waits for calls among actors', async (t) => {
  const { ns, actors } = await setUp(t);
  const fanOut = ({ actors }) => {
    for (let key = 0; key < 2000; key++) void actors.get(`k${key}`).oneway.addSlowly(1);
  };
  await actors.get('a').oneway.run(String(fanOut));
  await ns.settle();
  t.match(ns.stats().actors, [{ active: 2001, queued: 0, turns: 2001 }]);
});
