import { inspect } from 'node:util';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { connectNameServer, runNameServer } from 'threadtroupe';
import { natsServer } from '../support/cluster.js';
import { rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const { cluster } = await natsServer(t);

const runVault = async ({ ns, Agent, kept }) => {
  class Vault extends Agent {
    secret = 'gold';
    calls = 0;
    async onInit() {
      for (const name of ['introduce', 'describe', 'dismiss', 'echo']) this.exportMethod(name);
      await this.bind('REP', { alias: 'replies', handler: 'echo' });
    }
    introduce() {
      return this.ns.proxy(this.name);
    }
    async describe(thing) {
      return await thing.secret;
    }
    dismiss(thing) {
      return thing.kill();
    }
    echo(value) {
      return value;
    }
    hidden() {
      return ++this.calls;
    }
  }
  kept.vault = await ns.runAgent('vault', { base: Vault });
};

const untouched = ({ kept }) => Promise.all([kept.vault.calls, kept.vault.secret, kept.vault.isRunning()]);

t.test('without remoteControl', async (t) => {
  const { join, spawn, ...base } = await cluster(t);
  // The caller's own setting must make no difference.
  const [{ ns }, far] = await Promise.all([join({ remoteControl: true }), spawn()]);
  await far.run(runVault);
  const vault = ns.service('vault');
  const proxy = await vault.introduce();
  const forbidden = { code: 'FORBIDDEN', message: /remoteControl: true/ };

  t.test('there is no proxy to be had by name', async (t) => {
    t.match(await rejection(ns.proxy('vault')), forbidden);
  });

  t.test('a proxy that was handed out is refused by its host', async (t) => {
    const attempts = {
      method: () => proxy.hidden(),
      unsafe: () => proxy.unsafe.hidden(),
      oneway: () => proxy.oneway.hidden(),
      attribute: () => proxy.secret,
      setAttr: () => proxy.setAttr({ secret: 'lead' }),
      code: () => proxy.executeAsMethod((agent) => agent.calls++),
      stop: () => proxy.stop(),
      shutdown: () => proxy.shutdown(),
      kill: () => proxy.kill(),
      exited: () => proxy.exited,
    };
    for (const [name, attempt] of Object.entries(attempts)) t.match(await rejection(attempt()), forbidden, name);
  });

  t.test('a service has its exported methods only', async (t) => {
    for (const name of ['hidden', 'getAttr', 'executeFunction', 'constructor', '__proto__']) {
      t.match(await rejection(vault[name]('secret')), { code: 'SERVER_METHOD_UNAVAILABLE' }, name);
    }
  });

  t.test('a proxy inside a value gives an exported method no more power than its sender has', async (t) => {
    for (const method of ['describe', 'dismiss']) {
      t.match(await rejection(vault[method](proxy)), { code: 'SERVER_APPLICATION_ERROR', cause: forbidden }, method);
    }
  });

  t.test("but a proxy to the sender's own agent works, as far as the sender allows", async (t) => {
    const own = await ns.runAgent('own', { attributes: { secret: 'tin' } });
    t.equal(await vault.describe(own), 'tin');
    t.equal(await (await vault.echo(own)).secret, 'tin');
  });

  t.test("the place behind a process's own far connection is no address", async (t) => {
    const address = await ns.host.bind('PULL', { handler() {} });
    const { server } = await ns.addr('vault', 'replies');
    await far.run(({ ns }, address) => ns.host.connect(address), address);
    const next = await far.run(({ ns }) => ns.host.bind('PUSH'));
    const addr = next.addr.replace(/\d+/, (number) => number - 1);
    t.match(await rejection(ns.host.connect({ kind: 'PULL', addr, server })), { code: 'FORBIDDEN' });
  });

  t.test('publications that are damaged or of another version are reported, and do no harm', async (t) => {
    const { server } = await ns.addr('vault', 'replies');
    const connection = await connect(base.nats);
    t.teardown(() => connection.close());
    const header = Buffer.concat([Buffer.from([1, 1]), Buffer.from(crypto.randomUUID()), Buffer.alloc(16)]);
    const cases = [
      [Buffer.alloc(80, 2), /not in version 1/],
      [Buffer.concat([header, Buffer.from([3, 0, 0, 0, 0]), Buffer.from('{}')]), /broke the protocol/],
      [Buffer.concat([header, Buffer.alloc(8, 255)]), /impossible length/],
    ];
    for (const [packet, complaint] of cases) {
      await eventually(async () => {
        connection.publish(`threadtroupe.${base.namespace}.${server}`, packet);
        return (await far.run(({ seen }) => seen.log)).some(({ message }) => complaint.test(message));
      });
    }
    t.equal(await vault.echo(1), 1);
  });

  t.test('after all that, the agent is as it was', async (t) => {
    t.strictSame(await far.run(untouched), [0, 'gold', true]);
  });
});

t.test('with remoteControl an attached name server has full proxies', async (t) => {
  const { attach, spawn } = await cluster(t);
  const [{ ns }, far] = await Promise.all([attach(), spawn({ remoteControl: true })]);
  const coming = ns.proxy('vault', { timeout: '60s' });
  await far.run(runVault);
  const proxy = await coming;
  await proxy.oneway.hidden();
  t.strictSame([await proxy.hidden(), await proxy.secret], [2, 'gold']);
  t.equal(await proxy.executeFunction(() => process.pid), await far.run(() => process.pid));
  t.equal(await ns.service('vault').describe(proxy), 'gold');
  t.match(await rejection(proxy.executeFunction(() => JSON.parse('{'))), { name: 'SyntaxError' });
  const { exited } = proxy;
  await proxy.shutdown();
  t.strictSame([await exited, await ns.agents()], [{ agent: 'vault', reason: 'shutdown' }, []]);
  t.match(await rejection(proxy.ping()), { code: 'AGENT_DIED' });

  await far.run(runVault);
  const next = await ns.proxy('vault');
  const stuck = rejection(next.executeFunction(() => new Promise(() => {})));
  await next.kill();
  t.match(await stuck, { code: 'AGENT_DIED' });
  t.strictSame(await next.exited, { agent: 'vault', reason: 'killed' });
});

t.test('credentials reach the client, and nothing else', async (t) => {
  const [user, pass] = ['us3r-name', 'pa55:w@rd'];
  const server = await natsServer(t, { args: ['--user', user, '--pass', pass] });
  const inUrl = (secret) => server.url.replace('//', `//${user}:${encodeURIComponent(secret)}@`);
  const shown = [];

  const { join, attach } = await server.cluster(t, { user, pass });
  const [{ ns, seen }, other] = await Promise.all([join(), attach({ nats: { servers: inUrl(pass) } })]);
  const agent = await ns.runAgent('a');
  shown.push(await agent.bind('PUSH', { alias: 'out' }), await other.ns.addr('a', 'out'), ns, ns.stats());
  shown.push(
    await agent.executeFunction(async () =>
      (await import('node:util')).inspect((await import('node:worker_threads')).workerData, { depth: 9 }),
    ),
  );

  const refused = [
    [{ servers: server.url, user, pass: `${pass}-wrong` }, 'START_FAILED'],
    [{ servers: inUrl(`${pass}-wrong`) }, 'START_FAILED'],
    [{ servers: `nats://${user}:${pass}@[` }, 'START_FAILED'],
    [{ servers: server.url, user, pass, tls: {} }, 'START_FAILED'],
    [{ servers: server.url, user, pass, debug: true }, 'INVALID_ARGUMENT'],
    [{ servers: [inUrl(pass), 7] }, 'INVALID_ARGUMENT'],
    [inUrl(pass), 'INVALID_ARGUMENT'],
  ];
  for (const [nats, code] of refused) {
    const error = await rejection(runNameServer({ nats }));
    t.equal(error.code, code, error.message);
    shown.push(error);
  }
  await server.stop();
  await eventually(() => seen.log.length > 0 && other.seen.log.length > 0);
  shown.push(seen, other.seen, await rejection(connectNameServer({ nats: { servers: inUrl(pass) } })));
  t.notMatch(inspect(shown, { depth: 20, showHidden: true, maxStringLength: null }), /us3r|pa55/);
});
