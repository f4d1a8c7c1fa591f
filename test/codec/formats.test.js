import assert from 'node:assert/strict';
import SuperJSON from 'superjson';
import t from 'tap';
import { carry, fakeProxy, read, write, written } from './round-trip.js';

const textOf = (name, value) => written(write(name, value)).toString();

t.test('json is exactly JSON text', async (t) => {
  const shared = { ['__proto__']: 'é\ud800' };
  const value = {
    at: new Date(0),
    gone: undefined,
    list: [shared, shared, null, Object(1)],
    key: { toJSON: (k) => k },
  };
  t.equal(textOf('json', value), JSON.stringify(value));
  t.strictSame(carry('json', [0, '漢']), [0, '漢']);
  t.equal(carry('json', undefined), null);
});

t.test('json refuses what JSON would change or drop', async (t) => {
  const cycle = [];
  cycle.push(cycle);
  const values = [Buffer.from('a'), new ArrayBuffer(1), new Map(), new Set(), 1n, NaN, Infinity, /a/, new Error('e')];
  values.push(cycle, [undefined], new Array(1), Object.assign([], { x: 1 }), new Date(NaN), fakeProxy({}));
  for (const a of values)
    t.throws(() => write('json', { a }), { code: 'UNSERIALIZABLE', message: /^message\.a\S* is / });
});

t.test('raw is exactly the bytes, and nothing else', async (t) => {
  const bytes = Uint8Array.of(1, 2, 3, 4);
  t.strictSame(carry('raw', bytes.buffer), Buffer.from(bytes));
  t.strictSame(carry('raw', new DataView(bytes.buffer, 1, 2)), Buffer.of(2, 3));
  t.strictSame(carry('raw', Buffer.alloc(0)), Buffer.alloc(0));
  for (const value of ['text', [1], null]) t.throws(() => write('raw', value), { code: 'UNSERIALIZABLE' });
});

t.test('superjson text is understood by the library itself, and the other way round', async (t) => {
  const value = { at: new Date(0), big: 1n, map: new Map([['a.b', new Set([undefined, -0])]]), 'a.\\': /a/ };
  t.equal(textOf('superjson', value), SuperJSON.stringify(value));
  const foreign = { value, again: value, floats: Float32Array.of(1) };
  assert.deepEqual(read('superjson', Buffer.from(SuperJSON.stringify(foreign))), foreign);
  value.self = value;
  for (const cyclic of [value, [value]]) {
    t.throws(() => read('superjson', Buffer.from(SuperJSON.stringify(cyclic))), { message: /cycle/ });
  }
});
