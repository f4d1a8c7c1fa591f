// Which NATS server a name server uses, and when it moves to another.
import t from 'tap';
import { joinWith, natsServer } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { waitForLog } from '../support/name-server.js';
import { freePort, startNats, startNatsCluster } from '../support/nats-server.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const shared = await natsServer(t);
const startTcpProxies = (t, count, url = shared.url) => Promise.all(range(count).map(() => startTcpProxy(t, url)));
const login = (user, pass) => `authorization { user: "${user}", password: "${pass}" }`;
const BACK = /NATS is back/;
t.jobs = 4;

t.test('every entry of a comma-separated list is used', async (t) => {
  const [one, two, three] = await startTcpProxies(t, 3);
  const servers = [`nats://${one.host}, ${two.host},`, `nats://${three.host},nats://127.0.0.1:${await freePort()}`];
  const { ns, seen } = await (await shared.cluster(t)).join({ nats: { servers, noRandomize: true } });
  for (const [index, tcpProxy] of [one, two].entries()) {
    t.equal(tcpProxy.sockets.size, 2);
    tcpProxy.cut();
    await waitForLog(seen, BACK, index + 1);
  }
  t.equal(three.sockets.size, 2);
  t.strictSame(await ns.agents(), []);
});

t.test('each URL has its own credentials, and a comma in a password separates nothing', async (t) => {
  const [one, two] = await Promise.all(
    [login('one', 'a,b@c,d'), login('two', 'e')].map((config) => startNats(t, { config })),
  );
  const [first, second] = [one.url.replace('//', '//one:a,b@c,d@'), two.url.replace('//', '//two:e@')];
  await joinWith(t, { servers: first });
  await joinWith(t, { servers: `wrong:x@${one.url.slice(7)},${second.slice(7)}`, noRandomize: true });
  const { seen } = await joinWith(t, { servers: `${first},${second}`, noRandomize: true });
  await one.stop();
  await waitForLog(seen, BACK);
  t.notOk(seen.log.some(({ level }) => level === 'error'));
});

t.test('a server that was down or silent at the start is used later', async (t) => {
  for (const fault of ['cut', 'stall']) {
    const [first, second] = await startTcpProxies(t, 2);
    first[fault]();
    const { ns, seen } = await (
      await shared.cluster(t)
    ).join({ nats: { servers: [first.host, second.host], noRandomize: true } });
    first.restore();
    second.cut();
    await waitForLog(seen, BACK);
    t.strictSame(await ns.agents(), [], fault);
  }
});

t.test('a server that another told of is used', async (t) => {
  const [first] = await startNatsCluster(t, ['', '', '']);
  const tcpProxy = await startTcpProxy(t, first.url);
  const [{ ns, seen }, { seen: deaf }] = await Promise.all(
    [{}, { ignoreClusterUpdates: true, reconnectTimeWait: 10, maxReconnectAttempts: 3 }].map((options) =>
      joinWith(t, { ...tcpProxy.nats, ...options }),
    ),
  );
  await ns.runAgent('mover');
  tcpProxy.cut();
  await Promise.all([waitForLog(seen, BACK), waitForLog(deaf, /ended for good/)]);
  t.strictSame(await ns.agents(), ['mover']);
});

const SILENCES = {
  'that goes silent': () => {},
  'that goes silent while more is sent than the socket holds': ({ ns }) => {
    for (const alias of ['a', 'b', 'c'])
      for (let left = 5; left > 0; left--) void ns.host.send(alias, Buffer.alloc(900_000));
  },
};
for (const [title, act] of Object.entries(SILENCES)) {
  t.test(`a server ${title} is left, and a silent second passed over, before the lease ends`, async (t) => {
    const { join, spawn } = await shared.cluster(t);
    const [first, second] = await startTcpProxies(t, 2);
    const near = await join({ nats: { servers: [first.host, second.host, shared.url], noRandomize: true } });
    const others = await Promise.all(
      ['a', 'b', 'c'].map(async (alias) => {
        const far = await spawn();
        const address = await far.run(
          ({ ns, kept }) => (
            (kept.count = 0),
            ns.host.bind('PULL', { serializer: 'raw', handler: () => kept.count++ })
          ),
        );
        await near.ns.host.connect(address, { alias });
        return far;
      }),
    );
    await near.ns.runAgent('holder');
    first.freeze();
    second.stall();
    act(near);
    await waitForLog(near.seen, BACK);
    for (const [index, far] of others.entries()) {
      await near.ns.host.send('abc'[index], Buffer.alloc(1));
      await far.run(({ kept, eventually }, count) => eventually(() => kept.count === count), act.length ? 6 : 1);
    }
    t.match(await rejection(others[0].run(({ ns }) => ns.runAgent('holder'))), { code: 'NAME_TAKEN' });
    t.strictSame(
      near.seen.log.map(({ message }) => message),
      ['The connection to NATS is down', 'The connection to NATS is back'],
    );
    await eventually(() => second.sockets.size === 0);
  });
}

t.test('a server that still delivers, but no longer hears, is left too', async (t) => {
  const { join, spawn } = await shared.cluster(t, { lease: 5000 });
  const tcpProxy = await startTcpProxy(t, shared.url);
  const [{ ns, seen }, far] = await Promise.all([
    join({ nats: { servers: [tcpProxy.host, shared.url], noRandomize: true } }),
    spawn(),
  ]);
  await far.run(
    async ({ ns }, address) => {
      await ns.host.connect(address, { alias: 'out' });
      setInterval(() => ns.host.send('out', 0), 50);
    },
    await ns.host.bind('PULL', { handler() {} }),
  );
  tcpProxy.filter = (_text, toServer) => !toServer;
  await waitForLog(seen, BACK);
  t.strictSame(await far.run(({ seen }) => [seen.log, seen.deadLetter]), [[], []]);
});

t.test('refused logins are reported once, and tried until they pass', async (t) => {
  const server = await startNats(t, { config: login('shop', 'right') });
  const tcpProxy = await startTcpProxy(t, server.url);
  const { ns, seen } = await joinWith(t, {
    ...tcpProxy.nats,
    user: 'shop',
    pass: 'right',
    reconnectTimeWait: 10,
    reconnectJitter: 0,
  });
  await ns.runAgent('clock');
  await server.restart('SIGTERM', login('shop', 'other'));
  const before = tcpProxy.connections;
  await eventually(() => tcpProxy.connections > before + 30);
  t.match(
    seen.log.filter(({ message }) => /Authorization/.test(message)),
    { length: 1, 0: { level: 'error' } },
  );
  await server.restart('SIGTERM', login('shop', 'right'));
  await waitForLog(seen, BACK);
  t.strictSame(await ns.agents(), ['clock']);
});

t.test("the client's options for connecting again keep their meaning", async (t) => {
  const [first, second, once] = await startTcpProxies(t, 3);
  const { join } = await shared.cluster(t);
  first.cut();
  let [delays, port] = [0, first.host.split(':')[1]];
  const nats = {
    servers: [first.host, shared.url, second.host],
    noRandomize: true,
    reconnectToServer: (pool) => pool.find((server) => server.port === Number(port)),
  };
  const joining = join({ nats: { ...first.nats, waitOnFirstConnect: true, reconnectDelayHandler: () => ++delays } });
  await eventually(() => delays > 3);
  first.restore();
  await joining;

  const { seen } = await join({ nats });
  port = second.host.split(':')[1];
  first.cut();
  await waitForLog(seen, BACK);
  t.equal(second.sockets.size, 2, 'the chosen server, not the next');

  const left = await join({ nats: { ...once.nats, reconnect: false } });
  once.cut();
  await waitForLog(left.seen, /ended for good/);
  t.equal(once.connections, 1);
  t.match(await rejection(left.ns.agents()), { code: 'NO_RESPONDER' });
});

t.test('a server can be given by name, and what is no address is refused', async (t) => {
  const { join } = await shared.cluster(t);
  await join({ nats: { servers: shared.url.replace('127.0.0.1', 'localhost') } });
  for (const servers of [shared.url.replace('nats', 'ws'), `${shared.url},127.0.0.1:port`]) {
    t.match(await rejection(join({ nats: { servers } })), { code: 'START_FAILED', message: /is no address/ });
  }
  t.match(await rejection(join({ nats: { servers: ' , ' } })), { code: 'INVALID_ARGUMENT' });
});
