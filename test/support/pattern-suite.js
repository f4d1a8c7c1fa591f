// What the patterns promise on every transport. Each *.test.js that calls this supplies the two agents.
import { Peer } from '../fixtures/peer.js';
import { TEXTS, values } from '../fixtures/sample-values.js';
import { PEER_KINDS, range } from './data.js';
import { rejection } from './errors.js';
import { realServer } from './name-server.js';
import { startPeerProcess } from './peer-process.js';
import { eventually } from './waiting.js';

/** Resolves to what the peer has got, once that is `count` messages. */
export async function waitForMessages(peer, count) {
  await eventually(async () => (await peer.unsafe.count()) >= count);
  return peer.getAttr('got');
}

/** Runs the suite between two agents whose name servers have these options, in one process or in two. */
export async function patternSuite(t, options, processes) {
  const { ns, seen } = await realServer(t, options);
  const near = await ns.runAgent('near', { base: Peer });
  const far = processes === 1 ? await ns.runAgent('far', { base: Peer }) : (await startPeerProcess(t, options)).peer;
  let aliases = 0;
  for (const binder of ['sender', 'receiver']) {
    /** Joins `near`, as a `kind`, to `far`, and resolves to the alias that both have for it. */
    const join = async (kind, handler, shared = {}) => {
      const alias = `connection ${++aliases}`;
      const [sending, receiving] = [
        { alias, ...shared },
        { alias, handler, ...shared },
      ];
      await far.forget();
      if (binder === 'sender') await far.connect(await near.bind(kind, sending), receiving);
      else await near.connect(await far.bind(PEER_KINDS[kind], receiving), sending);
      return alias;
    };
    await t.test(`the ${binder} binds`, async (t) => {
      for (const tests of [pushPull, pubSub, reqRep]) await tests(t, { near, far, join });
    });
  }
  await t.test('one bound endpoint has several peers', (t) => several(t, { ns, near, far }));
  t.same(seen.deadLetter, [], 'nothing became a dead letter');
}

async function backpressure(t, { near, far, join }, kind) {
  const alias = await join(kind, 'keep', { highWaterMark: 10 });
  await far.stall();
  const sent = await near.fill(alias, 50_000, 3000);
  t.ok(sent < 3000, `sends wait after ${sent} messages`);
  await far.unsafe.go();
  await eventually(async () => (await far.unsafe.count()) >= sent);
  t.same(await far.firsts(), range(sent));
}

async function oneWay(t, peers, kind) {
  const { near, far, join } = peers;
  await t.test(`${kind}: messages arrive in order`, async (t) => {
    await near.sendNumbers(await join(kind, 'keep'), 3000);
    t.same(await waitForMessages(far, 3000), range(3000));
  });

  await t.test(`${kind}: every kind of value arrives equal`, async (t) => {
    await near.sendValues(await join(kind, 'keep'));
    await eventually(async () => (await far.count()) === values().length);
    t.same(await far.changedValues(), []);
  });

  await t.test(`${kind}: a stalled receiver holds the sender back and loses nothing`, (t) =>
    backpressure(t, peers, kind),
  );

  await t.test(`${kind}: what was sent before a close arrives`, async (t) => {
    const alias = await join(kind, 'keep');
    await near.sendNumbers(alias, 500);
    await near.close(alias, { linger: '20s' });
    t.same(await waitForMessages(far, 500), range(500));
  });
}

async function pushPull(t, peers) {
  const { near, far, join } = peers;
  await oneWay(t, peers, 'PUSH');

  for (const [serializer, message] of [
    ['json', { list: [0, 1], text: 'é' }],
    ['raw', Buffer.of(0, 0x80, 0xff)],
    ['superjson', new Map([[1n, new Date(1)]])],
    ['structured', new Map([[1n, new Date(1)]])],
  ]) {
    await t.test(`PUSH: '${serializer}' carries its values and refuses others at the sender`, async (t) => {
      const alias = await join('PUSH', 'keep', { serializer });
      const refused = near.executeAsMethod((agent, alias) => agent.send(alias, { f: Symbol() }), alias);
      t.equal((await rejection(refused)).code, 'UNSERIALIZABLE');
      await near.send(alias, message);
      t.strictSame(await waitForMessages(far, 1), [message]);
    });
  }
}

async function pubSub(t, peers) {
  const { near, far, join } = peers;
  await oneWay(t, peers, 'PUB');

  await t.test('PUB: topics match by prefix, and any text is a topic', async (t) => {
    const wanted = TEXTS.filter(Boolean);
    const alias = await join('PUB', Object.fromEntries(wanted.map((topic) => [topic, 'keep'])));
    const topics = wanted.flatMap((topic) => [topic, `${topic}.more`]);
    for (const topic of topics) {
      await near.send(alias, 'unwanted', { topic: `z${topic}` });
      await near.send(alias, 'wanted', { topic });
    }
    t.same(new Set(await waitForMessages(far, topics.length)), new Set(['wanted']));
    t.same(await far.getAttr('topics'), topics);
  });

  await t.test('PUB: nothing is missed once connect resolves', async (t) => {
    for (const n of range(15)) {
      const alias = await join('PUB', 'keep');
      await near.send(alias, n);
      t.same(await waitForMessages(far, 1), [n]);
      await Promise.all([near.close(alias), far.close(alias)]);
    }
  });

  await t.test('PUB: subscribe and unsubscribe are in force once they resolve', async (t) => {
    const alias = await join('PUB', { other: 'keep' });
    for (const n of range(30)) {
      await far.subscribe(alias, { [`${n}.`]: 'keep' });
      await near.send(alias, n, { topic: `${n}.` });
      await waitForMessages(far, n + 1);
      await far.unsubscribe(alias, `${n}.`);
      await near.send(alias, 'unwanted', { topic: `${n}.` });
    }
    await near.send(alias, 'last', { topic: 'other' });
    t.same(await waitForMessages(far, 31), [...range(30), 'last']);
  });
}

async function reqRep(t, { near, far, join }) {
  await t.test('REQ: many open requests each get their own reply', async (t) => {
    t.same(await near.askNumbers(await join('REQ', 'answer'), 3000), range(3000));
    t.same(await far.getAttr('got'), range(3000), 'and are handled in order');
  });

  await t.test('REQ: every kind of value goes there and back', async (t) => {
    await near.askValues(await join('REQ', 'answer'));
    t.same([await far.changedValues(), await near.changedValues()], [[], []]);
  });

  await t.test('REQ: recv gives replies in the order of the sends', async (t) => {
    const alias = await join('REQ', 'answer');
    const messages = [{ hold: 1 }, { hold: 2 }, 'release'];
    for (const message of messages) await near.send(alias, message);
    for (const message of messages) t.same(await near.recv(alias), message);
  });

  await t.test('REQ: a late reply answers no newer request', async (t) => {
    const alias = await join('REQ', 'answer');
    await near.send(alias, { hold: 1 });
    await waitForMessages(far, 1);
    t.equal((await rejection(near.recv(alias, { timeout: 10 }))).code, 'TIMEOUT');
    t.equal(await near.sendRecv(alias, 'release'), 'release');
    t.equal(await near.sendRecv(alias, 'next'), 'next');
  });

  for (const serializer of [undefined, 'json']) {
    await t.test(`REQ: a failure reaches the requester whole (${serializer ?? 'default serializer'})`, async (t) => {
      const alias = await join('REQ', 'answer', { serializer });
      t.has(await rejection(near.sendRecv(alias, 'throw')), {
        name: 'ServiceFailure',
        code: 'SERVER_APPLICATION_ERROR',
        cause: { name: 'RangeError', message: 'out of stock', sku: 7 },
      });
      t.has(await rejection(near.sendRecv(alias, 'abort')), { code: 4, origin: 'shop', details: { open: false } });
      t.equal(await near.sendRecv(alias, 'next'), 'next');
    });
  }

  await t.test('REQ: a request to a replier that has closed fails before its timeout', async (t) => {
    const alias = await join('REQ', 'answer');
    await near.sendRecv(alias, 'first');
    await far.close(alias);
    // One that is sent before the news has come may have run, for all that its sender knows.
    t.match((await rejection(near.sendRecv(alias, 'second'))).code, /NO_RESPONDER|AGENT_DIED/);
    t.equal((await rejection(near.sendRecv(alias, 'third'))).code, 'NO_RESPONDER');
  });
}

async function several(t, { ns, near, far }) {
  const third = await ns.runAgent('third', { base: Peer });
  const forget = () => Promise.all([near.forget(), far.forget(), third.forget()]);

  await t.test('pullers share the work, and each message goes to one', async (t) => {
    await forget();
    const address = await near.bind('PUSH', { alias: 'work' });
    for (const peer of [far, third]) await peer.connect(address, { handler: 'keep' });
    await near.sendNumbers('work', 500);
    await eventually(async () => (await far.count()) + (await third.count()) >= 500);
    const shares = [await far.getAttr('got'), await third.getAttr('got')];
    t.ok(shares.every(({ length }) => length > 0));
    t.same(
      shares.flat().sort((a, b) => a - b),
      range(500),
    );
  });

  await t.test('each subscriber gets its own topics', async (t) => {
    await forget();
    const address = await near.bind('PUB', { alias: 'news' });
    await third.connect(address, { handler: 'keep' });
    await far.connect(address, { handler: { b: 'keep' } });
    for (const topic of ['a', 'b']) await near.send('news', topic, { topic });
    t.same([await waitForMessages(third, 2), await waitForMessages(far, 1)], [['a', 'b'], ['b']]);
  });

  await t.test('each requester gets its own replies', async (t) => {
    const address = await far.bind('REP', { handler: 'answer' });
    for (const peer of [near, third]) await peer.connect(address, { alias: 'shop' });
    t.same(await Promise.all([near.askNumbers('shop', 200), third.askNumbers('shop', 300)]), [range(200), range(300)]);
  });
}
