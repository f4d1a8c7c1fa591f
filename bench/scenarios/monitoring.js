// What it costs the stream of `push-small` to have its turns timed, and to have the inspector's page open.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { strictServer } from '../contenders/threadtroupe.js';
import { atLeast, under } from '../harness/measures.js';
import { oneWay } from './streams.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const MESSAGES = 300_000;
/** The inspector works once a second, so a round must last for several. */
const WATCHED_MS = 3000;

/** Reads the clock only as often as the mailbox needs for its time slices, and records nothing. */
const NO_TIMING = `
  TurnTimer = class {
    clock = require('node:perf_hooks').performance;
    start() { this.size = this.left = 1; this.last = 0; }
    lap() {
      if (--this.left > 0) return 0;
      const time = this.clock.now();
      this.left = this.size = time - this.last < 0.05 ? Math.min(this.size * 2, 16) : 1;
      return (this.last = time);
    }
    stop() {} keepOpen() {} open() {} close() {}
  };`;

/** Timing cannot be turned off, so this runs a copy of the package whose threads have it replaced. */
async function untimed(count) {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const copy = mkdtempSync(join(ROOT, '.cache/untimed-'));
  process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
  for (const name of ['package.json', 'dist', 'bench']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  const library = join(copy, 'dist/thread.cjs');
  const code = readFileSync(library, 'utf8');
  const replaced = code.replace(/var\s+TurnTimer\s*=\s*class\b/, `var ${NO_TIMING} var Replaced = class`);
  writeFileSync(library, replaced);

  const load = (file) => import(pathToFileURL(join(copy, 'bench', file)));
  const ns = await (await load('contenders/threadtroupe.js')).strictServer();
  const contender = await (await load('scenarios/streams.js')).oneWay('PUSH', 1, 'small', count, ns);
  if (ns.stats().agents.some(({ turnTime }) => turnTime.max > 0)) throw new Error('The copy still times its turns');
  return contender;
}

/**
 * Makes the requests of a page that has the consumer selected, but not a browser's own work. The rate of a stream varies
 * by more than this could cost it, so the result is how busy the host's thread is, which has nothing else to do.
 */
async function watched(count) {
  const ns = await strictServer();
  const contender = await oneWay('PUSH', 1, 'small', count, ns);
  const url = new URL((await ns.inspect()).url);
  url.pathname = '/snapshot';
  const { rows } = await (await fetch(url)).json();
  url.searchParams.set('selected', rows.find(({ name }) => name === 'consumer-0').id);
  setInterval(async () => (await fetch(url)).arrayBuffer(), 1000);
  return {
    async round() {
      const [before, end] = [performance.eventLoopUtilization(), performance.now() + WATCHED_MS];
      while (performance.now() < end) await contender.round();
      return 100 * performance.eventLoopUtilization(before).utilization;
    },
  };
}

const plain = (scaled) => oneWay('PUSH', 1, 'small', scaled(MESSAGES));

export default [
  {
    name: 'monitor-turn-time',
    title: 'PUSH/PULL of small objects, with turns timed',
    unit: 'messages/s',
    parts: 15,
    contenders: { threadtroupe: plain, untimed: (scaled) => untimed(scaled(MESSAGES)) },
    targets: { untimed: atLeast(0.97) },
  },
  {
    name: 'monitor-open-page',
    title: "The host's work for an open inspector, during PUSH/PULL of small objects",
    unit: '% of a core',
    lowerIsBetter: true,
    warmUps: 1,
    mostRounds: 1,
    contenders: { threadtroupe: (scaled) => watched(scaled(MESSAGES)) },
    targets: { threadtroupe: under(5, '%') },
  },
];
