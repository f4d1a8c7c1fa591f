import t from 'tap';
import { Wallet } from '../fixtures/wallet.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, sharedRecorders, waitForRecorded } from '../support/recorders.js';

const { ns, seen, a, b } = await sharedRecorders(t, ['a', 'b']);

/** What `b` makes of a message from `a`, over each pattern and then as a reply. */
async function overEachPattern(serializer, message) {
  for (const kind of ['PULL', 'SUB', 'REP']) {
    await a.connect(await b.bind(kind, { serializer, handler: 'work' }), { alias: kind });
    await a.send(kind, message, kind === 'SUB' ? { topic: 'apart' } : undefined);
  }
  return [...(await waitForRecorded(b, 3)), await a.recv('REP')];
}

t.test("the serializer is the bind's, else the agent's, else the name server's, and clients adopt it", async (t) => {
  const { ns } = await realServer(t, { serializer: 'json' });
  const [plain, own] = await Promise.all([runRecorder(ns, 'plain'), runRecorder(ns, 'own', { serializer: 'raw' })]);
  const addresses = [
    await plain.bind('PUB'),
    await own.bind('PUB'),
    await own.bind('PUB', { serializer: 'superjson' }),
  ];
  t.strictSame(
    addresses.map(({ serializer }) => serializer),
    ['json', 'raw', 'superjson'],
  );
  t.has(await own.connect(await plain.bind('REP', { handler: 'echo' }), { alias: 'ask' }), { serializer: 'json' });
  t.equal(await own.sendRecv('ask', new Date(0)), '1970-01-01T00:00:00.000Z');
  t.strictSame(await own.echo(new Date(0)), new Date(0), 'proxy calls are not affected');
  const contrary = { serializer: 'raw', handler: 'record' };
  await assertRejects(t, own.connect(addresses[0], contrary), 'INVALID_ARGUMENT', "'raw'", "'json'");
});

t.test('json carries what JSON holds, and refuses the rest at the sender', async (t) => {
  const message = ['Hello world', [0, 1], { nothing: null }];
  t.strictSame(await overEachPattern('json', message), Array(4).fill(message));
  for (const kind of ['PULL', 'SUB', 'REP']) {
    await assertRejects(t, a.send(kind, { bytes: Buffer.from('x') }), 'UNSERIALIZABLE', "'a'", 'message.bytes');
  }
});

t.test('raw carries bytes unchanged, apart from the topic, and nothing else', async (t) => {
  const bytes = Buffer.from([0, 0x80, 0xff]);
  t.strictSame(await overEachPattern('raw', bytes), Array(4).fill(bytes));
  await assertRejects(t, a.send('PULL', 'text'), 'UNSERIALIZABLE', 'raw');
});

t.test('a failure arrives whole under any serializer', async (t) => {
  for (const serializer of ['json', 'raw', 'superjson']) {
    const handler = (self) => self.raise(Object.assign(new TypeError('no'), { at: 5n }));
    const endpoint = await a.connect(await b.bind('REP', { serializer, handler }));
    const failure = await rejection(a.sendRecv(endpoint, serializer === 'raw' ? Buffer.alloc(1) : 1));
    t.has(failure, { code: 'SERVER_APPLICATION_ERROR', cause: { name: 'TypeError', at: 5n } }, serializer);
  }
});

t.test('a value that cannot be carried is refused with its path, and the connection still works', async (t) => {
  await ns.host.connect(await b.bind('PULL', { handler: 'record' }), { alias: 'out' });
  await assertRejects(
    t,
    ns.host.send('out', { items: [0, 1, 2, { fn() {} }] }),
    'UNSERIALIZABLE',
    'message.items[3].fn',
  );
  await ns.host.send('out', 'fine');
  t.strictSame([await waitForRecorded(b, 1), seen.deadLetter], [['fine'], []]);
});

t.test('an instance keeps its class where both sides have registered it', async (t) => {
  const [payer, payee] = await Promise.all(['payer', 'payee'].map((name) => ns.runAgent(name, { base: Wallet })));
  const pay = async (to, serializer) => {
    const handler = (_self, money) => [money.constructor.name, money.cents];
    return payer.pay(await payer.connect(await to.bind('REP', { serializer, handler })), 5n);
  };
  t.strictSame(await pay(payee, 'superjson'), ['Money', 5n]);
  t.strictSame(await pay(payee, 'structured'), ['Money', 5n]);
  t.strictSame(await pay(b, 'superjson'), ['Object', 5n]);
});
