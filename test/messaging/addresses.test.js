import t from 'tap';
import { PEER_KINDS } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { sharedRecorders, waitForRecorded } from '../support/recorders.js';

const { ns, a, b } = await sharedRecorders(t, ['a', 'b']);

const handlerFor = (kind) => (['PULL', 'SUB', 'REP'].includes(kind) ? 'work' : undefined);

t.test('an address is plain data, and connect gives its twin', async (t) => {
  for (const [kind, twin] of Object.entries(PEER_KINDS)) {
    const address = await a.bind(kind, { alias: kind, handler: handlerFor(kind) });
    t.has(address, { kind, role: 'server', transport: 'inproc', serializer: 'structured' });
    const copy = JSON.parse(JSON.stringify(address));
    t.strictSame([copy, await a.addr(kind), await ns.addr('a', kind)], Array(3).fill(address));
    const connected = await b.connect(copy, { alias: kind, handler: handlerFor(twin) });
    t.strictSame([connected, await b.addr(kind)], Array(2).fill({ ...address, kind: twin, role: 'client' }));
  }
});

t.test('without an alias, the address names the endpoint', async (t) => {
  const address = await a.bind('PUSH');
  t.notSame(await a.bind('PUSH'), address);
  const twin = await b.connect(address, { handler: 'record' });
  await a.send(address, 1);
  t.strictSame(await waitForRecorded(b, 1), [1]);
  t.strictSame([await b.hasSocket(address), await b.hasSocket(twin), await a.hasSocket(twin)], [true, true, false]);
  await b.close(twin);
  t.equal(await b.hasSocket(address), false);
});

t.test('an unknown alias is refused, naming the known ones', async (t) => {
  t.equal(await a.hasSocket('known'), false);
  await a.bind('PUB', { alias: 'known' });
  t.equal(await a.hasSocket('known'), true);
  for (const call of ['send', 'recv', 'sendRecv', 'subscribe', 'unsubscribe', 'addr', 'close']) {
    await assertRejects(t, a[call]('unknown'), 'NOT_FOUND', "'a'", call, "'unknown'", "'known'");
  }
  await assertRejects(t, a.send(5, 1), 'INVALID_ARGUMENT', 'alias');
});

t.test('any text is an alias or an addr', async (t) => {
  for (const text of ['__proto__', 'a b/c\n\0\ud800', 'queued/1']) {
    await a.bind('REP', { alias: text, addr: text, handler: 'echo' });
    await b.connect(await ns.addr('a', text), { alias: text });
    t.equal(await b.sendRecv(text, text), text);
  }
});

t.test('an alias or an address that is in use is refused until it is closed', async (t) => {
  const first = await a.bind('PUB', { alias: 'out', addr: 'news' });
  await assertRejects(t, a.bind('PUSH', { alias: 'out' }), 'NAME_TAKEN', "'out'");
  await assertRejects(
    t,
    a.connect(await b.bind('SUB', { handler: 'record' }), { alias: 'out' }),
    'NAME_TAKEN',
    "'out'",
  );
  await assertRejects(t, b.bind('PUB', { alias: 'rival', addr: 'news' }), 'NAME_TAKEN', "'news'");
  t.strictSame([await a.addr('out'), await b.hasSocket('rival')], [first, false]);
  await a.close('out');
  t.strictSame(await b.bind('PUB', { alias: 'rival', addr: 'news' }), first);
  await t.resolves(a.bind('PUSH', { alias: 'out' }));
});

t.test('of two binds at once under one alias, one wins', async (t) => {
  const outcomes = await Promise.allSettled(['PUB', 'PUSH'].map((kind) => ns.host.bind(kind, { alias: 'out' })));
  t.match(outcomes, [{ value: { kind: 'PUB' } }, { reason: { code: 'NAME_TAKEN' } }]);
});

t.test('connecting twice gives two aliases of one connection', async (t) => {
  const address = await a.bind('REP', { handler: 'echo' });
  for (const alias of ['r0', 'r1']) await b.connect(address, { alias });
  await b.send('r0', 'either');
  t.equal(await b.recv('r1'), 'either');
  await b.close('r0');
  t.equal(await b.hasSocket('r1'), false);

  const pusher = await a.bind('PUSH');
  await b.connect(pusher, { handler: 'record' });
  await assertRejects(t, b.connect(pusher, { handler: 'echo' }), 'INVALID_ARGUMENT', 'already connected', 'handler');
});

t.test("a client's address, or something that is no address, cannot be connected to", async (t) => {
  const address = await a.bind('REP', { handler: 'echo' });
  await assertRejects(
    t,
    ns.host.connect(await b.connect(address), { handler: () => {} }),
    'INVALID_ARGUMENT',
    'client',
  );
  for (const bad of [undefined, 1.234, 'news', {}, a])
    await assertRejects(t, b.connect(bad), 'INVALID_ARGUMENT', 'address');
  const changes = [
    { kind: 'DEALER' },
    { role: 'peer' },
    { transport: 'udp' },
    { serializer: 'pickle' },
    { version: 2 },
  ];
  for (const change of [...changes, { addr: 1.234 }, { port: 1 }]) {
    await assertRejects(t, b.connect({ ...address, ...change }), 'INVALID_ARGUMENT', Object.keys(change)[0]);
  }
});

t.test('a bad kind or option is refused by name, and opens nothing', async (t) => {
  for (const kind of ['push', 'ASYNC_REQ', 'SERVE', undefined]) {
    await assertRejects(t, a.bind(kind), 'INVALID_ARGUMENT', 'kind', "'PUSH'");
  }
  const options = [
    { hwm: 1 },
    { alias: '' },
    { addr: 1.234 },
    { serializer: 'pickle' },
    { transport: 'udp' },
    { highWaterMark: 0 },
    { highWaterBytes: '1MB' },
    { overflow: 'drop' },
    { prefetch: 1 },
  ];
  for (const given of options) {
    await assertRejects(t, a.bind('PUB', { alias: 'out', ...given }), 'INVALID_ARGUMENT', "'a'", Object.keys(given)[0]);
  }
  await assertRejects(t, a.bind('PUB', 'out'), 'INVALID_ARGUMENT', 'options');
  t.equal(await a.hasSocket('out'), false);
});
