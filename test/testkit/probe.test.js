import t from 'tap';
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { virtualServer } from '../support/name-server.js';

const { ns } = await virtualServer(t);
const agent = await ns.runAgent('Alice');

t.test('a probe records a pusher, and next gives each message once, falsy ones too', async (t) => {
  const probe = await ns.probe(await agent.bind('PUSH', { alias: 'push' }));
  const waiting = [probe.next(), probe.next(), probe.next()];
  for (const message of [0, undefined, 'third']) await agent.send('push', message);
  t.strictSame(await Promise.all(waiting), [0, undefined, 'third'], 'in the order of the calls');
  t.strictSame(probe.messages, [0, undefined, 'third']);
  await t.rejects(probe.next({ timeout: 10 }), { code: 'TIMEOUT', message: /no message beyond its 3/ });
  await agent.send('push', 'fourth');
  t.equal(await probe.next(), 'fourth', 'a call that timed out has taken nothing');
});

t.test('emptying the list of messages does not confuse next', async (t) => {
  const probe = await ns.probe(await agent.bind('PUSH', { alias: 'emptied' }));
  await agent.send('emptied', 1);
  await probe.next();
  probe.messages.length = 0;
  await agent.send('emptied', 2);
  t.equal(await probe.next(), 2);
});

for (const [kind, handler] of [['PUB'], ['SYNC_PUB', 'ping']]) {
  t.test(`probes of a ${kind} each record their topics until they are closed`, async (t) => {
    const address = await agent.bind(kind, { alias: kind, handler });
    const [all, some] = [await ns.probe(address), await ns.probe(address, { topic: 'a' })];
    await agent.send(kind, 1, { topic: 'ab' });
    await agent.send(kind, 2, { topic: 'b' });
    await ns.settle();
    await some.close();
    await agent.send(kind, 3, { topic: 'a' });
    await ns.settle();
    t.match(all, { messages: [1, 2, 3], topics: ['ab', 'b', 'a'] });
    t.same([some.messages, some.topics], [[1], ['ab']]);
  });
}

t.test('a probe refuses what it cannot record', async (t) => {
  const push = await agent.bind('PUSH');
  for (const [address, options, message] of [
    [await agent.bind('REP', { handler: 'ping' }), undefined, /a PUSH, a PUB or a SYNC_PUB/],
    ['push', undefined, /not 'push'/],
    [push, { topic: 'a' }, /no topics/],
    [push, { handler() {} }, /unknown option 'handler'/],
  ]) {
    await t.rejects(ns.probe(address, options), { code: 'INVALID_ARGUMENT', message });
  }
});

t.test('waitFor resolves to the first truthy result, sync or async', async (t) => {
  let looks = 0;
  t.equal(await waitFor(() => ++looks === 3 && 'third'), 'third');
  t.equal(await waitFor(async () => ++looks === 6 && 'sixth'), 'sixth');
  t.equal(await waitFor(() => 'at once', { timeout: 0 }), 'at once');
});

t.test('waitFor fails with the text of the predicate, or with what it throws', async (t) => {
  const timeout = 10;
  await t.rejects(
    waitFor(() => timeout === 11, { timeout }),
    { code: 'TIMEOUT', message: /after 10 ms.*timeout === 11/ },
  );
  await t.rejects(
    waitFor(() => new Promise(() => {}), { timeout }),
    { code: 'TIMEOUT' },
    'even if the predicate never answers',
  );
  await t.rejects(
    waitFor(() => JSON.parse('{')),
    SyntaxError,
  );
  await t.rejects(waitFor(true), { code: 'INVALID_ARGUMENT', message: /predicate/ });
});

t.test('waitForAttr waits for an attribute to appear and to pass, even during a turn', async (t) => {
  const turn = agent.executeAsMethod(async (agent) => {
    for (const level of [1, 0]) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      agent.level = level;
    }
    await new Promise((resolve) => (agent.release = resolve));
  });
  t.equal(await waitForAttr(agent, 'level', (level) => level === 0), 0);
  await agent.unsafe.release();
  await turn;
});

t.test('waitForAttr fails with the last value, or because the agent has ended', async (t) => {
  const never = () => false;
  await agent.setAttr({ stock: { apples: 2 } });
  await t.rejects(waitForAttr(agent, 'stock', never, { timeout: 500 }), /'stock' is { apples: 2 }/);
  await t.rejects(waitForAttr(agent, 'stok', never, { timeout: 500 }), /'stok' is not set/);
  await t.rejects(waitForAttr('Alice', 'stock', never), { code: 'INVALID_ARGUMENT', message: /proxy.* not 'Alice'/ });
  await t.rejects(waitForAttr(agent, 'stock', 2), { code: 'INVALID_ARGUMENT', message: /predicate/ });
  await agent.kill();
  await t.rejects(waitForAttr(agent, 'stock', never), { code: 'AGENT_DIED' });
});
