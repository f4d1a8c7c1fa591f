import fc from 'fast-check';
import t from 'tap';
import { everything, read, write, written } from './round-trip.js';

const inherited = () => [Object, Array, Error, Function].map((type) => Reflect.ownKeys(type.prototype).length);
const atStart = inherited();

/** Whether the bytes are refused. Any other failure is thrown. */
function isRefused(name, bytes) {
  try {
    read(name, bytes);
    return false;
  } catch (error) {
    if (error.code !== 'UNSERIALIZABLE') throw error;
    return true;
  }
}

const samples = [
  ['structured', everything()],
  ['structured', [{ a: [1, 'b'] }, { a: [2.5] }]],
  ['superjson', everything()],
  ['json', { a: [1, 'é'] }],
];

for (const [name, value] of samples) {
  const whole = written(write(name, value));

  t.test(`${name} refuses a message that is cut short or runs on`, async (t) => {
    t.notOk(isRefused(name, whole));
    t.ok([...whole.keys()].every((length) => isRefused(name, whole.subarray(0, length))));
    t.ok(isRefused(name, Buffer.concat([whole, Buffer.of(1)])));
  });

  t.test(`${name} reads or refuses a message with changed bytes`, async (t) => {
    const byte = fc.oneof(fc.nat(255), fc.nat(30), fc.constant(255));
    const edits = fc.array(fc.tuple(fc.nat(whole.length - 1), byte), { minLength: 1, maxLength: 3 });
    let refusals = 0;
    for (const changes of fc.sample(edits, { seed: 2, numRuns: 4000, unbiased: true })) {
      const bytes = Buffer.from(whole);
      for (const [index, to] of changes) bytes[index] = to;
      if (isRefused(name, bytes)) refusals++;
    }
    t.ok(refusals > 1000);
    t.ok(
      isRefused(
        name,
        whole.map((old, index) => (index === 0 ? 0xff : old)),
      ),
    );
  });
}

t.test('superjson reads or refuses valid JSON with any of its words swapped', async (t) => {
  const words = written(write('superjson', everything()))
    .toString()
    .split(/("(?:[^"\\]|\\.)*"|\d+)/);
  const places = [...words.keys()].filter((index) => index % 2);
  const word = fc.constantFrom(...places.map((index) => words[index]), '"__proto__"', '"length"', '4000000000', '[]');
  const swaps = fc.array(fc.tuple(fc.constantFrom(...places), word), { minLength: 1, maxLength: 3 });
  const results = fc
    .sample(swaps, { seed: 3, numRuns: 3000, unbiased: true })
    .map((changes) =>
      isRefused('superjson', Buffer.from(Object.assign([...words], Object.fromEntries(changes)).join(''))),
    );
  t.ok(results.includes(true) && results.includes(false));
});

t.test('superjson refuses annotations that reach outside the value', async (t) => {
  const messages = [
    { json: [], values: ['set', { 4000000000: ['undefined'] }] },
    { json: { length: 4e9 }, values: [['typed-array', 'Float64Array']] },
    { json: {}, values: { '__proto__.polluted': ['undefined'] } },
    {
      json: JSON.parse('{"constructor":{"prototype":{"a":null}}}'),
      values: { 'constructor.prototype.a': ['undefined'] },
    },
    { json: { a: [null] }, values: { a: ['set'], 'a.0': ['undefined'] } },
    { json: { kind: 'view', parts: ['Function', ''] }, values: [['class', 'threadtroupe']] },
  ];
  for (const { json, values } of messages) {
    t.ok(isRefused('superjson', Buffer.from(JSON.stringify({ json, meta: { values, v: 1 } }))));
  }
  t.same(inherited(), atStart);
});
