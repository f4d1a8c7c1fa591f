// How late the host's own timers run while the library does heavy work in the same event loop.
import { setTimeout as sleep } from 'node:timers/promises';
import { runNameServer } from 'threadtroupe';
import { quantile } from '../harness/measures.js';

const TICK_MS = 1;

/**
 * The 99th percentile of the delay that something due at a random moment of `work` would meet. A stall counts once for each
 * millisecond of it, not once in all.
 */
async function delayDuring(work) {
  const samples = [];
  let last = performance.now();
  const tick = () => {
    const now = performance.now();
    for (let late = now - last - TICK_MS; late > -TICK_MS; late -= TICK_MS) samples.push(Math.max(late, 0));
    last = now;
  };
  const interval = setInterval(tick, TICK_MS);
  await work();
  tick();
  clearInterval(interval);
  return { value: quantile(samples, 0.99), samples };
}

/** `prepare` resolves to the work that is measured. */
function scenario(name, title, prepare) {
  return {
    name: `host-delay-${name}`,
    title: `p99 delay of the host's event loop: ${title}`,
    unit: 'ms',
    sampleUnit: 'ms',
    lowerIsBetter: true,
    warmUps: 1,
    mostRounds: 5,
    contenders: {
      threadtroupe: (scaled) => ({
        async round() {
          const ns = await runNameServer();
          return delayDuring(await prepare(ns, scaled)).finally(() => ns.shutdown());
        },
      }),
      idle: () => ({ round: () => delayDuring(() => sleep(300)) }),
    },
    targets: { idle: { text: 'within 20 ms', met: (ours, idle) => ours.median <= idle.median + 20 } },
  };
}

function expect(found, wanted, what) {
  if (found !== wanted) throw new Error(`${found} ${what}, not ${wanted}`);
}

const rows = (count) => Array.from({ length: count }, (_, id) => ({ id, name: `row ${id}`, price: id / 7 }));
const never = () => new Promise(() => {});

export default [
  scenario('sends', 'awaited sends of 20,000 rows', async (ns, scaled) => {
    const sink = await ns.runAgent();
    await ns.host.connect(await sink.bind('PULL', { handler() {}, overflow: 'dropOldest' }), { alias: 'out' });
    const table = rows(20_000);
    return async () => {
      for (let left = scaled(800); left > 0; left--) await ns.host.send('out', table);
    };
  }),
  scenario('replies', '8 calls in flight, each answered with 5,000 rows', async (ns, scaled) => {
    const source = await ns.runAgent({ attributes: { table: rows(5000) } });
    const ask = async () => {
      for (let left = scaled(60); left > 0; left--) expect((await source.getAttr('table')).length, 5000, 'rows');
    };
    return () => Promise.all(Array.from({ length: 8 }, ask));
  }),
  scenario('kill', 'a kill with 100,000 messages waiting', async (ns, scaled) => {
    const [count, lines, stuck] = [scaled(100_000), rows(20), await ns.runAgent()];
    let deadLetters = 0;
    ns.on('deadLetter', () => deadLetters++);
    const options = { highWaterMark: count, highWaterBytes: 2 ** 27, handler: never };
    await ns.host.connect(await stuck.bind('PULL', options), { alias: 'out' });
    for (let order = 0; order < count; order++) await ns.host.send('out', { order, lines });
    return () => stuck.kill().then(() => expect(deadLetters, count, 'dead letters'));
  }),
  scenario('kill-calls', 'a kill with 100,000 calls waiting', async (ns, scaled) => {
    const [count, stuck] = [scaled(100_000), await ns.runAgent()];
    let failed = 0;
    await stuck.setMethod({ never });
    const calls = Promise.all(Array.from({ length: count }, () => stuck.never().catch(() => failed++)));
    return () => Promise.all([stuck.kill(), calls]).then(() => expect(failed, count, 'failures'));
  }),
  scenario('pool', 'runPool of 100', async (ns, scaled) => () => ns.runPool('pool', { size: scaled(100) })),
  scenario('shutdown', 'the shutdown of 100 agents', async (ns, scaled) => {
    await ns.runPool('pool', { size: scaled(100) });
    return () => ns.shutdown();
  }),
];
