import t from 'tap';
import { quote } from '../../build/lib/base/errors.js';
import { duration, timeout } from '../../build/lib/time/duration.js';
import { instant } from '../../build/lib/time/instant.js';
import { invalidArgument } from '../support/errors.js';

t.test('durations are milliseconds or text with units', async (t) => {
  const given = [0, 0.5, '250ms', '1.1s', '.5s', '5m', '2 h', '30d', '1h30m', ' 1m 1ms '];
  t.same(
    given.map((value) => duration(value, 'delay')),
    [0, 0.5, 250, 1100, 500, 300_000, 7_200_000, 2_592_000_000, 5_400_000, 60_001],
  );
  t.equal(timeout(Infinity, 'timeout'), Infinity);
});

t.test('any other duration is refused, quoting it', async (t) => {
  for (const value of [-1, NaN, Infinity, '', '5', '-1s', '1h30', '1 week', '5M', 's', '1e3s', null, undefined, 5n]) {
    t.throws(() => duration(value, 'delay'), invalidArgument(`not ${quote(value)}`));
  }
});

t.test('an instant is a Date, epoch milliseconds or ISO text, local unless it has an offset', async (t) => {
  process.env.TZ = 'Asia/Kolkata';
  for (const [value, expected] of [
    [new Date(5), '1970-01-01T00:00:00.005Z'],
    [-1, '1969-12-31T23:59:59.999Z'],
    ['2028-02-29T09:30Z', '2028-02-29T09:30:00.000Z'],
    ['2027-03-04T09:30:15.25+02:00', '2027-03-04T07:30:15.250Z'],
    ['2027-03-04T09:30:15,123456-0330', '2027-03-04T13:00:15.123Z'],
    ['2027-03-04 09:30+02', '2027-03-04T07:30:00.000Z'],
    ['2027-03-04T09:30', '2027-03-04T04:00:00.000Z'],
    ['2027-03-04', '2027-03-03T18:30:00.000Z'],
  ]) {
    t.equal(new Date(instant(value, 'time')).toISOString(), expected);
  }
});

t.test('an impossible or ambiguous instant is refused, quoting it', async (t) => {
  const impossible = ['2027-02-29', '2027-04-31T00:00Z', '2027-13-01', '2027-01-00', '2027-01-01T24:00'];
  const badTimes = ['2027-01-01T10:60', '2027-01-01T10:00:60Z', '2027-01-01T10:00+25:00'];
  const unclear = ['03/04/2027', 'March 4', '2027', '1700000000000', ''];
  for (const value of [...impossible, ...badTimes, ...unclear, new Date(NaN), NaN, Infinity, 9e15, null, {}]) {
    t.throws(() => instant(value, 'time'), invalidArgument(`not ${quote(value)}`));
  }
});
