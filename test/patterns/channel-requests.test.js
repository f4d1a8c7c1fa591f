// What ASYNC_REP and SYNC_PUB have in common: a reply, or the lack of one, runs a handler.
import t from 'tap';
import { virtualServer } from '../support/name-server.js';
import { Replier } from '../support/request-styles.js';

const { ns, seen } = await virtualServer(t);
const [server, client, other] = await Promise.all(
  ['Server', 'Client', 'Other'].map((name) => ns.runAgent(name, { base: Replier })),
);
for (const agent of [client, other]) {
  await agent.setMethod({
    keep: (agent, reply) => agent.kept.push(reply),
    keepCode: (agent, error) => agent.kept.push(error.code),
  });
}
const warnings = () => seen.log.filter(({ level }) => level === 'warning').map(({ message }) => message);
const keptAfter = (time) => ns.advance(time).then(() => client.kept);
const resolveHandle = (value) => server.executeAsMethod((agent, value) => agent.handles.pop().resolve(value), value);

t.beforeEach(async () => {
  for (const agent of [client, other]) await agent.setAttr({ kept: [], errorSources: [] });
  await server.setAttr({ started: [] });
  seen.log.length = seen.agentError.length = 0;
});

for (const [kind, twin] of [
  ['ASYNC_REP', 'ASYNC_REQ'],
  ['SYNC_PUB', 'SYNC_SUB'],
]) {
  const alias = `to ${kind}`;
  const address = await server.addr(kind);
  const send = (message, options) => client.send(alias, message, { handler: 'keep', ...options });
  const connected = await client.connect(address, {
    alias,
    handler: (agent, message) => agent.keep(['usual', message]),
  });
  await other.connect(address, { alias, handler: 'keep' });

  t.test(kind, async (t) => {
    t.equal(connected.kind, twin);

    t.test('send returns at once, and the replies run their handlers in order, in the asker alone', async (t) => {
      await client.executeAsMethod(async (agent, alias) => {
        await agent.send(alias, { op: 'hold', value: 100 }, { handler: 'keep' });
        for (const value of [1, 2]) await agent.send(alias, { value }, { handler: (agent, n) => agent.keep(-n) });
        agent.keep('sent');
      }, alias);
      t.same(await keptAfter(99), ['sent']);
      t.same(await keptAfter(1), ['sent', 'held', -1, -2]);
      t.same(await other.kept, []);
    });

    t.test('a reply handler waits for its turn, and wait does not run out meanwhile', async (t) => {
      await client.job(
        async (agent, alias) => {
          await agent.send(alias, { value: 'reply' }, { handler: 'keep', wait: 50 });
          agent.keep(await agent.hold(100));
        },
        { args: [alias] },
      );
      t.same([await keptAfter(100), warnings()], [['held', 'reply'], []]);
    });

    t.test('a prompt reply leaves nothing behind', async (t) => {
      await send({ value: 1 }, { wait: '1s', onError: 'keepCode' });
      t.same(await client.listTimers(), []);
      t.same([await keptAfter('1h'), warnings()], [[1], []]);
    });

    t.test('after wait a warning is logged, and a late reply runs no handler', async (t) => {
      await send({ op: 'suspend' }, { wait: 500 });
      await ns.advance(499);
      t.same(warnings(), []);
      await ns.advance(1);
      t.match(warnings(), [/'Client' waited 500 ms for 'Server'/]);
      await resolveHandle('late');
      t.same(await keptAfter(0), []);
      t.match(warnings().slice(1), [/ignored a late reply from 'Server'/]);
    });

    t.test('onError runs once instead of that warning, and the server finishes what it began', async (t) => {
      const onError = (agent, error) => agent.keep(`${agent.name} ${error.code}`);
      await send({ op: 'hold', value: 1000, tag: 'slow' }, { wait: 100, onError });
      t.same([await keptAfter(100), warnings()], [['Client TIMEOUT'], []]);
      t.same([await keptAfter('1h'), await server.started], [['Client TIMEOUT'], ['slow']]);
      t.match(warnings(), [/late reply/]);
    });

    t.test('wait is 30 s if it is left out or 0, and Infinity is no limit', async (t) => {
      for (const wait of [undefined, 0, Infinity]) await send({ op: 'suspend' }, { wait, onError: 'keepCode' });
      t.same(await keptAfter(29_999), []);
      t.same(await keptAfter(1), ['TIMEOUT', 'TIMEOUT']);
      await ns.advance('365d');
      await resolveHandle('at last');
      t.same(await keptAfter(0), ['TIMEOUT', 'TIMEOUT', 'at last']);
    });

    t.test("a failure without onError, and what either handler throws, go to the agent's onError once", async (t) => {
      const failing = () => Promise.reject(new Error('in the client'));
      await send({ op: 'abort', value: [1, 'refused'] });
      await send({}, { handler: failing, onError: 'keepCode' });
      await send({ op: 'abort', value: [2, 'handled'] }, { onError: failing });
      t.same(await keptAfter(0), []);
      t.same(await client.errorSources, Array(3).fill(`${twin} handler '${alias}'`));
      t.same(
        seen.agentError.map(({ error }) => error.message),
        ['refused', 'in the client', 'in the client'],
      );
    });

    t.test('bad options are refused, and nothing is sent', async (t) => {
      for (const [options, code] of [
        [{ wait: -1 }, 'INVALID_ARGUMENT'],
        [{ topic: 'a' }, 'INVALID_ARGUMENT'],
        [{ handler: 1.5 }, 'INVALID_ARGUMENT'],
        [{ handler: 'missing' }, 'NOT_FOUND'],
        [{ onError: 'missing' }, 'NOT_FOUND'],
      ]) {
        await t.rejects(send({ tag: 'sent' }, options), { code, message: Object.keys(options)[0] });
      }
      await t.rejects(client.recv(alias), { code: 'INVALID_ARGUMENT' });
      await ns.settle();
      t.same(await server.started, []);
    });

    t.test('the host can ask, with closures', async (t) => {
      await ns.host.connect(address, { alias, handler() {} });
      t.equal(await new Promise((handler) => ns.host.send(alias, { value: 7 }, { handler })), 7);
      const failure = await new Promise((onError) => ns.host.send(alias, { op: 'raise' }, { handler() {}, onError }));
      t.equal(failure.code, 'SERVER_APPLICATION_ERROR');
    });

    t.test('closing the endpoint ends its open requests', async (t) => {
      await other.send(alias, { op: 'suspend' }, { handler: 'keep', onError: 'keepCode' });
      await ns.settle();
      await other.close(alias);
      await ns.advance('1m');
      t.same(await other.kept, ['CLOSED']);
    });
  });
}

t.test("on ASYNC_REP, a request's own handler replaces the connection's for that request only", async (t) => {
  for (const handler of [undefined, 'keep', undefined]) await client.send('to ASYNC_REP', { value: 1 }, { handler });
  t.same(await keptAfter(0), [['usual', 1], 1, ['usual', 1]]);
  t.equal(await client.sendRecv('to ASYNC_REP', { value: 2 }), 2, 'sendRecv works too');
});

t.test('a request that no handler would answer to is refused', async (t) => {
  await client.connect(await other.addr('ASYNC_REP'), { alias: 'bare' });
  for (const alias of ['bare', 'to SYNC_PUB']) {
    await t.rejects(client.send(alias, {}), { code: 'INVALID_ARGUMENT', message: /pass { handler }/ });
  }
  await t.rejects(client.sendRecv('to SYNC_PUB', {}), { code: 'INVALID_ARGUMENT', message: /with a handler/ });
});

t.test('a stalled server does not hold up the replies of another', async (t) => {
  await server.job('hold', { args: [100] });
  await ns.settle();
  for (const value of ['foo', 'bar']) await client.send('to ASYNC_REP', { value }, { handler: 'keep' });
  await client.send('bare', { value: 'qux' }, { handler: 'keep' });
  t.same(await keptAfter(100), ['qux', 'foo', 'bar']);
});

t.test('a replier that closes can answer what it has begun for as long as it lingers', async (t) => {
  for (let count = 0; count < 2; count++) {
    await client.send('to ASYNC_REP', { op: 'suspend' }, { handler: 'keep', onError: 'keepCode' });
  }
  await ns.settle();
  await server.close('ASYNC_REP', { linger: 50 });
  await ns.advance(49);
  await resolveHandle('in time');
  t.same(await keptAfter(1), ['in time', 'CLOSED']);
});

t.test('a request that is open when its asker stops is not forgotten in silence', async (t) => {
  await client.send('bare', { op: 'suspend' }, { handler: 'keep' });
  await client.stop();
  await ns.settle();
  t.match(warnings(), [/'Client': ASYNC_REQ 'bare': .*stopped/]);
});
