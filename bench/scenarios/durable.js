// Durable actors against a hand-written loop of SQLite transactions, and against themselves at a million keys. Both
// sides use WAL and `synchronous=FULL`, in the temporary folder, and every write has a new value.
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Actor } from 'threadtroupe';
import { atLeast, atMost, milliseconds, quantile, timeCalls, under } from '../harness/measures.js';
import { distantAdder } from '../contenders/floors.js';
import { sqliteAdder } from '../contenders/sqlite.js';
import { strictServer } from '../contenders/threadtroupe.js';
import { expect } from '../contenders/workloads.js';

const ACTORS = 1000;

export class Tally extends Actor {
  static module = import.meta.url;
  state = { count: 0, note: '' };

  add(note) {
    this.state.note = note;
    return ++this.state.count;
  }
  addAndRemind(note) {
    this.ctx.remind('later', { after: '30d' }, 'add', note);
    return this.add(note);
  }
  read() {
    return this.state.count;
  }
}

function newPath() {
  const folder = mkdtempSync(join(tmpdir(), 'bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'bench.db');
}

async function runTallies(path, options) {
  const ns = await strictServer({ store: { path }, actorThreads: 1 });
  return { ns, tallies: await ns.runActors('tally', { base: Tally, durable: true, ...options }) };
}

/** Each gives a function that adds one to the count of a key, and returns or resolves to the new count. */
const adders = {
  async threadtroupe() {
    const { tallies } = await runTallies(newPath());
    return (key, note) => tallies.get(key).add(note);
  },
  SQLite: () => sqliteAdder(newPath()),
  distant: () => distantAdder(newPath()),
};

async function checkedAdder(name) {
  const [add, counts] = [await adders[name](), new Array(ACTORS).fill(0)];
  return async (id) => {
    const expected = ++counts[id % ACTORS];
    expect(await add(`k${id % ACTORS}`, `note ${id} ${expected}`), expected);
  };
}

const manyCalls = (name, calls) => async (scaled) => {
  const call = await checkedAdder(name);
  return { round: () => timeCalls(scaled(calls), 100, call) };
};

const singleCalls = (name) => async (scaled) => {
  const call = await checkedAdder(name);
  return {
    async round() {
      const samples = [];
      for (let id = 0; id < scaled(ACTORS); id++) samples.push(1000 * (await milliseconds(() => call(id))));
      return { value: quantile(samples, 0.5), samples };
    },
  };
};

const reading = (durable) => async (scaled) => {
  const path = newPath();
  const { tallies } = await runTallies(path, { durable });
  await timeCalls(ACTORS, 100, (id) => tallies.get(`k${id}`).add('first'));
  const lastWrite = () => statSync(`${path}-wal`).mtimeMs;
  return {
    async round() {
      const before = lastWrite();
      const result = await timeCalls(scaled(100_000), 100, async (id) =>
        expect(await tallies.get(`k${id % ACTORS}`).read(), 1),
      );
      expect(lastWrite(), before);
      return result;
    },
  };
};

/** From `runNameServer` to the answer of a first call. */
const startUp = (stored) => async (scaled) => {
  const [path, count] = [newPath(), stored && scaled(stored)];
  const { ns, tallies } = await runTallies(path, { maxActive: 10_000 });
  await timeCalls(count, 2000, (id) => tallies.get(`k${id}`)[id % 10 ? 'add' : 'addAndRemind'](`note ${id}`));
  await ns.shutdown();
  return {
    async round() {
      let started;
      const time = await milliseconds(async () => {
        started = await runTallies(path);
        expect(await started.tallies.get('k0').read(), Math.min(count, 1));
      });
      await started.ns.shutdown();
      return time;
    },
  };
};

async function growthOverKeys(scaled) {
  const { ns, tallies } = await runTallies(newPath(), { maxActive: 10_000 });
  const [fifth, peaks] = [scaled(200_000), [0, 0, 0, 0, 0]];
  await timeCalls(5 * fifth, 1000, async (id) => {
    expect(await tallies.get(`k${id}`).add(`note ${id}`), 1);
    const part = Math.floor(id / fifth);
    if (id % 1000 === 0 || peaks[part] === 0) peaks[part] = Math.max(peaks[part], process.memoryUsage.rss());
  });
  await ns.shutdown();
  return Math.max(0, (peaks[4] / peaks[1] - 1) * 100);
}

export default [
  {
    name: 'durable-many',
    title: 'Durable calls to 1,000 actors, 100 in flight',
    unit: 'calls/s',
    sampleUnit: 'µs',
    contenders: { threadtroupe: manyCalls('threadtroupe', 20_000), SQLite: manyCalls('SQLite', 2000) },
    targets: { SQLite: atLeast(5) },
  },
  {
    name: 'durable-single',
    title: 'One durable call at a time',
    unit: 'µs',
    parts: 4,
    // For the first 10,000 calls, V8 is still optimizing in three threads.
    warmUps: 10,
    sampleUnit: 'µs',
    lowerIsBetter: true,
    contenders: {
      threadtroupe: singleCalls('threadtroupe'),
      SQLite: singleCalls('SQLite'),
      'floor: the same, two threads away': singleCalls('distant'),
    },
    targets: {
      SQLite: {
        text: '≤ 1.5, or +200 µs',
        met: (ours, peer) => ours.median <= Math.max(1.5 * peer.median, peer.median + 200),
      },
    },
  },
  {
    name: 'durable-read',
    title: 'Calls that change nothing, with no write',
    unit: 'calls/s',
    parts: 4,
    sampleUnit: 'µs',
    contenders: { durable: reading(true), 'not durable': reading(false) },
    targets: { 'not durable': atLeast(0.5) },
  },
  {
    name: 'durable-start',
    title: 'Start-up with a million stored actors and 100,000 reminders',
    unit: 'ms',
    lowerIsBetter: true,
    timeout: 900_000,
    contenders: { 'a million': startUp(1_000_000), 'an empty store': startUp(0) },
    targets: { 'an empty store': atMost(2) },
  },
  {
    name: 'durable-memory',
    title: 'Growth of peak resident memory from the second to the last fifth of a million keys, with maxActive 10,000',
    unit: '%',
    lowerIsBetter: true,
    fresh: true,
    mostRounds: 1,
    timeout: 900_000,
    contenders: { threadtroupe: (scaled) => ({ round: () => growthOverKeys(scaled) }) },
    targets: { threadtroupe: under(10, '%') },
  },
];
