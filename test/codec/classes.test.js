import assert from 'node:assert/strict';
import { ObjectId } from 'bson';
import Decimal from 'decimal.js';
import t from 'tap';
import { registerClass } from '../../build/lib/codec/class-registry.js';
import { carry, FULL, read, write, written } from './round-trip.js';

class Money {
  cents = 5n;
  self = this;
}
class Overdrawn extends Error {}
class Box {
  #content;
  constructor(content) {
    this.#content = content;
  }
  open() {
    return this.#content;
  }
}
registerClass(Money);
registerClass(Overdrawn, { identifier: 'bank.Overdrawn' });
registerClass(Box, { encode: (box) => box.open(), decode: (content) => new Box(content) });

/** What a receiver gets that lacks the class of that identifier. */
function withoutClass(name, value, identifier) {
  const text = written(write(name, value)).toString('latin1');
  return read(name, Buffer.from(text.replace(identifier, '?'.repeat(identifier.length)), 'latin1'));
}

for (const name of FULL) {
  t.test(`${name} keeps a registered class, in an error too`, async () => {
    const value = [new Money(), Object.assign(new Overdrawn('no'), { by: new Money() })];
    assert.deepEqual(carry(name, value), value);
  });

  t.test(`${name} rebuilds private data with decode, and keeps shared references`, async (t) => {
    for (const content of [undefined, 'text', { at: new Date(1) }, [1n], new Map([[1, 2]]), new Money()]) {
      const [box, after] = [new Box(content), {}];
      const copy = carry(name, [box, after, box, after]);
      assert.deepEqual(copy[0].open(), content);
      t.ok(copy[0] === copy[2] && copy[1] === copy[3]);
    }
    t.equal(
      carry(name, new Box(new Box(7)))
        .open()
        .open(),
      7,
    );
  });

  t.test(`${name} gives a plain object to a receiver that lacks the class`, async () => {
    const money = withoutClass(name, new Money(), 'Money');
    assert.deepEqual(money, { cents: 5n, self: money });
    assert.deepEqual(withoutClass(name, new Box({ id: 1 }), 'Box'), { id: 1 });
    assert.deepEqual(withoutClass(name, new Box('text'), 'Box'), { value: 'text' });
  });

  t.test(`${name} refuses encoded data that cannot be sent or that holds its instance`, async (t) => {
    const content = {};
    content.box = new Box(content);
    t.throws(() => write(name, [content.box]), { code: 'UNSERIALIZABLE', message: /^message\[0\]\.box is a Box in/ });
    t.throws(() => write(name, new Box({ f() {} })), { code: 'UNSERIALIZABLE', message: /^message\.f is a function/ });
    t.match(carry(name, new Error('failed', { cause: [new Box({ f() {} }), 1] })).cause, [/not sent: Box/, 1]);
  });

  t.test(`${name} reports what encode or decode throws`, async (t) => {
    class Faulty {}
    const fail = () => assert.fail('broken');
    registerClass(Faulty, { identifier: name, encode: fail, decode: fail });
    t.throws(() => write(name, { a: new Faulty() }), { code: 'UNSERIALIZABLE', message: /^message\.a .*broken/ });
    registerClass(Faulty, { identifier: name, encode: () => 1, decode: fail });
    t.throws(() => carry(name, new Faulty()), { code: 'UNSERIALIZABLE', message: /decode\(\) of .*broken/ });
  });

  t.test(`${name} carries decimal.js and BSON's ObjectId, with and without encode`, async (t) => {
    const [price, id] = [new Decimal('0.10000000000000001'), new ObjectId()];
    for (const withText of [false, true]) {
      for (const Class of [Decimal, ObjectId]) {
        registerClass(Class, withText ? { encode: String, decode: (text) => new Class(text) } : {});
      }
      const copy = carry(name, { price, id });
      t.equal(copy.price.plus('0.2').toString(), '0.30000000000000001');
      t.ok(copy.id instanceof ObjectId && copy.id.toHexString() === id.toHexString());
    }
  });

  t.test(`${name} carries Headers and URLSearchParams whole`, async (t) => {
    const headers = new Headers({ accept: 'text/csv', 'set-cookie': 'a=1' });
    headers.append('set-cookie', 'b=2');
    const copy = carry(name, { headers, query: new URLSearchParams('tag=a&é=&tag=b'), again: headers });
    t.ok(copy.headers instanceof Headers && copy.query instanceof URLSearchParams && copy.again === copy.headers);
    t.same([...copy.headers], [...headers]);
    t.equal(String(copy.query), 'tag=a&%C3%A9=&tag=b');
  });
}

t.test('a class whose instances pass for arrays or plain objects is kept too', async (t) => {
  class Path extends Array {}
  function Point() {
    this.x = 1;
  }
  Point.prototype = { norm: () => 1 };
  registerClass(Path);
  registerClass(Point);
  for (const name of FULL) {
    const [path, point, plain] = carry(name, [Path.of(1, 2), new Point(), { list: [1] }]);
    t.ok(path instanceof Path && point instanceof Point);
    assert.deepEqual([[...path], { ...point }, plain], [[1, 2], { x: 1 }, { list: [1] }]);
  }
});

t.test(
  "superjson text for an encoded instance starts with an unknown class's identifier and a plain object",
  async (t) => {
    const { json } = JSON.parse(written(write('superjson', new Box('text'))));
    t.same(json, { kind: 'instance', parts: ['', { value: 'text' }, 'Box', 2] });
  },
);

t.test('registerClass refuses bad input', async (t) => {
  class Taken {}
  registerClass(Taken);
  registerClass(Taken);
  const calls = [[() => {}], [class {}], [class Other {}, { identifier: 'Taken' }], [Taken, { id: 'x' }]];
  calls.push([Taken, { encode: String }], [Taken, { decode: String }], [Taken, { encode: 1, decode: 2 }]);
  for (const args of calls) t.throws(() => registerClass(...args), { code: 'INVALID_ARGUMENT' });
});
