import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import t from 'tap';
import { AgentError, ServiceFailure } from '../../build/lib/base/errors.js';
import { pack, packThrown, unpack } from '../../build/lib/codec/packed.js';
import { carry, FULL } from './round-trip.js';

class StockError extends RangeError {
  code = 'E_STOCK';
  sku = 7;
}
StockError.prototype.name = 'StockError';

for (const name of FULL) {
  t.test(`${name} carries an error's type, name, stack, fields and cause`, async (t) => {
    const error = new StockError('none left', { cause: new TypeError('inner') });
    error.self = error;
    const copy = carry(name, error);
    t.ok(copy instanceof RangeError);
    t.same([copy.name, copy.message, copy.stack], ['StockError', 'none left', error.stack]);
    t.same(Object.keys(copy), ['code', 'sku', 'self']);
    t.same([copy.code, copy.sku], ['E_STOCK', 7]);
    t.equal(copy.self, copy);
    assert.deepEqual(copy.cause, error.cause);
  });

  t.test(`${name} rebuilds built-in and framework errors as instances`, async (t) => {
    const errors = [
      new AggregateError([new URIError('a'), 0], 'all failed'),
      new DOMException('stopped', 'AbortError'),
      new AgentError('TIMEOUT', 'late'),
      new ServiceFailure(1, 'empty', 'db', { sql: '' }, { cause: null }),
    ];
    const facts = (e) => [e.constructor, e.name, e.message, e.code, e.stack, e.errors, e.cause, { ...e }];
    for (const error of errors) assert.deepEqual(facts(carry(name, error)), facts(error));
    t.pass();
  });

  t.test(`${name} describes a field that it cannot carry and keeps the rest`, async (t) => {
    for (const padding of [0, 126, 200]) {
      const shared = { id: 1 };
      const error = Object.assign(new Error('failed'), {
        retry() {},
        request: { shared, more: [{}, {}, {}], blob: new Blob([]), done() {} },
        socket: new Socket(),
        shared,
      });
      Object.defineProperty(error, 'trap', { get: () => assert.fail('trap') });
      const [, copy, after] = carry(name, [Array.from({ length: padding }, () => []), error, shared]);
      t.match(copy, { message: 'failed', retry: /Function: retry/, request: /not sent/, socket: /Socket/ });
      t.match(copy.trap, /cannot be read/);
      t.same(after, { id: 1 });
      t.equal(copy.shared, after);
    }
  });
}

t.test('a packed value survives postMessage', async () => {
  const value = { bytes: Buffer.from('a'), memory: new SharedArrayBuffer(4) };
  assert.deepEqual(unpack(structuredClone(pack(value, 'result'))), value);
  assert.throws(() => pack({ a: { f() {} } }, 'result'), { code: 'UNSERIALIZABLE', message: /^result\.a\.f / });
});

t.test('anything that is thrown can be packed', async (t) => {
  for (const thrown of [0, null, undefined, { status: 404 }]) t.strictSame(unpack(packThrown(thrown)), thrown);
  t.match(unpack(packThrown({ status: 404, retry() {} })).message, /status: 404.*error\.retry/);
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const hostile = {
    get a() {
      throw proxy;
    },
  };
  for (const thrown of [Symbol('s'), () => {}, proxy, hostile]) t.type(unpack(packThrown(thrown)), Error);
});
