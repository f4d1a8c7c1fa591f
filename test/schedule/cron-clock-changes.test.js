import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { nextRuns } from '../../build/lib/schedule/cron-schedule.js';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;

// Each is a UTC day on which the zone's clocks change.
const CHANGES = {
  'America/New_York': ['2025-03-09', '2025-11-02'],
  'Europe/London': ['2025-03-30', '2025-10-26'],
  'Australia/Lord_Howe': ['2025-04-05', '2025-10-04'], // half an hour
  'Antarctica/Troll': ['2024-03-31', '2024-10-27'], // two hours
  'America/Sao_Paulo': ['2014-10-19', '2015-02-22'], // at midnight
  'America/Havana': ['2024-03-10', '2024-11-03'], // midnight twice
  'America/St_Johns': ['2010-03-14', '2010-11-07'], // at one minute past midnight
  'Pacific/Chatham': ['2024-04-06', '2024-09-28'], // at a quarter to the hour
  'Asia/Kathmandu': ['1985-12-31'], // a quarter of an hour
  'Pacific/Apia': ['2011-12-30'], // a whole day skipped
};

/** Every real minute of the days around `day`, with what the zone's clocks showed. */
function minutesAround(timeZone, day) {
  const format = new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short', timeStyle: 'short' });
  return Array.from({ length: 7 * 1440 }, (_, index) => {
    const time = Date.parse(day) - 3 * DAY + index * MINUTE;
    return { time, shown: Date.parse(`${format.format(time).replace(' ', 'T')}Z`) };
  });
}

/** A field's text with a test for its values, leaning towards those in `likely`. */
function field(min, max, likely) {
  const value = fc.oneof(fc.integer({ min, max }), fc.constantFrom(...likely));
  return fc.oneof(
    fc.constant({ text: '*', has: () => true }),
    fc.integer({ min: 1, max }).map((step) => ({ text: `*/${step}`, has: (n) => (n - min) % step === 0 })),
    fc.array(value, { minLength: 1, maxLength: 3 }).map((all) => ({ text: all.join(), has: (n) => all.includes(n) })),
    fc.tuple(value, value, fc.integer({ min: 1, max: 3 })).map(([a, b, step]) => {
      const [low, high] = [Math.min(a, b), Math.max(a, b)];
      return { text: `${low}-${high}/${step}`, has: (n) => n >= low && n <= high && (n - low) % step === 0 };
    }),
  );
}

function walk(minutes, [minute, hour, day, weekday]) {
  const matches = (shown) => {
    const date = new Date(shown);
    const days = [day.has(date.getUTCDate()), weekday.has(date.getUTCDay())];
    const onDay = day.text === '*' || weekday.text === '*' ? days[0] && days[1] : days[0] || days[1];
    return onDay && minute.has(date.getUTCMinutes()) && hour.has(date.getUTCHours());
  };
  const followsClock = minute.text.startsWith('*') || hour.text.startsWith('*');
  let reached = minutes[0].shown;
  return minutes.filter(({ shown }) => {
    if (followsClock) return matches(shown);
    let owed = false;
    while (reached < shown) owed = matches((reached += MINUTE)) || owed;
    return owed;
  });
}

for (const [timeZone, days] of Object.entries(CHANGES)) {
  for (const day of days) {
    t.test(`runs agree with a walk through every minute around ${day} in ${timeZone}`, async (t) => {
      const minutes = minutesAround(timeZone, day);
      const change = minutes.find(({ shown }, index) => index > 0 && shown !== minutes[index - 1].shown + MINUTE);
      const local = new Date(change.shown);
      const hours = [22, 23, 0, 1].map((shift) => (local.getUTCHours() + shift) % 24);
      const often = (arbitrary) =>
        fc.oneof({ arbitrary: fc.constant({ text: '*', has: () => true }), weight: 2 }, arbitrary);
      const fields = fc.tuple(
        field(0, 59, [0, 1, 15, 30, 45, 59]),
        field(0, 23, hours),
        often(field(1, 31, [local.getUTCDate()])),
        often(field(0, 6, [local.getUTCDay()])),
      );
      const distance = fc.oneof(
        fc.constantFrom(-1000, -1, 0, 1, 1000),
        fc.integer({ min: -130, max: 130 }).map((count) => count * MINUTE),
        fc.integer({ min: -2.5 * DAY, max: 1.5 * DAY }),
      );
      const property = fc.property(fields, distance, (fields, distance) => {
        const [minute, hour, dayOfMonth, weekday] = fields.map(({ text }) => text);
        const from = change.time + distance;
        const expected = walk(minutes, fields)
          .map(({ time }) => time)
          .filter((time) => time > from);
        const count = Math.min(expected.length + 1, 12);
        const runs = nextRuns(`${minute} ${hour} ${dayOfMonth} * ${weekday}`, { from, count, timeZone }).map(Number);
        assert.deepEqual(
          runs.filter((time) => time <= minutes.at(-1).time),
          expected.slice(0, count),
        );
      });
      t.doesNotThrow(() => fc.assert(property, { seed: change.time / MINUTE, numRuns: 80 }));
    });
  }
}
