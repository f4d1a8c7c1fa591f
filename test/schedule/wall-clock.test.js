import t from 'tap';
import { HOUR, START } from '../support/scheduling.js';
import { TimerAgent, sharedTimerAgent } from './timer-agent.js';

// A zone that no job below names, with a clock change of its own.
process.env.TZ = 'Australia/Lord_Howe';

const { ns, agent, reset, notesAfter, errors } = await sharedTimerAgent(t);

/** When the job runs in the `time` after `from`, as UTC text. */
async function runsOf(spec, options, from, time) {
  await reset();
  await ns.setWallClock(from);
  await agent.cron(spec, (agent) => agent.notes.push(new Date().toISOString().slice(5, 16)), options);
  return notesAfter(time);
}

t.test('a cron job runs at each match until it is stopped', async (t) => {
  const runs = await runsOf('30 4 1,15 * Fri', { alias: 'c', timeZone: 'UTC' }, START, '16d');
  t.same(runs, ['01-01T04:30', '01-03T04:30', '01-10T04:30', '01-15T04:30']);
  await agent.stopTimer('c');
  t.same(await notesAfter('30d'), runs);
});

t.test("a job keeps to the zone that it names through clock changes, and otherwise to the process's", async (t) => {
  const newYork = { timeZone: 'America/New_York' };
  for (const [spec, options, from, time, expected] of [
    ['30 2 * * *', newYork, '2025-03-08T00:00Z', '3d', ['03-08T07:30', '03-09T07:00', '03-10T06:30']],
    ['30 1 * * *', newYork, '2025-11-02T00:00Z', '2d', ['11-02T05:30', '11-03T06:30']],
    ['30 * * * *', newYork, '2025-11-02T05:00Z', '2h', ['11-02T05:30', '11-02T06:30']],
    ['0 12 * * *', {}, '2025-04-05T00:00Z', '2d', ['04-05T01:00', '04-06T01:30']],
  ]) {
    t.same(await runsOf(spec, options, from, time), expected, spec);
  }
});

t.test("ISO text without an offset is in the process's zone", async (t) => {
  await agent.at('2025-01-01T12:00', 'note');
  t.same(await notesAfter('1d'), [`${HOUR}`]);
});

t.test('alarms and cron follow a jump of the wall clock; delays do not', async (t) => {
  const note = (agent, label) => agent.notes.push(`${label} ${(agent.now() - agent.start) / 3_600_000}`);
  await agent.after('1h', note, { args: ['after'] });
  await agent.each('1.5h', note, { args: ['each'], immediate: false });
  await agent.at(START + HOUR, note, { args: ['at'] });
  await agent.cron('0 2,4,6,10 * * *', note, { args: ['once'], timeZone: 'UTC' });
  await agent.cron('0 2,4,6,10 * * *', note, { args: ['skip'], timeZone: 'UTC', missed: 'skip' });
  await ns.setWallClock(START + 8 * HOUR);
  t.same(await agent.notes, ['at 8', 'once 8']);
  t.same((await notesAfter('2h')).slice(2).sort(), ['after 9', 'each 9.5', 'once 10', 'skip 10']);
});

t.test('a job that skips missed times still runs one that is barely late', async (t) => {
  await agent.cron('@hourly', 'note', { timeZone: 'UTC', missed: 'skip' });
  for (const time of [HOUR + 2000, 2 * HOUR + 6000, 5 * HOUR]) await ns.setWallClock(START + time);
  t.same(await agent.notes, [`${HOUR + 2000}`, `${5 * HOUR}`]);
});

t.test('when the wall clock steps back, no time runs twice and no alarm runs early', async (t) => {
  await agent.cron('* * * * *', 'note', { args: ['cron'] });
  await agent.at(START + 61_000, 'note', { args: ['at'] });
  await ns.advance('1m');
  await ns.setWallClock(START + 58_000);
  t.same(await notesAfter('62s'), ['cron 60000', 'at 61000', 'cron 120000']);
});

t.test('a cron run that outlasts its gap and throws is neither overlapped nor followed by a burst', async (t) => {
  const roomy = await ns.runAgent('Bob', { base: TimerAgent, concurrency: 4 });
  const slowAtFirst = async (agent) => {
    if (agent.note() > 1) return;
    await agent.pause(3500);
    throw new Error('failed');
  };
  for (const [missed, expected] of [
    ['once', ['1000', '4500', '5000']],
    ['skip', ['1000', '5000']],
  ]) {
    await roomy.setAttr({ notes: [], start: ns.now() });
    await roomy.cron('* * * * * *', slowAtFirst, { alias: 'c', missed });
    await ns.advance('5s');
    t.same(await roomy.notes, expected);
  }
  t.same(errors(), Array(2).fill("cron timer 'c': failed"));
});
