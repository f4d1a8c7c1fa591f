// Counts the words in the text files of a folder: npm start -- [folder]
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
  const ventilator = await ns.runAgent('ventilator', { base: Ventilator });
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

function quit(message) {
  console.error(message);
  process.exit(1);
}

function chooseInput([given, ...extra]) {
  if (extra.length > 0 || given === '--help') quit('Usage: npm start -- [folder]');
  // npm runs scripts in the package's folder, and says in INIT_CWD where the user was.
  if (given !== undefined) return { folder: resolve(process.env.INIT_CWD ?? '.', given), suffix: '' };
  return { folder: fileURLToPath(new URL('../../node_modules', import.meta.url)), suffix: '.md' };
}

const { folder, suffix } = chooseInput(process.argv.slice(2));
try {
  if (!statSync(folder).isDirectory()) quit(`${inspect(folder)} is not a folder`);
} catch (error) {
  quit(error.code === 'ENOENT' ? `There is no folder ${inspect(folder)}` : error.message);
}

console.log(`Counting the words of the ${suffix || 'text'} files in ${inspect(folder)} with ${COUNTERS} counters`);
const began = performance.now();
const ns = await runNameServer();
const summary = await count(ns, folder, suffix).finally(() => ns.shutdown());

showSkipped(summary.skipped, folder);
if (summary.words === 0) quit(`Found no words in ${inspect(folder)}`);
showSummary(summary, (performance.now() - began) / 1000);
