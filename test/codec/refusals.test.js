import t from 'tap';
import { ByteWriter } from '../../build/lib/codec/bytes.js';
import { serializer } from '../../build/lib/codec/serializers.js';
import { carry, FULL, write } from './round-trip.js';

function nested(depth) {
  let value = 1;
  while (depth-- > 0) value = depth % 2 ? [value] : { value };
  return value;
}

for (const name of [...FULL, 'json']) {
  t.test(`${name} refuses what cannot be copied, with its path`, async (t) => {
    const values = [() => {}, Symbol('s'), Object(Symbol('s')), Promise.resolve(), new WeakMap(), new WeakRef({})];
    values.push([].values(), (function* () {})(), new Intl.Collator(), await import('node:os'));
    for (const fn of values) {
      const refusal = { code: 'UNSERIALIZABLE', message: /^message\.items\[1\]\.fn is an? / };
      t.throws(() => write(name, { items: [0, { fn }] }), refusal);
    }
    t.throws(() => write(name, { 'a b': { f() {} } }), { message: /^message\['a b'\]\.f / });
  });

  t.test(`${name} reports a getter that throws`, async (t) => {
    const value = Object.defineProperty({}, 'a', { enumerable: true, get: () => JSON.parse('{') });
    t.throws(() => write(name, value), {
      code: 'UNSERIALIZABLE',
      message: /^message\.a could not be read: SyntaxError/,
    });
  });

  t.test(`${name} limits depth`, async (t) => {
    t.equal(JSON.stringify(carry(name, nested(1000))), JSON.stringify(nested(1000)));
    t.throws(() => write(name, nested(1001)), { code: 'TOO_LARGE', message: /^.{1,200}1001.*1000.*limits\.depth/ });
    t.throws(() => write(name, nested(100_000), { depth: Infinity }), { code: 'TOO_LARGE', message: /stack/ });
  });

  t.test(`${name} refuses a value far over the size limit without building it`, async (t) => {
    const value = new Array(100_000).fill('x'.repeat(100_000));
    t.throws(() => write(name, value, { maxBytes: 1e6 }), { code: 'TOO_LARGE', message: /1000000.*messageBytes/ });
  });
}

for (const name of FULL) {
  t.test(`${name} names a place inside a Map or Set`, async (t) => {
    t.throws(() => write(name, new Map([['k', new Set([1, () => {}])]])), {
      message: /^message\.get\('k'\)\.values\(\)\[1\] /,
    });
    t.throws(() => write(name, new Map([[() => {}, 1]])), { message: /^message\.keys\(\)\[0\] / });
  });
}

for (const name of [...FULL, 'json', 'raw']) {
  t.test(`${name} holds to the size limit exactly, and a refusal leaves the writer as it was`, async (t) => {
    const value = name === 'raw' ? Buffer.alloc(500) : { text: '漢'.repeat(500) };
    const { length } = write(name, value);
    t.equal(write(name, value, { maxBytes: length }).length, length);
    const out = Object.assign(new ByteWriter(16), { length: 8 });
    t.throws(() => serializer(name).write(value, out, { root: 'message', depth: 9, maxBytes: length + 7 }), {
      code: 'TOO_LARGE',
      message: new RegExp(`${length + 8} bytes.*${length + 7}.*limits\\.messageBytes`),
    });
    t.equal(out.length, 8);
  });
}
