// What timers cost in time and memory, and how punctual a periodic one is.
import { atMost, quantile, under } from '../harness/measures.js';
import { strictServer } from '../contenders/threadtroupe.js';
import { expect } from '../contenders/workloads.js';

const PERIOD_MS = 10;

const TIMERS = 100_000;

/** Sets timers at scattered times and cancels them, `pending` at a time, until it has done `total`. */
function churn(agent, pending, total) {
  const heapKiB = () => {
    globalThis.gc();
    return process.memoryUsage().heapUsed / 1024;
  };
  const action = () => {};
  const setAll = () =>
    Array.from({ length: pending }, (_, index) => agent.after(3_600_000 + ((index * 7919) % pending), action));
  const stopAll = (ids) => ids.splice(0).filter((id) => agent.stopTimer(id)).length;
  const before = heapKiB();
  const ids = setAll();
  const held = heapKiB() - before;
  stopAll(ids);
  const keptPercent = ((heapKiB() - before) / held) * 100;
  const start = performance.now();
  let stopped = 0;
  for (let done = 0; done < total; done += pending) stopped += stopAll(setAll());
  return { stopped, microseconds: ((performance.now() - start) * 1000) / stopped, keptPercent };
}

const churning = (usual, measure) => async (scaled) => {
  const agent = await (await strictServer()).runAgent();
  const pending = scaled(usual);
  const total = pending * (TIMERS / usual);
  return {
    async round() {
      const result = await agent.executeAsMethod(churn, pending, total);
      expect(result.stopped, total);
      return result[measure];
    },
  };
};

/** Both return when each tick ran, in an agent's thread, counted from the start. */
const tickers = {
  threadtroupe(agent, period, ticks) {
    const [times, answer, start] = [[], agent.suspendResponse(), performance.now()];
    const tick = () => {
      if (times.push(performance.now() - start) < ticks) return;
      agent.stopTimer('tick');
      answer.resolve(times);
    };
    agent.each(period, tick, { alias: 'tick', immediate: false });
    return answer;
  },
  async setTimeout(_agent, period, ticks) {
    const [times, start] = [[], performance.now()];
    for (let due = period; times.length < ticks; due += period) {
      await new Promise((resolve) => setTimeout(resolve, Math.ceil(start + due - performance.now())));
      const time = performance.now() - start;
      times.push(time);
      due = Math.max(due, Math.floor(time / period) * period);
    }
    return times;
  },
};

const ticking = (ticker, ticks, measure) => async (scaled) => {
  const agent = await (await strictServer()).runAgent();
  return { round: async () => measure(await agent.executeAsMethod(ticker, PERIOD_MS, scaled(ticks))) };
};

const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

/** Each tick is due a period after the last was. Like `each`, that leaves out the ticks that a stall made it miss. */
function lateness(times) {
  let due = 0;
  const samples = times.map((time) => {
    const late = time - (due += PERIOD_MS);
    due = Math.max(due, Math.floor(time / PERIOD_MS) * PERIOD_MS);
    return late;
  });
  return { value: mean(samples), samples };
}

/** How far the usual lateness, over 50 ticks, ever moves from what it was at first. */
function drift(times) {
  const { samples } = lateness(times);
  const usual = [];
  while (samples.length > 0) usual.push(quantile(samples.splice(0, 50), 0.5));
  return Math.max(...usual.map((late) => Math.abs(late - usual[0])));
}

export default [
  {
    name: 'timers-cost',
    title: 'Setting and cancelling one of 100,000 timers',
    unit: 'µs each',
    lowerIsBetter: true,
    contenders: { '100,000 timers': churning(100_000, 'microseconds'), '1,000 timers': churning(1000, 'microseconds') },
    // A linear structure would give 100. Log n alone gives 1.7, before the heap outgrows the processor's caches.
    targets: { '1,000 timers': atMost(5) },
  },
  {
    name: 'timers-memory',
    title: 'Memory still held after cancelling 100,000 timers',
    unit: '%',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 3,
    contenders: { threadtroupe: churning(100_000, 'keptPercent') },
    targets: { threadtroupe: under(5, '%') },
  },
  {
    name: 'timers-lateness',
    title: 'Lateness of a 10 ms each',
    unit: 'ms',
    sampleUnit: 'ms',
    lowerIsBetter: true,
    warmUps: 1,
    contenders: {
      threadtroupe: ticking(tickers.threadtroupe, 100, lateness),
      setTimeout: ticking(tickers.setTimeout, 100, lateness),
    },
    targets: {
      setTimeout: { text: 'within 1 ms', met: (ours, peer) => ours.p50 <= peer.p50 + 1 && ours.p99 <= peer.p99 + 1 },
    },
  },
  {
    name: 'timers-drift',
    title: 'Drift of a 10 ms each over 1,000 ticks',
    unit: 'ms',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 3,
    contenders: { threadtroupe: ticking(tickers.threadtroupe, 1000, drift) },
    targets: { threadtroupe: under(1, 'ms') },
  },
];
