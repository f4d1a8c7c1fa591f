import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitForAttr } from 'threadtroupe/testing';
import { virtualServer } from '../support/name-server.js';

/** Publishes 1, 2, 3…, and answers a request with the negative of the last number. */
class Feed extends Agent {
  last = 0;
  open(options) {
    this.last = 0;
    return this.bind('SYNC_PUB', { alias: 'feed', handler: () => -this.last, ...options });
  }
  async publish(count) {
    await this.send('feed', ++this.last);
    if (count > 1) this.job('publish', { args: [count - 1], alias: 'publishing' });
  }
}

class Follower extends Agent {
  kept = [];
  keep(...args) {
    this.kept.push(args.filter((each) => each !== undefined && each !== '').join(' '));
  }
  ask() {
    return this.send('feed', 'snapshot', { handler: 'keep', onError: (_agent, error) => this.keep(error.code) });
  }
  /** Holds its turn for `ms` of virtual time. */
  async hold(ms) {
    await this.bind('PUSH', { alias: 'nobody' });
    await this.send('nobody', 0, { timeout: ms }).catch(() => {});
  }
}

const { ns, seen } = await virtualServer(t);
const feed = await ns.runAgent('Feed', { base: Feed });
const [alice, bob] = await Promise.all(['Alice', 'Bob'].map((name) => ns.runAgent(name, { base: Follower })));

t.afterEach(async () => {
  for (const agent of [alice, bob, feed]) await agent.closeAll({ linger: 0 });
  for (const agent of [alice, bob]) await agent.setAttr({ kept: [] });
});

t.test('publications go by topic, through subscribe and unsubscribe', async (t) => {
  await alice.connect(await feed.open(), { alias: 'feed', handler: { a: 'keep', ab: 'keep' } });
  const publish = async (message) => {
    for (const topic of ['abc', 'a', 'b']) await feed.send('feed', message, { topic });
    await ns.settle();
  };
  await publish(1);
  await alice.subscribe('feed', { b: 'keep' });
  await alice.unsubscribe('feed', 'a');
  await publish(2);
  t.same(await alice.kept, ['1 abc', '1 abc', '1 a', '2 abc', '2 b']);
});

t.test('a reply reaches its requester alone, whatever topics it holds', async (t) => {
  const address = await feed.open();
  await alice.connect(address, { alias: 'feed', handler: {} });
  await bob.connect(address, { alias: 'feed', handler: 'keep' });
  await feed.publish(1);
  await alice.ask();
  await ns.settle();
  t.same([await alice.kept, await bob.kept], [['-1'], ['1']]);
});

t.test('a reply stands between the publications before and after it, while the feed runs flat out', async (t) => {
  const address = await feed.open();
  const slowly = async (agent, number) => {
    if (number % 50 === 0) await new Promise(setImmediate);
    agent.keep(number);
  };
  await alice.connect(address, { alias: 'feed', handler: slowly, highWaterMark: 64 });
  await feed.publish(Infinity);
  await bob.connect(address, { alias: 'feed', handler: 'keep' });
  for (let round = 0; round < 20; round++) {
    await Promise.all([alice.ask(), bob.ask()]);
    await feed.ping();
  }
  await feed.stopTimer('publishing');
  await ns.settle({ timeout: '1m' });
  for (const follower of [alice, bob]) {
    const stream = (await follower.kept).map(Number);
    const misplaced = stream.filter(
      (value, at) => at > 0 && Math.abs(stream[at - 1]) !== (value > 0 ? value - 1 : -value),
    );
    t.same([misplaced, stream.filter((value) => value < 0).length], [[], 20]);
    t.equal(Math.abs(stream.at(-1)), await feed.last);
  }
});

t.test(
  'the order holds for a subscriber that was busy, and for what a generator publishes after its yield',
  async (t) => {
    const handler = function* (agent) {
      void agent.send('feed', 'before');
      yield 'reply';
      void agent.send('feed', 'after');
    };
    await alice.connect(await feed.bind('SYNC_PUB', { alias: 'feed', handler }), { alias: 'feed', handler: 'keep' });
    await alice.job(async (agent) => {
      await agent.ask();
      await agent.ask();
      await agent.hold(100);
    });
    await ns.advance(100);
    t.same(await alice.kept, ['before', 'reply', 'after', 'before', 'reply', 'after']);
  },
);

for (const [overflow, expected] of [
  ['dropNewest', ['1', '2', '3', '-5']],
  ['dropOldest', ['-5', '6', '7']],
]) {
  t.test(`with ${overflow}, a full subscriber loses publications, keeps its reply and holds up nobody`, async (t) => {
    await alice.connect(await feed.open(), { alias: 'feed', handler: 'keep', highWaterMark: 3, overflow });
    await alice.job('hold', { args: [100] });
    await ns.settle();
    await feed.publish(5);
    await ns.settle();
    await alice.unsafe.ask();
    await ns.settle();
    await feed.oneway.publish(2);
    await ns.settle();
    t.equal(await feed.last, 7);
    await ns.advance('1m');
    t.same(await alice.kept, expected);
  });
}

t.test('a feed can be bound at a chosen address, and closing it ends both of its halves', async (t) => {
  await feed.open({ addr: 'prices' });
  await alice.connect({ kind: 'SYNC_PUB', addr: 'prices' }, { alias: 'feed', handler: 'keep' });
  await feed.close('feed');
  await t.rejects(feed.publish(1), { code: 'NOT_FOUND' });
  await t.rejects(alice.ask(), { code: 'NO_RESPONDER' });
  await feed.open({ addr: 'prices' });
  await feed.publish(1);
  await alice.ask();
  t.same(await waitForAttr(alice, 'kept', (kept) => kept.length === 2), ['1', '-1'], 'until it is bound again');
});

t.test('an error in a publication handler is reported once, and the stream goes on', async (t) => {
  const handler = (agent, number) => (number === 1 ? Promise.reject(new Error('failed')) : agent.keep(number));
  await alice.connect(await feed.open(), { alias: 'feed', handler });
  await feed.publish(2);
  await ns.settle();
  t.same(await alice.kept, ['2']);
  t.same(
    seen.agentError.map(({ agent, source }) => [agent, source]),
    [['Alice', "SYNC_SUB handler 'feed'"]],
  );
});
