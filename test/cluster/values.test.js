import assert from 'node:assert/strict';
import { MessageChannel } from 'node:worker_threads';
import t from 'tap';
import { currentContext, withContext } from 'threadtroupe';
import { Money } from '../fixtures/money.js';
import { natsServer } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const MAX_PAYLOAD = 100_000;
const { cluster } = await natsServer(t, { config: `max_payload: ${MAX_PAYLOAD}` });
const { join, spawn } = await cluster(t);
const [{ ns, seen }, far] = await Promise.all([join({ context: true }), spawn({ remoteControl: true, context: true })]);
const { host } = ns;
await far.run(
  async ({ ns }, module) => void (await ns.runAgent('echoer', { base: (await import(module)).EchoAgent })),
  new URL('../fixtures/echo-agent.js', import.meta.url).href,
);
const [service, proxy] = [ns.service('echoer'), await ns.proxy('echoer')];

const waiting = [];
const handler = (value) => waiting.shift()(value);
await host.connect(await ns.addr('echoer', 'out'), { handler });
for (const alias of ['PULL', 'SUB', 'REP', 'json', 'raw'])
  await host.connect(await ns.addr('echoer', alias), { alias });
for (const alias of ['ASYNC_REP', 'SYNC_PUB']) await host.connect(await ns.addr('echoer', alias), { alias, handler });

const returning = (alias, options) => async (value) => {
  await host.send(alias, value, options);
  return new Promise((resolve) => waiting.push(resolve));
};
const ROUTES = {
  'PUSH/PULL': returning('PULL'),
  'PUB/SUB': returning('SUB'),
  'REQ/REP': (value) => host.sendRecv('REP', value),
  ASYNC_REP: returning('ASYNC_REP'),
  SYNC_PUB: returning('SYNC_PUB', { handler }),
  service: (value) => service.echo(value),
  proxy: (value) => proxy.echo(value),
};

const cycle = { shared: {} };
Object.assign(cycle, { self: cycle, again: cycle.shared });
const VALUES = [
  ...[undefined, null, false, 0, -0, NaN, '', 0n, -(2n ** 80n), 'añ日\u{1f600}\0', '\ud800'],
  ...[Buffer.from('abc'), new Uint8Array([1, 2]).buffer, new DataView(new Uint8Array([3]).buffer)],
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array].map((Type) => Type.of(1, 2)),
  ...[Int32Array, Uint32Array, Float32Array, Float64Array].map((Type) => Type.of(1, 2)),
  ...[BigInt64Array.of(-1n), BigUint64Array.of(1n), new Date(5), /a.b/gi, new Map([[{}, new Set([1])]])],
  Object.assign(new TypeError('bad', { cause: 1 }), { code: 'E_BAD' }),
  new AggregateError([new RangeError('one')], 'many'),
  cycle,
  Object.assign(new Array(5), { 3: 'sparse' }),
  JSON.parse('{"__proto__": 1, "constructor": 2, "prototype": 3, "a.b": 4, "": 5}'),
  new Money(250),
];

for (const [name, route] of Object.entries(ROUTES)) {
  t.test(`values arrive equal by ${name}`, async (t) => {
    for (const value of VALUES) assert.deepEqual(await route(value), value);
    const back = await route(cycle);
    t.ok(back.self === back && back.again === back.shared);
  });

  t.test(`what cannot cross by ${name} is refused at once, and the way stays open`, async (t) => {
    const message = new RegExp(`at least \\d+ bytes, over the limit of ${MAX_PAYLOAD}.*max_payload`);
    t.match(await rejection(route('x'.repeat(MAX_PAYLOAD))), { code: 'TOO_LARGE', message });
    t.match(await rejection(route({ a: { f() {} } })), { code: 'UNSERIALIZABLE', message: /\.a\.f/ });
    t.equal((await route('x'.repeat(MAX_PAYLOAD - 200))).length, MAX_PAYLOAD - 200);
  });
}

t.test('the very first call, made before its agent is found, is no different', async (t) => {
  const [one, other] = await Promise.all([join(), join()]);
  t.equal(await one.ns.service('echoer').isMoney(new Money(1)), true);
  const service = other.ns.service('echoer');
  const [large, small] = [rejection(service.echo('x'.repeat(MAX_PAYLOAD))), service.echo(1)];
  t.match([await large, await small], [{ code: 'TOO_LARGE' }, 1]);
});

t.test('a reply over the limit fails its call', async (t) => {
  t.match(await rejection(service.text(MAX_PAYLOAD)), { code: 'TOO_LARGE', message: /result/ });
});

t.test('a near peer keeps what only threads can share, unless a far one is a receiver too', async (t) => {
  const got = [];
  const address = await host.bind('PUB', { alias: 'both' });
  await host.connect(address, { handler: (value) => got.push(value) });
  await proxy.connect(address, { handler: { far: 'echo' } });
  const { port1: port } = new MessageChannel();
  t.match(await rejection(host.send('both', port, { topic: 'far', transfer: [port] })), { code: 'UNSERIALIZABLE' });
  await host.send('both', port, { topic: 'near', transfer: [port] });
  await host.send('both', 'x'.repeat(2 * MAX_PAYLOAD), { topic: 'near' });
  await host.send('both', 3, { topic: 'far' });
  await eventually(() => got.length === 3);
  t.strictSame([got[0].constructor.name, got[1].length, got[2]], ['MessagePort', 2 * MAX_PAYLOAD, 3]);
  got[0].close();
});

t.test('json and raw endpoints keep their formats', async (t) => {
  t.strictSame(await host.sendRecv('json', { a: [1] }), { a: [1] });
  t.match(await rejection(host.sendRecv('json', 1n)), { code: 'UNSERIALIZABLE' });
  t.strictSame(await host.sendRecv('raw', Uint8Array.of(0, 255)), Buffer.from([0, 255]));
});

t.test('many large messages at once all arrive', async (t) => {
  const replies = await Promise.all(range(300).map((index) => host.sendRecv('raw', Buffer.alloc(90_000, index))));
  t.ok(replies.every((reply, index) => reply.equals(Buffer.alloc(90_000, index))));
});

t.test("a sender's context follows its message there and back, and no other message", async (t) => {
  const contexts = [];
  for (const [alias, context] of [['PULL', { id: 1n }], ['PULL'], ['SUB', { id: 2n }]]) {
    const back = new Promise((resolve) => waiting.push(() => resolve(currentContext())));
    await (context ? withContext(context, () => host.send(alias, 0)) : host.send(alias, 0));
    contexts.push(await back);
  }
  t.strictSame(contexts, [{ id: 1n }, undefined, { id: 2n }]);
});

t.test("a caller's context goes along", async (t) => {
  t.strictSame(await withContext({ user: 7n }, () => service.context()), { user: 7n });
  t.strictSame([seen.log, seen.deadLetter], [[], []]);
});
