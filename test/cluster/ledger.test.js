// Whatever the receivers and the network do, each message is handled, reported or counted as dropped, and only once.
import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { range } from '../support/data.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const SEED = Number(process.env.SEED ?? 1);
const STEPS = Number(process.env.STEPS ?? 30);
const { cluster, url } = await natsServer(t);
const { join, spawn } = await cluster(t);
const tcpProxy = await startTcpProxy(t, url);
const [{ ns, seen }, far] = await Promise.all([join({ nats: { ...tcpProxy.nats, reconnectTimeWait: 20 } }), spawn()]);
const { host } = ns;

let state = SEED;
const pick = (choices) => choices[(state = (state * 48271) % 2147483647) % choices.length];
const FLOW_CONTROLS = [{}, { highWaterMark: 3 }, { highWaterMark: 20_000 }, { prefetch: 1 }, { highWaterBytes: 300 }];

await far.run(async ({ ns, kept }) => {
  for (const name of ['a', 'b', 'c']) kept[name] = await ns.runAgent(name);
});

/** Gives an agent of the other process a new puller in place of its last. Every seventh message takes a while. */
const replacePuller = async ({ kept }, name, address, flowControl) => {
  const agent = kept[name].unsafe;
  const handler = ({ handled }, message) => (handled.push(message) % 7 === 0 ? new Promise(setImmediate) : undefined);
  await agent.closeAll();
  return address
    ? agent.connect(address, { handler, ...flowControl })
    : agent.bind('PULL', { handler, ...flowControl, addr: 'in' });
};

const onEachAgent = (method, ...args) =>
  far.run(
    ({ kept }, method, args) => Promise.all(Object.values(kept).map((agent) => agent[method](...args))),
    method,
    args,
  );

async function stream(t, step) {
  await onEachAgent('setAttr', { handled: [] });
  await far.run(({ seen }) => void (seen.deadLetter.length = 0));
  seen.deadLetter.length = 0;
  const droppedBefore = ns.stats().dropped;
  let [sent, streaming] = [0, true];
  await step();
  const sending = (async () => {
    for (; streaming; await new Promise(setImmediate))
      for (let left = 5; left > 0; left--) await host.send('out', sent++);
  })();
  for (let left = STEPS; left > 0; left--) {
    if (pick(range(8)) === 0) {
      tcpProxy.cut();
      tcpProxy.restore();
    }
    await step();
  }
  streaming = false;
  await sending;
  let fates;
  await eventually(async () => {
    const [handled, buried] = [await onEachAgent('getAttr', 'handled'), await far.run(({ seen }) => seen.deadLetter)];
    fates = [...handled.flat(), ...[...buried, ...seen.deadLetter].map(({ message }) => message)];
    return fates.length + ns.stats().dropped - droppedBefore >= sent;
  });
  t.equal(fates.length + ns.stats().dropped - droppedBefore, sent, `seed ${SEED}`);
  t.equal(new Set(fates).size, fates.length, 'none twice');
  await Promise.all([host.closeAll(), onEachAgent('closeAll')]);
}

for (const [title, choices] of [
  ['wait', FLOW_CONTROLS],
  [
    'drop',
    [...FLOW_CONTROLS, { overflow: 'dropOldest', highWaterMark: 4 }, { overflow: 'dropNewest', highWaterMark: 4 }],
  ],
]) {
  t.test(`pullers that ${title} come and go at a bound pusher`, async (t) => {
    const address = await host.bind('PUSH', { alias: 'out' });
    await stream(t, () => far.run(replacePuller, pick(['a', 'b', 'c']), address, pick(choices)));
  });

  t.test(`pullers that ${title} bind one after another for a connected pusher`, async (t) => {
    await stream(t, async () => {
      const address = await far.run(replacePuller, 'a', undefined, pick(choices));
      if (!host.hasSocket('out')) await host.connect(address, { alias: 'out' });
    });
  });
}
