import t from 'tap';
import { byReference, stream } from 'threadtroupe';
import { LongCalls } from '../fixtures/long-calls.js';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const { cluster } = await natsServer(t);
const { join, spawn } = await cluster(t, { lease: SHORT_LEASE_MS });
const [{ ns }, far] = await Promise.all([join({ remoteControl: true }), spawn({ remoteControl: true })]);
await far.run(
  async ({ ns }, module) => void (await ns.runAgent('far', { base: (await import(module)).LongCalls })),
  LongCalls.module,
);
const [service, proxy] = [ns.service('far'), await ns.proxy('far')];

async function collect(items, into = []) {
  for await (const item of items) into.push(item);
  return into;
}

t.test('a reference cannot leave the process, as an argument or a result', async (t) => {
  const callback = byReference(() => {});
  await assertRejects(t, proxy.use(callback), 'UNSERIALIZABLE', 'byReference');
  await assertRejects(t, proxy.use(callback), 'UNSERIALIZABLE', 'byReference');
  await assertRejects(t, proxy.counter(), 'UNSERIALIZABLE', 'byReference');
});

for (const [kind, target] of Object.entries({ proxy, 'service client': service })) {
  t.test(`a signal crosses processes with its reason, through a ${kind}`, async (t) => {
    const controller = new AbortController();
    const call = rejection(target.wait(controller.signal));
    await eventually(async () => (await proxy.events).includes('began'));
    controller.abort(new RangeError('enough'));
    await call;
    t.match(await target.takeEvents(), ['began', { name: 'RangeError', message: 'enough' }]);
  });

  t.test(`a stream crosses processes, through a ${kind}`, async (t) => {
    t.strictSame(await collect(stream(target).count(500)), range(500));
    t.equal((await collect(stream(target, { highWaterMark: 10_000 }).count(20_000))).join(), range(20_000).join());
    await target.takeEvents();
    for await (const item of stream(target).count()) if (item === 20) break;
    t.strictSame(await target.takeEvents(), ['closed']);
    t.ok((await proxy.produced) <= 21 + 16);
    const got = [];
    t.match((await rejection(collect(stream(target).failAfter(3), got))).message, /dry/);
    t.strictSame(got, range(3));
  });
}

t.test('an aborted recv in another process leaves the next reply for the next recv', async (t) => {
  await proxy.connect(await ns.host.bind('REP', { handler: (message) => message }), { alias: 'asks' });
  t.equal((await rejection(proxy.recv('asks', { signal: AbortSignal.timeout(200) }))).name, 'TimeoutError');
  await proxy.send('asks', 'again');
  t.equal(await proxy.recv('asks', { signal: new AbortController().signal }), 'again');
});

t.test('when a process dies, its streams fail and those that it read are closed', async (t) => {
  const near = await ns.runAgent('near', { base: LongCalls });
  await proxy.openAndKeep(near);
  const items = stream(proxy).count();
  await items.next();
  far.kill();
  await assertRejects(t, collect(items), 'AGENT_DIED');
  await eventually(async () => (await near.takeEvents()).includes('closed'));
});
