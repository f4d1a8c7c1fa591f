// Runs rounds of random traffic and faults until there have been enough, and prints what happened. Exits with 1 at a
// broken guarantee. Round n has the seed `seed + n`, so `--seed <that> --rounds 1` runs it again; the seed fixes the
// topology, the messages and the faults, but not how the threads interleave.
import { parseArgs } from 'node:util';
import { runNameServer } from 'threadtroupe';
import { ActorRound, runDeputies, SPARED_SIDE } from './actor-round.js';
import { agentOptions } from './agent.js';
import { LONGEST_LINGER_MS, planRound } from './plan.js';
import { ResourceWatch } from './resources.js';
import { Round } from './round.js';

const option = { type: 'string' };
const { values } = parseArgs({ options: { seed: option, faults: option, messages: option, rounds: option } });
const given = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));
if (!Object.values(given).every(Number.isInteger)) throw new Error('Each option takes a whole number');
const { seed = Date.now() % 1e6, ...goals } = given;
const wanted = Object.keys(goals).length > 0 ? goals : { faults: 1000, messages: 10_000_000 };

const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);
const list = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `${name} ${count.toLocaleString('en')}`)
    .join('; ');
function add(totals, counts = {}) {
  for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
}

const startServer = () => runNameServer({ log() {}, linger: LONGEST_LINGER_MS, actorThreads: 2 });
const lasting = await startServer();
const resident = await lasting.runAgent('resident', agentOptions({ restart: true }));
// Each way of calling it opens a connection that stays.
await Promise.all([resident.ping(), lasting.service('resident').measure([])]);
const resources = new ResourceWatch(resident, (await runDeputies(lasting)).get(`${SPARED_SIDE}:0`));

const [messages, handledByMode, actorCalls, faults, problems] = [{}, {}, {}, {}, []];
const totals = { rounds: 0, 'rounds on the lasting name server': 0, 'short-lived endpoints': 0 };
const reached = () => ({ rounds: totals.rounds, faults: sum(faults), messages: messages.handled ?? 0 });

async function runActorRound(plan) {
  const ns = plan.lasting ? lasting : await startServer();
  if (!plan.lasting) await runDeputies(ns);
  const result = await new ActorRound(ns, plan).run();
  add(actorCalls, result.counts);
  add(faults, result.faults);
  return result.problems;
}

console.log(`seed ${seed}`);
while (problems.length === 0 && Object.keys(wanted).some((goal) => reached()[goal] < wanted[goal])) {
  const plan = planRound(seed + totals.rounds);
  const result = await new Round(plan.lasting ? lasting : await startServer(), plan).run();
  add(messages, result.messages);
  add(handledByMode, result.handledByMode);
  add(faults, result.faults);
  add(totals, { rounds: 1, 'rounds on the lasting name server': +plan.lasting });
  add(totals, { 'short-lived endpoints': result.shortLivedOpens ?? 0 });
  const found = result.problems.length > 0 ? result.problems : await runActorRound(plan);
  problems.push(...found.map((problem) => `round with seed ${plan.seed}: ${problem}`));
  if (problems.length === 0) await resources.sample(plan);
  if (problems.length > 0 || totals.rounds % 10 > 0) continue;
  const memory = Math.round(process.memoryUsage.rss() / 2 ** 20);
  console.log(`… ${list(reached())}; ${memory} MiB after ${process.uptime().toFixed(0)} s`);
}

console.log(`${process.uptime().toFixed(0)} s: ${list(totals)}`);
console.log(`${sum(faults)} faults: ${list(faults)}`);
console.log(`messages: ${list(messages)}`);
console.log(`handled: ${list(handledByMode)}`);
console.log(`actors: ${list(actorCalls)}`);
if (problems.length === 0) {
  for (const { name, text, grows } of resources.trends()) {
    console.log(`${name}: ${text}`);
    if (grows) problems.push(`${name}: it grows`);
  }
}
if (problems.length > 0) {
  console.log(`BROKEN:\n${problems.join('\n')}`);
  // A round that failed has left its agents running.
  process.exit(1);
}

await lasting.shutdown();
process.once('beforeExit', () => console.log('Every guarantee held.'));
// Fires only if something else keeps the process alive.
setTimeout(() => {
  console.log(`BROKEN: the process does not exit; it is held by ${process.getActiveResourcesInfo().join(', ')}`);
  process.exit(1);
}, 10_000).unref();
