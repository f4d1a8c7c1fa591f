import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { Socket } from 'node:net';
import t from 'tap';
import { AgentError, ServiceFailure } from '../../build/lib/base/errors.js';
import { pack, packThrown, unpack } from '../../build/lib/codec/packed.js';
import { carry, FULL, write, written } from './round-trip.js';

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
      t.match(copy, { message: 'failed', retry: /Function: retry/, request: { done: /not sent/ }, socket: /Socket/ });
      t.match(copy.trap, /cannot be read/);
      t.same(after, { id: 1 });
      t.equal(copy.shared, after);
      t.equal(copy.request.shared, after);
    }
  });

  t.test(`${name} replaces only the part of an error that it cannot carry, at any depth`, async () => {
    const cause = {
      list: [1, Symbol('s'), function retry() {}, Buffer.from('a')],
      map: new Map([['retry', new Set([2, new WeakMap()])]]),
      get broken() {
        throw new Error('no');
      },
      status: 507,
    };
    assert.deepEqual(carry(name, new Error('failed', { cause })).cause, {
      list: [1, '[not sent: Symbol(s)]', '[not sent: [Function: retry]]', Buffer.from('a')],
      map: new Map([['retry', new Set([2, '[not sent: WeakMap { <items unknown> }]'])]]),
      broken: '[not sent: a value that cannot be read]',
      status: 507,
    });
    assert.throws(() => carry(name, [new Error('failed'), { retry() {} }]), { code: 'UNSERIALIZABLE' });
  });

  t.test(`${name} keeps the status of a real HTTP response, and nothing of its connection`, async (t) => {
    const server = http.createServer((_request, reply) => reply.writeHead(404, { etag: 'v1' }).end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close().closeAllConnections());
    const url = `http://127.0.0.1:${server.address().port}/`;
    const agent = new http.Agent({ passphrase: 'secret' });
    const [message] = await once(http.get(url, { agent }), 'response');
    const error = Object.assign(new Error('404'), {
      response: message,
      fetched: await fetch(url),
      config: { agent, url },
    });
    const copy = carry(name, error);
    t.match(copy.response, { statusCode: 404, socket: '[not sent: a Socket]', req: '[not sent: a ClientRequest]' });
    t.same([copy.fetched.status, copy.fetched.headers.get('etag'), copy.config.url], [404, 'v1', url]);
    t.notMatch(written(write(name, error)).toString(), /secret/);
  });

  t.test(
    `${name} cuts down an error that holds too much beside a function, and refuses one that is only large`,
    async (t) => {
      const rows = Array.from({ length: 1000 }, (_, id) => ({ id, text: 'x'.repeat(100) }));
      const limits = { maxBytes: 50_000 };
      const copy = carry(name, new Error('failed', { cause: { retry() {}, rows, status: 500 } }), limits);
      t.match(copy.cause, { rows: /not sent/, status: 500 });
      t.throws(() => write(name, new Error('failed', { cause: rows }), limits), { code: 'TOO_LARGE' });
    },
  );

  t.test(`${name} carries a long chain of causes, and many rows, that each hold a function`, async (t) => {
    const rows = Array.from({ length: 20_000 }, (_, id) => ({ id, save() {} }));
    let error = Object.assign(new Error('first'), { rows });
    for (let count = 0; count < 100; count++) error = new Error('again', { cause: { error, retry() {} } });
    let copy = carry(name, error);
    while (copy.cause) copy = copy.cause.error;
    t.same(copy.rows.at(-1), { id: 19_999, save: '[not sent: [Function: save]]' });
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
