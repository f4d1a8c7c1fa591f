// Plays rounds of random faults until there have been enough, and prints what happened. Exits with 1 at a broken
// guarantee. Round n has the seed `seed + n`, so `--seed <that> --faults 1 --messages 1` plays it again; the seed fixes
// the topology and the faults, but not how the threads interleave.
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { planRound } from './plan.js';
import { Round } from './round.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: String(Date.now() % 1e9) },
    faults: { type: 'string', default: '1000' },
    messages: { type: 'string', default: '10000000' },
  },
});
const [seed, faultsWanted, messagesWanted] = [values.seed, values.faults, values.messages].map(Number);
if (![seed, faultsWanted, messagesWanted].every(Number.isInteger)) throw new Error('Each option takes a whole number');

const ROUND = { bursts: 4, faultsEach: 3 };
/** A run with fewer rounds says nothing about memory. */
const ROUNDS_FOR_MEMORY = 10;
/** How much the least use in the last quarter of the run may be above the most in the first, in MiB. */
const MOST_GROWTH = { heapUsed: 2, rss: 48 };

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

const play = (own) => new Round(planRound(own, ROUND)).play();

async function memoryAtRest() {
  // Finalizers run between collections, and let go of more.
  for (let pass = 0; pass < 4; pass++) await pause(10).then(() => collect());
  return process.memoryUsage();
}

function checkMemory(samples) {
  const quarter = Math.floor(samples.length / 4);
  for (const [name, allowed] of Object.entries(MOST_GROWTH)) {
    const mebibytes = samples.map((sample) => sample[name] / 2 ** 20);
    const [early, late] = [mebibytes.slice(0, quarter), mebibytes.slice(-quarter)];
    const range = (some) => `${Math.min(...some).toFixed(1)} to ${Math.max(...some).toFixed(1)} MiB`;
    console.log(`${name} between rounds: ${range(early)} in the first quarter, ${range(late)} in the last`);
    if (Math.min(...late) > Math.max(...early) + allowed) problems.push(`${name} grows`);
  }
}

const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);
const list = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `${name} ${count.toLocaleString('en')}`)
    .join(', ');
const add = (totals, counts) =>
  Object.keys(counts).forEach((name) => (totals[name] = (totals[name] ?? 0) + counts[name]));

const [messages, faults, problems, memory] = [{ sent: 0, handled: 0 }, {}, [], []];
console.log(`seed ${seed}`);
while (
  problems.length === 0 &&
  (sum(faults) < faultsWanted || Math.min(messages.sent, messages.handled) < messagesWanted)
) {
  const own = seed + memory.length;
  const result = await play(own);
  add(messages, result.counts);
  add(faults, result.faults);
  problems.push(...result.problems.map((problem) => `round with seed ${own}: ${problem}`));
  memory.push(await memoryAtRest());
  if (memory.length % 5 > 0) continue;
  const [heap, rss] = ['heapUsed', 'rss'].map((name) => (memory.at(-1)[name] / 2 ** 20).toFixed(1));
  console.log(`… ${sum(faults)} faults, ${messages.handled} messages handled; heapUsed ${heap} MiB, rss ${rss} MiB`);
}

console.log(`${memory.length} rounds in ${process.uptime().toFixed(0)} s`);
console.log(`${sum(faults)} faults: ${list(faults)}`);
console.log(`messages: ${list(messages)}`);
if (memory.length >= ROUNDS_FOR_MEMORY) checkMemory(memory);
console.log(problems.length === 0 ? 'Every guarantee held.' : `BROKEN:\n${problems.join('\n')}`);
process.exitCode = problems.length === 0 ? 0 : 1;

// Fires only if something else keeps the process alive.
setTimeout(() => {
  console.log(`BROKEN: the process does not exit; it is held by ${process.getActiveResourcesInfo().join(', ')}`);
  process.exit(1);
}, 10_000).unref();
