// Whether memory comes back, and whether cost grows faster than the work. No collection is forced: a service has none.
import { setTimeout as sleep } from 'node:timers/promises';
import { atMost, lastingMiB, milliseconds } from '../harness/measures.js';
import { strictServer } from '../contenders/threadtroupe.js';

const residentMiB = () => process.memoryUsage.rss() / 2 ** 20;

/** Peak resident memory in the last fifth of `count` rounds, against that in the second fifth. `prepare` gives a round. */
function churn(name, count, prepare) {
  const peakIn = (fifth) => (scaled) => ({
    async round() {
      const ns = await strictServer();
      const [round, each] = [await prepare(ns), Math.ceil(scaled(count) / 5)];
      let peak = 0;
      for (let index = 0; index < each * fifth; index++) {
        await round(index);
        if (index >= each * (fifth - 1) && index % 10 === 0) peak = Math.max(peak, lastingMiB());
      }
      await ns.shutdown();
      return peak || lastingMiB();
    },
  });
  return {
    name: `churn-${name}`,
    title: `Resident memory over ${count.toLocaleString('en')} short-lived ${name}`,
    unit: 'MiB',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    timeout: 900_000,
    contenders: { 'last fifth': peakIn(5), 'second fifth': peakIn(2) },
    targets: { 'second fifth': atMost(1.15) },
  };
}

/** The time that `prepare`'s work takes at a large size against a small one, which may be `most` times as long. */
function scaling(name, title, [small, large], most, prepare) {
  const at = (size) => async (scaled) => {
    const ns = await strictServer({ log() {} });
    const work = await prepare(ns, scaled(size), scaled);
    return { round: () => milliseconds(work), close: () => ns.shutdown() };
  };
  const [many, few] = [large, small].map((size) => `${size.toLocaleString('en')} ${name}`);
  const contenders = { [many]: at(large), [few]: at(small) };
  return {
    name: `scale-${name}`,
    title,
    unit: 'ms',
    lowerIsBetter: true,
    contenders,
    targets: { [few]: atMost(most) },
  };
}

function burst(idleMs) {
  return (scaled) => ({
    async round() {
      const ns = await strictServer();
      const sinks = await Promise.all([ns.runAgent(), ns.runAgent()]);
      const payload = new Uint8Array(scaled(30e6)).fill(1);
      const before = residentMiB();
      for (let index = 0; index < 8; index++) {
        const out = await ns.host.connect(await sinks[index % 2].bind('PULL', { handler() {} }));
        for (let left = 3; left > 0; left--) await ns.host.send(out, payload);
      }
      await sleep(Math.min(idleMs, scaled(idleMs)));
      const held = residentMiB() - before;
      await ns.shutdown();
      return held;
    },
  });
}

export default [
  churn('connections', 100_000, async (ns) => {
    const address = await (await ns.runAgent()).bind('PULL', { handler() {} });
    const report = 'x'.repeat(100_000);
    return async () => {
      await ns.host.send(await ns.host.connect(address), report);
      await ns.host.close(address);
    };
  }),
  churn('agents', 2500, (ns) => async (index) => {
    const agent = await ns.runAgent();
    await agent.ping();
    await (index % 2 ? agent.shutdown() : agent.kill());
  }),
  churn('proxies', 100_000, async (ns) => {
    const [client] = await Promise.all([ns.runAgent(), ns.runAgent('server')]);
    await client.setMethod({ visit: async (agent) => (await agent.ns.proxy('server')).ping() });
    return () => client.visit();
  }),
  churn('subscriptions', 100_000, async (ns) => {
    const [feed, reader] = await Promise.all([ns.runAgent(), ns.runAgent({ restart: true })]);
    await reader.connect(await feed.bind('PUB', { alias: 'out' }), { alias: 'in', handler: {} });
    return async (index) => {
      await reader.subscribe('in', { [index]: 'ping' });
      await feed.send('out', index, { topic: String(index) });
      await reader.hasSocket('in');
      await reader.unsubscribe('in', String(index));
    };
  }),
  churn('timers', 100_000, async (ns) => {
    const agent = await ns.runAgent({ restart: true });
    return async () => Promise.all([agent.job('ping'), agent.stopTimer(await agent.after('1h', 'ping'))]);
  }),
  {
    name: 'burst-memory',
    title: 'Memory held after 720 MB in messages of 30 MB',
    unit: 'MiB',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 3,
    contenders: { 'after 12 s': burst(12_000), 'at once': burst(0) },
    targets: { 'at once': atMost(0.2) },
  },
  scaling('connections', 'A restart, by the number of connections', [250, 2000], 8, async (ns, count) => {
    const hub = await ns.runAgent({ restart: { max: 1000, backoff: 0 } });
    for (let index = 0; index < count; index++) await hub.connect({ kind: 'PULL', addr: `sink-${index}` });
    return () => hub.executeFunction(() => process.exit(1)).catch(() => hub.hasSocket('any'));
  }),
  scaling(
    'topics',
    '20,000 publications, by the number of subscribed topics',
    [10, 10_000],
    2,
    async (ns, count, scaled) => {
      const topics = Array.from({ length: count }, (_, index) => `price.${String(index).padStart(5, '0')}`);
      const [feed, messages] = [await ns.runAgent({ attributes: { topics } }), scaled(20_000)];
      let [got, done] = [0];
      const handler = Object.fromEntries(topics.map((topic) => [topic, () => void (++got % messages || done())]));
      await ns.host.connect(await feed.bind('PUB', { alias: 'out' }), { handler });
      await feed.setMethod({
        async publish(agent, total) {
          for (let id = 0; id < total; id++)
            await agent.send('out', id, { topic: agent.topics[id % agent.topics.length] });
        },
      });
      return () => Promise.all([new Promise((resolve) => (done = resolve)), feed.publish(messages)]);
    },
  ),
];
