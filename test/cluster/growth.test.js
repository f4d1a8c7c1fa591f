// What comes and goes between processes leaves nothing behind. Objects are counted, since bytes swing with the compiler.
import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const ROUNDS = Number(process.env.ROUNDS ?? 120);
const TICK_MS = 1000;
const { cluster, url } = await natsServer(t);
const { spawn, attach } = await cluster(t);
const tcpProxy = await startTcpProxy(t, url);
const nats = { ...tcpProxy.nats, reconnectTimeWait: 0, reconnectJitter: 0 };
const [near, far] = await Promise.all([spawn({ nats }), spawn({ remoteControl: true })]);

const addresses = await far.run(async ({ ns }) => {
  await (await ns.runAgent('far')).exportMethod('isRunning');
  const handler = (message) => message;
  return Promise.all([
    ns.host.bind('PULL', { handler }),
    ns.host.bind('REP', { handler }),
    ns.host.bind('PUB'),
    ns.host.bind('PUSH'),
  ]);
});

const countObjects = async ({ seen }) => {
  for (const list of Object.values(seen)) list.length = 0;
  return (await import('node:v8')).queryObjects(Object, { format: 'count' });
};

/** A count can be too high by a lease that is being renewed, or by what the next tick frees, so the lowest one counts. */
async function growthOver(processes, round) {
  const count = () => Promise.all(processes.map((each) => each.run(countObjects)));
  let before = await count();
  for (const end = performance.now() + TICK_MS; performance.now() < end;) {
    before = (await count()).map((objects, index) => Math.min(objects, before[index]));
  }
  for (let left = ROUNDS; left > 0; left--) await round();
  let growth = Infinity;
  await eventually(async () => {
    growth = Math.max(...(await count()).map((after, index) => after - before[index]));
    return growth < ROUNDS / 2;
  }).catch(() => {});
  return growth;
}

/**
 * One object for each round would fail it. Over many reconnections the count also rises once, by about 90 objects, and
 * then stays. So a rise counts only if the next rounds show it again, as they do with a leak.
 */
async function staysFlat(t, processes, round) {
  for (let left = 10; left > 0; left--) await round();
  let growth = await growthOver(processes, round);
  if (growth >= ROUNDS / 2) growth = await growthOver(processes, round);
  t.ok(growth < ROUNDS / 2, `${growth} more objects after ${ROUNDS} rounds`);
}

t.test('short connections and calls', (t) =>
  staysFlat(t, [near, far], () =>
    near.run(async ({ ns }, [pull, rep, ...senders]) => {
      const { host } = ns;
      const nobody = { ...pull, addr: crypto.randomUUID() };
      await Promise.all([
        host.connect(pull, { alias: 'push' }).then(() => host.send('push', 1)),
        host.connect(rep, { alias: 'ask' }).then(() => host.sendRecv('ask', 1)),
        host.connect(nobody),
        ...senders.map((address) => host.connect(address, { handler() {} })),
        ns.service('far').isRunning(),
        ns.proxy('far').then((proxy) => proxy.ping()),
      ]);
      await host.closeAll();
    }, addresses),
  ),
);

t.test('proxies that wait for the end of an agent', (t) =>
  staysFlat(t, [far], () => near.run(async ({ ns }) => void (await ns.proxy('far')).exited)),
);

t.test('name servers that attach, call and leave', (t) =>
  staysFlat(t, [far], async () => {
    const { ns } = await attach();
    const proxy = await ns.proxy('far');
    void proxy.exited;
    await proxy.ping();
    await ns.shutdown();
  }),
);

t.test('connections to NATS that break', (t) =>
  staysFlat(t, [near], async () => {
    await near.run(({ ns, kept }) => {
      kept.back = new Promise((resolve) => {
        const listen = ({ level }) => level === 'info' && (ns.off('log', listen), resolve());
        ns.on('log', listen);
      });
    });
    tcpProxy.cut();
    tcpProxy.restore();
    await near.run(({ ns, kept }) => kept.back.then(() => ns.agents()));
  }),
);
