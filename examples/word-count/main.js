// Counts the words in the text files of a folder: npm start -- [--inspect] [folder]
// With --inspect it goes on counting, to be watched on the inspector's page.
//
//   ventilator --PUSH--> counters --PUSH--> sink --PUB--> this thread (progress, on a timer)
//                                           sink <--REQ-- this thread (the commonest words)
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { runNameServer } from 'threadtroupe';
import { Counter, Sink, Ventilator } from './agents.js';
import { showProgress, showSkipped, showSummary } from './display.js';

const COUNTERS = Math.min(Math.max(availableParallelism(), 2), 8);

async function count(ns, folder, suffix) {
  const progressEvery = process.stdout.isTTY ? '100ms' : '1s';
  const sink = await ns.runAgent('sink', { base: Sink, attributes: { progressEvery } });
  const ventilator = await ns.runAgent('ventilator', { base: Ventilator, stuckAfter: Infinity });
  await Promise.all(Array.from({ length: COUNTERS }, (_, i) => ns.runAgent(`counter-${i + 1}`, { base: Counter })));

  const [news, questions] = [await sink.addr('news'), await sink.addr('questions')];
  await new Promise((finished, failed) => {
    // Either would leave a file unaccounted for, and the sink waiting for it.
    ns.on('exit', ({ error }) => failed(error)).on('agentError', ({ error }) => failed(error));
    ns.host
      .connect(news, { handler: { progress: showProgress, finished } })
      .then(() => ventilator.distribute(folder, suffix))
      .catch(failed);
  });

  await ns.host.connect(questions, { alias: 'sink' });
  return ns.host.sendRecv('sink', { top: 15 });
}

/** Counts the folder again a second after each time, until the process is ended. */
async function keepCounting(ns, folder, suffix) {
  const [sink, ventilator] = [await ns.proxy('sink'), await ns.proxy('ventilator')];
  const again = () => void setTimeout(() => sink.reset().then(() => ventilator.distribute(folder, suffix)), 1000);
  await ns.host.closeAll();
  await ns.host.connect(await sink.addr('news'), { handler: { finished: again } });
  again();
}

function quit(message) {
  console.error(message);
  process.exit(1);
}

function chooseInput([given, ...extra]) {
  if (extra.length > 0 || given === '--help') quit('Usage: npm start -- [--inspect] [folder]');
  // npm runs scripts in the package's folder, and says in INIT_CWD where the user was.
  if (given !== undefined) return { folder: resolve(process.env.INIT_CWD ?? '.', given), suffix: '' };
  return { folder: fileURLToPath(new URL('../../node_modules', import.meta.url)), suffix: '.md' };
}

const args = process.argv.slice(2);
const { folder, suffix } = chooseInput(args.filter((arg) => arg !== '--inspect'));
try {
  if (!statSync(folder).isDirectory()) quit(`${inspect(folder)} is not a folder`);
} catch (error) {
  quit(error.code === 'ENOENT' ? `There is no folder ${inspect(folder)}` : error.message);
}

console.log(`Counting the words of the ${suffix || 'text'} files in ${inspect(folder)} with ${COUNTERS} counters`);
const began = performance.now();
const ns = await runNameServer();
const inspector = args.includes('--inspect') && (await ns.inspect());
if (inspector) console.log(`The inspector is at ${inspector.url}`);
const summary = await count(ns, folder, suffix).finally(() => inspector || ns.shutdown());

showSkipped(summary.skipped, folder);
if (summary.words === 0) quit(`Found no words in ${inspect(folder)}`);
showSummary(summary, (performance.now() - began) / 1000);

if (inspector) {
  console.log(`\nCounting again and again, until you press Ctrl-C. Watch it at ${inspector.url}`);
  await keepCounting(ns, folder, suffix);
}
