import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { VIEW_TYPES } from '../support/data.js';
import { hold, sharedRecorders, waitForHolds, waitForRecorded } from '../support/recorders.js';

const { ns, seen, settle, a, b, c } = await sharedRecorders(t, ['a', 'b', 'c']);

const KEYS = ['__proto__', 'constructor', 'prototype', 'then', 'toJSON', '#code', '', '0', 'a.b', '\ud800'];
const bytes = (length) => Uint8Array.from({ length }, (_, index) => index % 61);

function tangled() {
  const shared = { n: 1 };
  const value = { one: shared, other: new Map([[shared, shared]]) };
  return Object.assign(value, { self: value });
}

const VALUES = [
  ...[undefined, null, false, 0, -0, NaN, '', 0n, -(7n ** 50n), 'é漢😀\0', 'lone \ud800'],
  ...[new Date(5), /a/giu, new Map([[{}, new Set([NaN])]]), Object.assign(new Array(5), { 2: 'sparse' })],
  ...[Buffer.from('abc'), bytes(9).buffer, ...VIEW_TYPES.map((View) => new View(bytes(16).buffer))],
  Object.assign(new RangeError('far', { cause: new Error('deep') }), { code: 'E_FAR' }),
  new AggregateError([new TypeError('one'), 2], 'many'),
  Object.fromEntries(KEYS.map((key) => [key, 1])),
  tangled(),
];

/** Each takes a value from the host to an agent, on to another if it is a pattern, and back. */
async function routes(serializer) {
  const take = async (alias, value) => {
    await a.send(alias, value);
    await settle();
    return (await b.take())[0];
  };
  for (const kind of ['PULL', 'SUB', 'REP']) {
    const handler = kind === 'REP' ? 'echo' : 'record';
    await a.connect(await b.bind(kind, { serializer, handler }), { alias: kind });
  }
  return {
    pushed: (value) => take('PULL', value),
    published: (value) => take('SUB', value),
    requested: (value) => a.sendRecv('REP', value),
    called: (value) => a.executeFunction((other, given) => other.echo(given), b, value),
  };
}

for (const serializer of ['structured', 'superjson']) {
  t.test(`under ${serializer}, every kind of value arrives equal over every pattern and call`, async (t) => {
    for (const [route, carry] of Object.entries(await routes(serializer))) {
      for (const value of VALUES) assert.deepEqual(await carry(value), value);
      const { errors } = await carry(new AggregateError([new TypeError('one'), 2]));
      assert.deepEqual(errors, [new TypeError('one'), 2]);
      const copy = await carry(tangled());
      t.ok(copy.self === copy && copy.other.get(copy.one) === copy.one, route);
    }
  });

  t.test(`under ${serializer}, any value that structuredClone accepts arrives equal`, async () => {
    const { requested, pushed, published } = await routes(serializer);
    const text = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) });
    const leaves = [
      ...[fc.constantFrom(undefined, null), fc.boolean(), fc.integer(), fc.double(), fc.bigInt(), text],
      fc.date({ noInvalidDate: true }),
      fc.constantFrom(/a/, /[/]\n/dgsu),
      fc.uint8Array().map(({ buffer }) => buffer),
      fc.tuple(fc.constantFrom(...VIEW_TYPES), fc.nat(40)).map(([View, size]) => new View(bytes(size * 8).buffer)),
      fc.tuple(fc.constantFrom(Error, TypeError, RangeError), text).map(([Type, message]) => new Type(message)),
    ];
    const anything = fc.anything({
      key: fc.oneof(fc.constantFrom(...KEYS), text),
      values: leaves,
      ...{ withMap: true, withSet: true, withSparseArray: true, withNullPrototype: true, withBoxedValues: false },
    });
    const property = fc.asyncProperty(anything, fc.constantFrom(requested, pushed, published), async (item, carry) => {
      const value = { item, again: item };
      value.self = value;
      const copy = await carry(value);
      assert.deepEqual(copy, structuredClone(value));
      assert.ok(Object.is(copy.item, copy.again) && copy.self === copy);
    });
    await fc.assert(property, { seed: 2, numRuns: 300 });
  });
}

for (const kind of ['PULL', 'SUB', 'REP']) {
  t.test(`changing a message after it is sent to a ${kind} changes nothing, even if it waits for room`, async (t) => {
    await ns.host.connect(await b.bind(kind, { handler: 'record', highWaterMark: 1 }), { alias: 'out' });
    const release = await hold(b);
    const message = { count: 0, bytes: Buffer.alloc(1), blobs: [] };
    const sends = [];
    for (; message.count < 3; message.count++, message.bytes[0]++, message.blobs.push(new Blob(['x']))) {
      sends.push(ns.host.send('out', message));
    }
    await release();
    await Promise.all(sends);
    const copies = (await waitForRecorded(b, 3)).map(({ count, bytes, blobs }) => [count, bytes[0], blobs.length]);
    t.strictSame(copies, [
      [0, 0, 0],
      [1, 1, 1],
      [2, 2, 2],
    ]);
  });
}

t.test('bytes that a handler keeps are not overwritten by later messages', async (t) => {
  for (const serializer of ['structured', 'raw']) {
    const endpoint = await ns.host.connect(await b.bind('PULL', { serializer, handler: 'record' }));
    const messages = [1, 2, 3].map((fill) => Buffer.alloc(5000, fill));
    for (const message of messages) await ns.host.send(endpoint, message).then(settle);
    t.strictSame(await b.take(), messages);
  }
});

t.test('a view brings its own bytes, and moving it harms no other view', async (t) => {
  await ns.host.connect(await b.bind('PULL', { handler: 'record' }), { alias: 'out' });
  const whole = bytes(100_000);
  const [part, pooled, neighbour] = [whole.subarray(10, 13), Buffer.from('pooled'), Buffer.from('neighbour')];
  await ns.host.send('out', part);
  await ns.host.send('out', { part, pooled }, { transfer: [part.buffer, pooled] });
  t.strictSame([whole.length, String(neighbour)], [100_000, 'neighbour']);
  await ns.host.send('out', whole, { transfer: [whole.buffer] });
  t.equal(whole.length, 0);
  const [copied, listed, moved] = await waitForRecorded(b, 3);
  t.strictSame([[...copied], [...listed.part], String(listed.pooled)], [[10, 11, 12], [10, 11, 12], 'pooled']);
  t.equal(copied.buffer.byteLength, 3);
  assert.deepEqual(moved, bytes(100_000));
});

t.test('a buffer moves through a proxy, and while it waits for room', async (t) => {
  await a.connect(await b.bind('PULL', { handler: 'work', highWaterMark: 1 }), { alias: 'out' });
  await a.send('out', 'slow');
  await waitForHolds(b);
  const buffers = [1, 2, 3].map((size) => bytes(size).buffer);
  const sends = buffers.map((buffer) => a.send('out', buffer, { transfer: [buffer] }));
  t.strictSame(
    buffers.map(({ byteLength }) => byteLength),
    [0, 0, 0],
  );
  await b.unsafe.release();
  await Promise.all(sends);
  t.strictSame(
    (await waitForRecorded(b, 4)).slice(1).map(({ byteLength }) => byteLength),
    [1, 2, 3],
  );
});

t.test('a buffer listed for transfer reaches every subscriber', async (t) => {
  const address = await ns.host.bind('PUB', { alias: 'out' });
  for (const subscriber of [b, c]) await subscriber.connect(address, { handler: 'record' });
  const view = bytes(4);
  await ns.host.send('out', view, { transfer: [view] });
  await settle();
  t.strictSame([await b.take(), await c.take(), seen.deadLetter], [[bytes(4)], [bytes(4)], []]);
});

t.test('a port that is moved still works', async (t) => {
  const { port1, port2 } = new MessageChannel();
  await ns.host.connect(await b.bind('PULL', { handler: (self, port) => port.postMessage(self.name) }), {
    alias: 'out',
  });
  await ns.host.send('out', port2, { transfer: [port2] });
  t.equal(await new Promise((resolve) => port1.once('message', resolve)), 'b');
  port1.close();
});
