import { readFileSync } from 'node:fs';
import t from 'tap';
import { nextRuns } from '../../build/lib/schedule/cron-schedule.js';
import { invalidArgument } from '../support/errors.js';

const cases = JSON.parse(readFileSync(new URL('cron-cases.json', import.meta.url), 'utf8'));
const runs = (spec, options) =>
  nextRuns(spec, { from: '2025-01-01T05:00:00Z', count: 8, timeZone: 'UTC', ...options }).map((run) => run.toJSON());

for (const processZone of ['UTC', 'America/New_York', 'Australia/Lord_Howe', 'Asia/Kathmandu', 'Pacific/Apia']) {
  t.test(`known runs come out the same in a process in ${processZone}`, async (t) => {
    process.env.TZ = processZone;
    for (const { spec, timeZone, from, runs: expected } of cases) {
      t.same(runs(spec, { from, timeZone, count: expected.length }), expected, `${spec} in ${timeZone}`);
    }
  });
}

t.test("the default zone is the process's", async (t) => {
  for (const { spec, timeZone, from, runs: expected } of cases) {
    process.env.TZ = timeZone;
    t.same(runs(spec, { from, timeZone: undefined, count: expected.length }), expected, `${spec} in ${timeZone}`);
  }
});

t.test('other spellings mean the same', async (t) => {
  for (const [spec, plain] of [
    ['@hourly', '0 * * * *'],
    ['@DAILY', '0 0 * * *'],
    ['@monthly', '0 0 1 * *'],
    ['@yearly', '0 0 1 1 *'],
    ['@annually', '0 0 0 1 1 *'],
    ['5/20 * * * *', '5,25,45 * * * *'],
    ['*/90 * * * *', '0 * * * *'],
    ['0 0 1 September-DEC/2 *', '0 0 1 9,11 *'],
    ['0 0 * * mon-sun', '0 0 * * *'],
    ['0 0 * * sun-sun', '0 0 * * 7'],
    ['0 0 * * */2', '0 0 * * 0,2,4,6'],
    ['0 0 15 * 0-6', '0 0 * * *'],
    ['0 0 1-31 * mon', '0 0 * * *'],
  ]) {
    t.same(runs(spec), runs(plain), spec);
  }
});

t.test('L, W and # name days by their place in the month', async (t) => {
  for (const [days, from, expected] of [
    ['L * *', '2024-01-01', '2024-01-31 2024-02-29 2024-03-31 2024-04-30'],
    ['1,L-2 * ?', '2025-02-01', '2025-02-01 2025-02-26 2025-03-01 2025-03-29'],
    // 31 May is a Saturday, and 31 August a Sunday.
    ['LW * *', '2025-05-01', '2025-05-30 2025-06-30 2025-07-31 2025-08-29'],
    ['31W * *', '2025-05-01', '2025-05-30 2025-07-31 2025-08-29 2025-10-31'],
    // 1 February and 1 March are Saturdays, and 1 June is a Sunday.
    ['1W 2-4,6 *', '2025-01-01', '2025-02-03 2025-03-03 2025-04-01 2025-06-02'],
    ['15W * *', '2025-02-01', '2025-02-14 2025-03-14 2025-04-15 2025-05-15 2025-06-16'],
    ['? * friL', '2025-01-01', '2025-01-31 2025-02-28 2025-03-28'],
    ['* * 7L', '2025-01-01', '2025-01-26 2025-02-23 2025-03-30'],
    ['* * mon#1,3#3', '2025-01-01', '2025-01-06 2025-01-15 2025-02-03 2025-02-19'],
    ['* feb 1#5', '2025-01-01', '2044-02-29 2072-02-29 2112-02-29'],
    ['L * sun', '2025-01-20', '2025-01-26 2025-01-31 2025-02-02'],
    ['10 * 1#1', '2025-01-01', '2025-01-06 2025-01-10 2025-02-03'],
    ['? * ?', '2025-01-01', '2025-01-01 2025-01-02'],
  ]) {
    const times = expected.split(' ').map((day) => `${day}T09:00:00.000Z`);
    t.same(runs(`0 9 ${days}`, { from: `${from}T00:00:00Z`, count: times.length }), times, days);
  }
});

t.test("such a day is that of the job's zone, and keeps its run when the clocks change", async (t) => {
  t.same(runs('0 5 L * *', { timeZone: 'Asia/Tokyo', count: 1 }), ['2025-01-30T20:00:00.000Z']);
  t.same(runs('30 2 * 3 sunL', { timeZone: 'Europe/Paris', count: 1 }), ['2025-03-30T01:00:00.000Z']);
});

t.test('nextRuns warns the process of a doubtful spec, once', async (t) => {
  const warnings = t.capture(process, 'emitWarning');
  for (const spec of ['0 */36 * * *', '0 */36 * * *', '*/60 */24 */31 */12 */7']) runs(spec);
  t.match(warnings.args(), { length: 1, 0: [/hour field has a step of 36/] });
});

t.test('six fields start with seconds, and runs are strictly later', async (t) => {
  const expected = ['2025-01-01T05:00:20.000Z', '2025-01-01T05:00:40.000Z'];
  for (const from of ['2025-01-01T05:00:00Z', '2025-01-01T05:00:19.999Z']) {
    t.same(runs('*/20 * * * * *', { from, count: 2 }), expected);
  }
});

t.test('a rare job keeps the rules at a clock change that is months away', async (t) => {
  const options = { timeZone: 'America/New_York', count: 2 };
  t.same(runs('30 2 9 3 *', options), ['2025-03-09T07:00:00.000Z', '2026-03-09T06:30:00.000Z']);
  t.same(runs('*/60 2 9 3 *', options), ['2026-03-09T06:00:00.000Z', '2027-03-09T07:00:00.000Z']);
  t.same(runs('30 1 2 11 *', options), ['2025-11-02T05:30:00.000Z', '2026-11-02T06:30:00.000Z']);
  t.same(runs('*/60 1 2 11 *', options), ['2025-11-02T05:00:00.000Z', '2025-11-02T06:00:00.000Z']);
});

t.test('bad text is refused, naming the field', async (t) => {
  for (const [spec, message] of [
    ['', 'seconds first, not 0'],
    ['5 4 * *', 'seconds first, not 4'],
    ['* * * * * * *', 'seconds first, not 7'],
    ['60 * * * * *', "second field has '60'"],
    ['60 * * * *', "minute field has '60'"],
    ['1,,2 * * * *', "minute field has ''"],
    ['-1 * * * *', "minute field has '-1'"],
    ['*/0 * * * *', 'minute field has a step of 0'],
    ['* 24 * * *', "hour field has '24'"],
    ['* 11-8 * * *', 'hour field has the backward range'],
    ['* * 0 * *', "day of month field has '0'"],
    ['* ? * * *', "hour field has '?'"],
    ['* * 32W * *', "day of month field has '32'"],
    ['* * W * *', 'L, L-2, LW or 15W'],
    ['* * 1-5W * *', "day of month field has '5w'"],
    ['* * * * L', '5L or 1#2'],
    ['* * * * 8L', "day of week field has '8'"],
    ['0 0 30W 2 *', 'day of month never occurs'],
    ['0 0 L-29 2 ?', 'day of month never occurs'],
    ['* * * 13 *', "the month field has '13'"],
    ['* * * mon *', "the month field has 'mon'"],
    ['* * * * 8', "day of week field has '8'"],
    ['* * * * 1#6', "day of week field has '1#6'"],
    ['0 0 30 2 *', 'day of month never occurs'],
    ['0 0 31 4,6 *', 'day of month never occurs'],
    ['@reboot', "cannot use '@reboot'"],
    [5, 'spec must be a string'],
  ]) {
    t.throws(() => runs(spec), invalidArgument(message), message);
  }
});

t.test('bad options are refused by name', async (t) => {
  t.throws(() => runs('@daily', { timeZone: 'Mars/Olympus' }), invalidArgument("not 'Mars/Olympus'"));
  t.throws(() => runs('@daily', { timeZone: '' }), invalidArgument('timeZone must be'));
  t.throws(() => runs('@daily', { count: 1.5 }), invalidArgument('count must be'));
  t.throws(() => runs('@daily', { from: 8.64e15 }), invalidArgument('from must be'));
  t.throws(() => runs('@daily', { tz: 'UTC' }), invalidArgument("unknown option 'tz'"));
});
