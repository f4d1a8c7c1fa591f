import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { carry, read, write, written } from './round-trip.js';

const parse = (text, name = 'json') => read(name, Buffer.from(text));

t.test("Python's NaN and infinities are read, wherever a value may stand", async (t) => {
  assert.deepEqual(parse('{"a": [NaN,-Infinity, 0], "b": {"c":Infinity}}'), {
    a: [NaN, -Infinity, 0],
    b: { c: Infinity },
  });
  assert.deepEqual(parse('{"json": [NaN, 9007199254740993]}', 'superjson'), [NaN, 9007199254740993n]);
  t.ok(Number.isNaN(parse('NaN')));
});

t.test('an integer is a BigInt exactly if a number would change its digits', async (t) => {
  for (const value of [9007199254740993n, -9007199254740993n, 2n ** 64n, 10n ** 21n, 10n ** 400n]) {
    assert.deepEqual([parse(String(value)), parse(`{"id":\n${value}}`)], [value, { id: value }]);
  }
  for (const text of [
    '9007199254740992',
    '1152921504606847000',
    '9007199254740993.0',
    '0.12345678901234567891',
    '1e30',
  ]) {
    t.equal(parse(`[${text}]`)[0], Number(text));
  }
});

t.test('text, keys and repeated keys are as JSON.parse has them', async (t) => {
  const text = String.raw`{"NaN \" 9007199254740993":"\\","__proto__":NaN,"twice":NaN,"twice":0,"zero":-0}`;
  const entries = [
    ['NaN " 9007199254740993', '\\'],
    ['__proto__', NaN],
    ['twice', 0],
    ['zero', -0],
  ];
  assert.deepEqual(Object.entries(parse(text)), entries);
  t.equal(parse(`["${'\\"'.repeat(3e6)}", NaN]`)[0].length, 3e6);
});

t.test('what is no JSON stays unreadable', async (t) => {
  const long = '9007199254740993';
  for (const text of [
    '-NaN',
    'NaN1',
    '1NaN',
    'nan',
    '{NaN:1}',
    `{${long}:1}`,
    `[0${long}]`,
    `[${long}.]`,
    '["NaN',
    '',
  ]) {
    t.throws(() => parse(text), { code: 'UNSERIALIZABLE' }, text);
  }
});

t.test('an integer of too many digits is refused as such, both ways', async (t) => {
  const refusal = { code: 'TOO_LARGE', message: /integer of 4301 digits.*send it as text$/ };
  t.throws(() => parse('9'.repeat(4301)), refusal);
  t.throws(() => write('json', { id: 10n ** 4300n }), refusal);
  t.equal(carry('json', 1n - 10n ** 4300n), 1n - 10n ** 4300n);
});

t.test('numbers come back as they were, and integers that were read are written with the same digits', async (t) => {
  const numbers = fc.array(fc.double({ noNaN: true, noDefaultInfinity: true }).filter((n) => n !== 0));
  const whole = fc.array(fc.bigInt(-(2n ** 72n), 2n ** 72n));
  const check = (floats, integers, text) => {
    const value = [floats, integers.map((n) => Number(n) + 0), text];
    assert.deepEqual(carry('json', value), value);
    const source = `[[${integers}],${JSON.stringify(text)}]`;
    assert.equal(written(write('json', parse(source))).toString(), source);
  };
  fc.assert(fc.property(numbers, whole, fc.string(), check), { seed: 1, numRuns: 300 });
  t.throws(() => write('json', { id: 5n }), { message: /^message\.id is a BigInt that fits a number/ });
});
