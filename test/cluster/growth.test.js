// What comes and goes between processes leaves nothing behind. Objects are counted, since bytes swing with the compiler.
import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { startTcpProxy } from '../support/tcp-proxy.js';

// A snapshot holds the process up for a second, so the next one often finds a lease being renewed. That is up to 300
// objects, whatever the number of rounds, and one for each round must be clearly more.
const ROUNDS = Number(process.env.ROUNDS ?? 600);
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
  const { getHeapSnapshot } = await import('node:v8');
  const { snapshot, nodes } = JSON.parse(Buffer.concat(await getHeapSnapshot().toArray()));
  const {
    node_fields: fields,
    node_types: [types],
  } = snapshot.meta;
  const counted = ['object', 'closure'].map((type) => types.indexOf(type));
  return nodes.filter((type, index) => index % fields.length === 0 && counted.includes(type)).length;
};

/** One object for each round would fail it. What is freed only at the next tick of the cluster gets a few more looks. */
async function staysFlat(t, processes, round) {
  const count = () => Promise.all(processes.map((each) => each.run(countObjects)));
  for (let left = 10; left > 0; left--) await round();
  const before = await count();
  for (let left = ROUNDS; left > 0; left--) await round();
  let growth = Infinity;
  for (let looks = 0; looks < 8 && growth >= ROUNDS; looks++) {
    growth = Math.max(...(await count()).map((after, index) => after - before[index]));
  }
  t.ok(growth < ROUNDS, `${growth} more objects after ${ROUNDS} rounds`);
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
