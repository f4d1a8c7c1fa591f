import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import vm from 'node:vm';
import fc from 'fast-check';
import t from 'tap';
import { VIEW_TYPES } from '../support/data.js';
import { carry, fakeProxy, FULL, read, write, written } from './round-trip.js';

const KEYS = ['__proto__', 'constructor', 'prototype', 'toJSON', '', 'a.b', 'a\\', '0', '\ud800', '"};throw 1//\u2028'];
const pattern = (length) => Uint8Array.from({ length }, (_, index) => index % 61).buffer;

const SAMPLES = {
  'falsy values': [undefined, null, false, 0, -0, NaN, '', 0n],
  numbers: [2 ** 31, -(2 ** 31), 2 ** 53, 5e-324, Infinity, -Infinity, -(7n ** 200n)],
  text: ['\0', 'ÿ', '漢', '😀', '\ud800', 'a\udc00', '\ufeff', '\ufffd'].flatMap((s) =>
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 16, 17, 40, 41, 70_000].map((n) => s.repeat(n)),
  ),
  'built-in objects': [new Date(0), new Date(8.64e15), new Date(-1e14), /a\/[/]\n/dgsu, new URL('http://a/b?c')],
  collections: [[], {}, new Map([[{ a: 1 }, new Set([undefined, null, NaN])]])],
  'boxed primitives': [Object(-0), Object('a'), Object(false), Object(1n)],
  bytes: [Buffer.alloc(0), Buffer.from('abc'), Buffer.from(pattern(5000)), pattern(0), pattern(9)],
  views: VIEW_TYPES.flatMap((View) => [new View(pattern(32)), new View(pattern(32), 8, 2)]),
  'arrays with holes or names': [new Array(3), Object.assign([1], { x: 2 }), Object.assign(new Array(1), { x: 2 })],
  'any key': [...KEYS.map((key) => ({ [key]: new Date(1) })), { ['k'.repeat(99)]: 1, ['__proto__']: { a: 1 } }],
};

/** Links some of the objects in a value to others, which makes cycles and shared references. */
function tangle(value, links) {
  const holders = new Set([value]);
  for (const holder of holders) {
    const items = holder instanceof Map || holder instanceof Set ? holder.values() : Object.values(holder);
    for (const item of items) if (typeof item === 'object' && item && !ArrayBuffer.isView(item)) holders.add(item);
  }
  const all = [...holders];
  for (const [from, to] of links.map((link) => link.map((index) => all[index % all.length]))) {
    if (from instanceof Map) from.set(to, to);
    else if (from instanceof Set) from.add(to);
    else if (Array.isArray(from)) from.push(to);
    else if (Object.getPrototypeOf(from) === Object.prototype) from.link = to;
  }
  return value;
}

/** Spells out a graph with its order and identities, which `deepEqual` does not compare. */
function outline(value, numbers = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (numbers.has(value)) return `seen ${numbers.get(value)}`;
  numbers.set(value, numbers.size);
  const entries = value instanceof Map || value instanceof Set ? [...value.entries()] : Object.entries(value);
  const primitive = value instanceof Date || Object.getPrototypeOf(value) !== Object.prototype ? value.valueOf() : 0;
  const own = typeof primitive === 'object' ? value.length : primitive;
  return [Object.getPrototypeOf(value), own, entries.map((entry) => entry.map((part) => outline(part, numbers)))];
}

for (const name of FULL) {
  for (const [kind, values] of Object.entries(SAMPLES)) {
    t.test(`${name} carries ${kind}`, async () => {
      for (const value of values) assert.deepEqual(carry(name, value), value);
      assert.deepEqual(carry(name, { values }), { values });
    });
  }

  t.test(`${name} agrees with structuredClone on generated values`, async () => {
    const text = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) });
    const key = fc.oneof(fc.constantFrom(...KEYS, 'a', 'b'), text);
    const extras = ['BigInt', 'BoxedValues', 'Date', 'Map', 'Set', 'TypedArray', 'SparseArray', 'UnicodeString'];
    const anything = fc.anything({ key, ...Object.fromEntries(extras.map((extra) => [`with${extra}`, true])) });
    const links = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 4 });
    const property = fc.property(fc.array(anything), links, (items, pairs) => {
      const value = tangle(items, pairs);
      assert.deepEqual(outline(carry(name, value)), outline(structuredClone(value)));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  t.test(`${name} keeps identity among many objects, and between a view and its buffer`, async (t) => {
    const items = Array.from({ length: 300 }, (_, id) => ({ id }));
    const buffer = pattern(8);
    const view = new Uint16Array(buffer);
    const copy = carry(name, { view, items, again: [...items], buffer, same: view });
    t.ok(copy.items.every((item, id) => item === copy.again[id] && item.id === id));
    t.equal(copy.view.buffer, copy.buffer);
    t.equal(copy.same, copy.view);
  });

  t.test(`${name} carries an invalid Date and a huge sparse array`, async (t) => {
    t.ok(Number.isNaN(carry(name, new Date(NaN)).getTime()));
    const sparse = Object.assign([], { 5: 'a', length: 2 ** 32 - 1 });
    t.ok(write(name, sparse).length < 200);
    const copy = carry(name, sparse);
    t.same([copy.length, Object.entries(copy)], [sparse.length, [['5', 'a']]]);
  });

  t.test(`${name} recognises objects from another context`, async () => {
    const source = `[{ a: [1] }, new Date(1), /a/, new Map([[1, 2]]), new Set([1]), new Int16Array(2), Object(1),
      new ArrayBuffer(2), Object.assign(new TypeError('x'), { code: 1 })]`;
    assert.deepEqual(carry(name, vm.runInNewContext(source)), vm.runInThisContext(source));
  });

  t.test(`${name} turns instances into plain objects`, async () => {
    class Point {
      x = 1;
      get [Symbol.toStringTag]() {
        return 'Map';
      }
    }
    const values = [
      new Point(),
      Object.assign(Object.create(null), { x: 1 }),
      Object.assign(Object.create({ y: 2 }), { x: 1 }),
    ];
    assert.deepEqual(carry(name, values), [{ x: 1 }, { x: 1 }, { x: 1 }]);
  });

  t.test(`${name} takes its copy when it writes`, async () => {
    const value = { list: [1], bytes: Buffer.from('a') };
    const out = write(name, value);
    value.list.push(2);
    value.bytes.fill(0);
    assert.deepEqual(read(name, written(out)), { list: [1], bytes: Buffer.from('a') });
  });

  t.test(`${name} carries only a view's own bytes`, async (t) => {
    const pooled = Buffer.from('abc');
    t.ok(write(name, pooled).length < 200);
    t.equal(carry(name, pooled).buffer.byteLength, 3);
  });

  t.test(`${name} writes a proxy as its reference and reads nothing else of it`, async () => {
    const ref = { server: 's', name: 'n', id: '1', face: 'proxy' };
    const shared = {};
    const copy = carry(name, [fakeProxy(ref), fakeProxy(ref, () => {}), shared, shared]);
    assert.deepEqual(copy, [{ revived: ref }, { revived: ref }, {}, {}]);
    assert.equal(copy[2], copy[3]);
  });

  t.test(`${name} allows a getter to write another message, or to delete a later key`, async () => {
    const busy = {
      get a() {
        delete this.gone;
        return carry(name, [{ z: 0 }, { b: 2 }]);
      },
      gone: 1,
      kept: 2,
    };
    const expected = [{ b: 1 }, { a: [{ z: 0 }, { b: 2 }], gone: undefined, kept: 2 }, { b: 3 }];
    assert.deepEqual(carry(name, [{ b: 1 }, busy, { b: 3 }]), expected);
  });
}

t.test('keys stay data once a shape is common enough to be compiled', async () => {
  const many = Array.from({ length: 500 }, (_, n) => Object.fromEntries(KEYS.map((key) => [key, { n }])));
  assert.deepEqual(carry('structured', many), many);
});

t.test('more shapes than the caches hold arrive intact', async () => {
  const many = Array.from({ length: 12_000 }, (_, n) => ({ id: n, [`key${n % 6000}`]: n }));
  assert.deepEqual(carry('structured', many), many);
});

t.test('common shapes are read where code generation is disallowed', async (t) => {
  const script = `import { carry } from '${new URL('round-trip.js', import.meta.url)}';
    console.log(carry('structured', Array.from({ length: 500 }, (_, n) => ({ n })))[499].n);`;
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '-e', script];
  t.match(execFileSync(process.execPath, flags, { encoding: 'utf8' }), /499/);
});
