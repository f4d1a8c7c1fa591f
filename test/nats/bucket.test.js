// The key-value store: requests that go astray, outages, domains and permissions.
import { readFileSync } from 'node:fs';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { clusterMembers, joinWith, natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { keysOf } from '../support/durable.js';
import { rejection } from '../support/errors.js';
import { waitForLog } from '../support/name-server.js';
import { freePort, startNats } from '../support/nats-server.js';
import { hostHere, whenSpread } from '../support/spread.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const shared = await natsServer(t);
t.jobs = 4;

async function withStores(nats, use) {
  const connection = await connect(nats);
  return use(new Kvm(connection)).finally(() => connection.close());
}

/** Pings and subscriptions, which may share their packet, stay. */
function withoutStoreRequests(text) {
  const request = /H?PUB \$.* (\d+)\r\n/.exec(text);
  if (!request) return text;
  const end = request.index + request[0].length + Number(request[1]) + 2;
  return text.slice(0, request.index) + withoutStoreRequests(text.slice(end));
}

/** Uses every part of the store, and traffic between two processes. */
async function useEverything(t, { join, spawn }) {
  const [{ ns, seen }, far] = await Promise.all([join(), spawn()]);
  await far.run(async ({ ns }) => (await ns.runAgent('far')).exportMethod('isRunning'));
  t.match(await rejection(ns.runAgent('far')), { code: 'NAME_TAKEN' });
  await (await ns.runAgent('near')).shutdown();
  const agent = await ns.runAgent('near', { attributes: { runs: 0 } });
  await agent.cron('* * * * * *', (agent) => agent.runs++, { alias: 'job', singleton: true });
  await eventually(async () => (await agent.runs) > 1);
  t.strictSame([await ns.agents(), await ns.service('far').isRunning()], [['near', 'far'], true]);
  t.strictSame(await far.leave(), { code: 0, stderr: '' });
  t.strictSame([await ns.agents(), seen.log, seen.agentError], [['near'], [], []]);
}

for (const [title, isLost] of [
  ['request', (text, toServer) => toServer && /PUB \$/.test(text)],
  ['answer', (text, toServer) => !toServer && /MSG _INBOX/.test(text)],
]) {
  t.test(`no call fails when every other ${title} is lost`, async (t) => {
    const { join } = await shared.cluster(t);
    const tcpProxy = await startTcpProxy(t, shared.url);
    const { ns: other } = await join();
    const { ns, seen } = await join({ nats: tcpProxy.nats });
    let count = 0;
    tcpProxy.filter = (text, toServer) => /PING|PONG/.test(text) || !isLost(text, toServer) || count++ % 2 === 1;
    const agent = await ns.runAgent('clock');
    t.strictSame([await other.agents(), await ns.agents()], [['clock'], ['clock']]);
    await agent.shutdown();
    await eventually(async () => (await other.agents()).length === 0);
    t.strictSame(seen.log, []);
    t.ok(count >= 8);
  });
}

t.test(
  'names that ran out while the store was silent stay with their holder, though another is answered first',
  async (t) => {
    const { join, nats, namespace } = await shared.cluster(t, { lease: SHORT_LEASE_MS });
    const tcpProxies = await Promise.all([startTcpProxy(t, shared.url), startTcpProxy(t, shared.url)]);
    const [holder, standby] = await Promise.all(tcpProxies.map(({ nats }) => join({ nats })));
    await holder.ns.runAgent('clock');
    for (const tcpProxy of tcpProxies) tcpProxy.filter = withoutStoreRequests;
    await withStores(nats, async (stores) => {
      const bucket = await stores.open(`threadtroupe_names_${namespace}`);
      await eventually(async () => !(await bucket.get('name.clock')));
    });
    tcpProxies[1].filter = (text, toServer) => {
      if (!toServer && /no message found/.test(text)) tcpProxies[0].filter = undefined;
      return true;
    };
    const [start, listed] = [rejection(standby.ns.runAgent('clock')), standby.ns.agents()];
    t.match(await start, { code: 'NAME_TAKEN' });
    t.strictSame([await listed, holder.seen.exit], [['clock'], []]);
    await waitForLog(holder.seen, /name 'clock'.* again/);
  },
);

t.test('a bucket that was lost is made again with the lease that it had', async (t) => {
  const { join, nats, namespace } = await shared.cluster(t, { lease: 60_000 });
  const { ns } = await join();
  const name = `threadtroupe_names_${namespace}`;
  await withStores(nats, async (stores) => {
    await (await stores.open(name)).destroy();
    await ns.runAgent();
    t.equal((await (await stores.open(name)).status()).ttl, 60_000);
  });
});

const manual = readFileSync(new URL('../../docs/cluster.md', import.meta.url), 'utf8');
const [PERMISSIONS] = /^permissions \{$.*?^\}$/ms.exec(manual);
const LOGIN = { user: 'member', pass: 'x' };
const allowing = (permissions) =>
  `authorization { users: [{ user: member, password: x, ${permissions} }, { user: admin, password: x }] }`;

t.test("the manual's permissions are enough", async (t) => {
  const { url } = await startNats(t, { config: allowing(PERMISSIONS) });
  await useEverything(t, clusterMembers(t, { nats: { servers: url, ...LOGIN }, namespace: 'shop' }));
});

t.test("the manual's permissions for actors are enough", async (t) => {
  const page = readFileSync(new URL('../../docs/cluster-actors.md', import.meta.url), 'utf8');
  const [more] = /^"\$KV.*?(?=^```)/ms.exec(page);
  const { url } = await startNats(t, {
    config: allowing(PERMISSIONS.replace('publish: [', () => `publish: [\n${more}`)),
  });
  const cluster = clusterMembers(t, { nats: { servers: url, ...LOGIN }, namespace: 'shop' });
  const hosts = await Promise.all(['a', 'b'].map((home) => hostHere(cluster, home, { durable: true })));
  const { ns, logs } = hosts[0];
  await whenSpread({ ns, logs }, 'a', 'b');
  await Promise.all([logs.get('x').addLater(1, 0), logs.get('y').tell('x', 1)]);
  await eventually(async () => (await logs.get('x').read()).length === 2);
  await hosts[1].ns.shutdown();
  t.strictSame([await keysOf(logs), ...hosts.map(({ seen }) => seen.log)], [['x'], [], []]);
});

t.test('a permission that is missing is named', async (t) => {
  const { url } = await startNats(t, { config: allowing(PERMISSIONS.replace(/"\$KV.*names.*/, '')) });
  const error = await rejection(clusterMembers(t, { nats: { servers: url, ...LOGIN }, namespace: 'shop' }).join());
  t.match(error, { code: 'START_FAILED', message: /Permissions Violation.*\$KV\.threadtroupe_names_shop/ });
});

t.test('with a domain, the buckets are those of that domain', async (t) => {
  const address = `127.0.0.1:${await freePort()}`;
  const start = (name, leafnodes, permissions) =>
    startNats(t, {
      name,
      config: `jetstream { domain: ${name} }\nleafnodes { ${leafnodes} }\n${allowing(permissions)}`,
    });
  const fromAfar = PERMISSIONS.replaceAll('$JS.API.', '$JS.hub.API.').replaceAll('"$KV.', '"$JS.hub.API.$KV.');
  const hub = await start('hub', `listen: "${address}"`, PERMISSIONS);
  const leaf = await start('leaf', `remotes: [{ url: "nats://admin:x@${address}" }]`, fromAfar);
  const at = ({ url }) => clusterMembers(t, { nats: { servers: url, ...LOGIN, domain: 'hub' }, namespace: 'shop' });
  await eventually(() =>
    at(leaf)
      .join()
      .catch(() => false),
  );
  await useEverything(t, at(leaf));
  t.strictSame(await (await at(hub).join()).ns.agents(), ['near']);

  const admin = ({ url }) => ({ servers: url, user: 'admin', pass: 'x' });
  const buckets = (server) => withStores(admin(server), async (stores) => (await stores.list().next()).length);
  t.strictSame([await buckets(hub), await buckets(leaf)], [2, 0]);
  t.match(await rejection(joinWith(t, { ...admin(leaf), domain: 'other' })), {
    code: 'START_FAILED',
    message: /domain/,
  });
  t.match(await rejection(joinWith(t, { ...admin(leaf), domain: 'a.>' })), {
    code: 'INVALID_ARGUMENT',
    message: /domain/,
  });
});
