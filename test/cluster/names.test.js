import t from 'tap';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const { cluster } = await natsServer(t);

const runEcho = ({ ns, Agent }, name) => {
  class Echo extends Agent {
    async onInit() {
      this.exportMethod('echo');
      await this.bind('REP', { alias: this.name, handler: 'echo' });
    }
    echo(value) {
      return [this.name, value];
    }
  }
  return ns.runAgent(name, { base: Echo }).then(() => undefined);
};

const takes = (ns, name) =>
  ns.runAgent(name).then(
    () => true,
    ({ code, message }) => code !== 'NAME_TAKEN' && t.fail(message),
  );

t.test('names across processes', async (t) => {
  const { join, spawn, attach } = await cluster(t);
  const [{ ns }, far] = await Promise.all([join(), spawn()]);

  t.test('a name is unique, and free as soon as its agent has ended', async (t) => {
    const agent = await ns.runAgent('only');
    t.match(await rejection(far.run(runEcho, 'only')), { code: 'NAME_TAKEN', message: /cluster/ });
    await agent.shutdown();
    await far.run(runEcho, 'only');
    t.match(await rejection(ns.runAgent('only')), { code: 'NAME_TAKEN' });
  });

  t.test("a pool's name is taken in the whole cluster, until the pool has ended", async (t) => {
    const pool = await ns.runPool('team', { size: 1 });
    t.match(await rejection(far.run(runEcho, 'team')), { code: 'NAME_TAKEN' });
    await pool.shutdown();
    await far.run(runEcho, 'team');
    t.match(await rejection(ns.runPool('team', { size: 1 })), { code: 'NAME_TAKEN' });
    await far.run(async ({ ns }) => (await ns.proxy('team')).shutdown());
  });

  t.test('of several starts at once, one wins', async (t) => {
    const starts = [far.run(runEcho, 'race'), ns.runAgent('race'), ns.runAgent('race'), far.run(runEcho, 'race')];
    const outcomes = (await Promise.allSettled(starts)).map(({ reason }) => reason?.code ?? 'started');
    t.strictSame(outcomes.sort(), ['NAME_TAKEN', 'NAME_TAKEN', 'NAME_TAKEN', 'started']);
  });

  t.test('a failed start leaves the name free', async () => {
    const start = far.run(({ ns, Agent }) => {
      class Broken extends Agent {
        onInit() {
          throw new Error('no');
        }
      }
      return ns.runAgent('broken', { base: Broken });
    });
    t.match(await rejection(start), { code: 'START_FAILED' });
    await ns.runAgent('broken');
  });

  t.test('an attached name server lists, looks up and calls, and hosts nothing', async (t) => {
    const { ns: client } = await attach();
    t.strictSame(await client.agents(), ['broken', 'only', 'race']);
    t.strictSame(await client.service('only').echo(1), ['only', 1]);
    await client.host.connect(await client.addr('only', 'only'), { alias: 'ask' });
    t.strictSame(await client.host.sendRecv('ask', 2), ['only', 2]);
    t.match(await rejection(client.addr('only', 'other')), { code: 'NOT_FOUND', message: /has not bound 'other'/ });
    t.match(await rejection(client.addr('nobody', 'a')), { code: 'NOT_FOUND', message: /'only'/ });
    t.match(await rejection(client.proxy('nobody', { timeout: 60 })), { code: 'NOT_FOUND' });
    t.match(await rejection(client.service('nobody').echo()), { code: 'CLIENT_SERVICE_UNAVAILABLE' });
    t.match(await rejection(client.runAgent('guest')), { code: 'FORBIDDEN' });
    await client.shutdown();
    t.strictSame(await ns.service('only').echo(3), ['only', 3], 'its shutdown only detaches');
  });

  t.test('an agent finds and calls agents of other processes', async (t) => {
    const agent = await ns.runAgent('seeker');
    const found = await agent.executeAsMethod(async ({ ns }) => [
      (await ns.agents()).includes('only'),
      (await ns.addr('only', 'only')).kind,
      await ns.service('only').echo(4),
    ]);
    t.strictSame(found, [true, 'REP', ['only', 4]]);
  });

  t.test('a service client follows its name from process to process', async (t) => {
    const client = ns.service('mover');
    await far.run(runEcho, 'mover');
    t.strictSame(await client.echo(1), ['mover', 1]);
    await far.run(async ({ ns }) => (await ns.proxy('mover')).shutdown());
    t.match(await rejection(client.echo(2)), { code: 'CLIENT_SERVICE_UNAVAILABLE' });
    await runEcho({ ns, ...(await import('threadtroupe')) }, 'mover');
    t.strictSame(await client.echo(3), ['mover', 3]);
  });
});

t.test('any text is a namespace, a name and an alias, and stays apart from its neighbours', async (t) => {
  const { attach, spawn } = await cluster(t, { namespace: 'a.b *>\r\n/../\ud800' });
  const [{ ns }, far] = await Promise.all([attach(), spawn()]);
  const names = ['a.b', 'a*', 'A', 'a', '> x\r\nPUB y 0', '\ud800', '\ud801', '__proto__', '日本'.repeat(3000)];
  await Promise.all(names.map((name) => far.run(runEcho, name)));
  t.strictSame(await ns.agents(), names.toSorted());
  for (const name of names) {
    await ns.host.connect(await ns.addr(name, name), { alias: name });
    t.ok((await ns.host.sendRecv(name, 0))[0] === name && (await ns.service(name).echo())[0] === name);
  }
});

t.test('namespaces do not see each other', async (t) => {
  const [one, other] = [await cluster(t, { namespace: 'Shop' }), await cluster(t, { namespace: 'shop' })];
  const [far, { ns }] = await Promise.all([one.spawn(), other.join()]);
  await far.run(runEcho, 'same');
  t.strictSame(await ns.agents(), []);
  t.match(await rejection(ns.service('same').echo()), { code: 'CLIENT_SERVICE_UNAVAILABLE' });
  const address = await far.run(({ ns }) => ns.addr('same', 'same'));
  t.match(await rejection(ns.host.connect(address)), { code: 'NOT_FOUND', message: /namespace 'shop'/ });
  await ns.runAgent('same');
});

t.test('name servers of one process keep the thread link', async (t) => {
  const { join } = await cluster(t);
  const [{ ns: one }, { ns: other }] = await Promise.all([join(), join()]);
  await runEcho({ ns: one, ...(await import('threadtroupe')) }, 'near');
  await other.host.connect(await other.addr('near', 'near'), { alias: 'ask' });
  for (const ask of [(value) => other.service('near').echo(value), (value) => other.host.sendRecv('ask', value)]) {
    const shared = new Int32Array(new SharedArrayBuffer(4));
    const [, back] = await ask(shared);
    back[0] = 7;
    t.equal(shared[0], 7, 'memory is still shared');
  }
});

t.test('leases', async (t) => {
  t.jobs = 3;

  t.test('the name of a killed process is free within 15 s', async (t) => {
    const { join, spawn } = await cluster(t);
    const [{ ns }, far] = await Promise.all([join(), spawn()]);
    await far.run(runEcho, 'victim');
    await far.kill();
    const killed = performance.now();
    await eventually(async () => !(await ns.agents()).includes('victim'));
    t.ok(performance.now() - killed < 15_000);
    t.ok(await takes(ns, 'victim'));
  });

  t.test('a living process keeps its names, and they are listed all along', async (t) => {
    const { join, attach } = await cluster(t, { lease: SHORT_LEASE_MS });
    const [{ ns, seen }, { ns: client }] = await Promise.all([join(), attach()]);
    await Promise.all(range(3).map((index) => ns.runAgent(`keeper-${index}`)));
    const [listed, end] = [new Set(), performance.now() + 2 * SHORT_LEASE_MS];
    await eventually(async () => listed.add((await client.agents()).join()) && performance.now() > end);
    t.strictSame([[...listed], seen.log], [['keeper-0,keeper-1,keeper-2'], []]);
  });

  t.test('a process that was paused past its lease finds out, and says so', async (t) => {
    const { join, spawn } = await cluster(t, { lease: SHORT_LEASE_MS });
    const [{ ns }, far] = await Promise.all([join(), spawn()]);
    await Promise.all([far.run(runEcho, 'taken'), far.run(runEcho, 'left')]);
    far.signal('SIGSTOP');
    await eventually(async () => (await ns.agents()).length === 0);
    await ns.runAgent('taken');
    far.signal('SIGCONT');
    const seen = await far.run(async ({ seen, eventually }) => {
      await eventually(() => seen.exit.length > 0 && seen.log.length > 1);
      return { ...seen, agentError: seen.agentError.map(({ error, ...rest }) => ({ ...rest, code: error.code })) };
    });
    t.strictSame(seen.agentError, [{ agent: 'taken', source: 'lease', code: 'NAME_TAKEN' }]);
    t.strictSame(seen.exit, [{ agent: 'taken', reason: 'shutdown' }]);
    t.match(
      seen.log.toSorted((a, b) => a.agent.localeCompare(b.agent)),
      [
        { agent: 'left', level: 'warning', message: /ran out; it was taken again/ },
        { agent: 'taken', level: 'error', message: /lost the lease/ },
      ],
    );
    t.strictSame(await ns.service('left').echo(1), ['left', 1]);
    t.strictSame(await far.run(({ ns }) => ns.agents()), ['left', 'taken'], "the new holder's lease is untouched");
  });
});
