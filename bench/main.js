// The command behind `npm run bench`: chooses scenarios, measures each, and prints the report.
import { readdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { drawChart } from './harness/chart.js';
import { formatReport } from './harness/report.js';
import { measure } from './harness/rounds.js';
import { summarize } from './harness/summary.js';

const USAGE = `Usage: npm run bench -- [name or scenario file]... [options]
  name           runs the scenarios whose name starts with it; default: all
  --list         lists the scenarios
  --json         prints the results as JSON
  --chart FILE   also draws them as SVG
  --rounds N     measured rounds for each contender (7)
  --scale X      multiplies the work in a round (1)`;

function refuse(problem) {
  console.error(`${problem}\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const [flag, text] = [{ type: 'boolean' }, { type: 'string' }];
  try {
    const options = { list: flag, json: flag, help: flag, chart: text, rounds: text, scale: text };
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

const fromUser = (path) => resolve(process.env.INIT_CWD ?? '.', path);

async function load(url) {
  return (await import(url)).default.map((scenario) => ({ ...scenario, file: url.href }));
}

/** The order of the report, from single messages to whole systems. A file that is not named here comes last. */
const ORDER = [
  'streams.js',
  'item-streams.js',
  'calls.js',
  'agents.js',
  'actors.js',
  'durable.js',
  'timers.js',
  'cluster.js',
  'cluster-actors.js',
  'monitoring.js',
  'host-delay.js',
  'growth.js',
];

async function choose(words) {
  const folder = new URL('scenarios/', import.meta.url);
  const files = [...new Set([...ORDER, ...readdirSync(folder).filter((name) => name.endsWith('.js'))])];
  const all = (await Promise.all(files.map((name) => load(new URL(name, folder))))).flat();
  if (words.length === 0) return all;
  const chosen = [];
  for (const word of words) {
    const found = word.endsWith('.js')
      ? await load(pathToFileURL(fromUser(word)))
      : all.filter(({ name }) => name.startsWith(word));
    if (found.length === 0)
      refuse(`No scenario starts with '${word}'. There are: ${all.map(({ name }) => name).join(', ')}`);
    chosen.push(...found);
  }
  return [...new Set(chosen)];
}

const { values: options, positionals } = readArguments();
const [rounds, scale] = [Number(options.rounds ?? 7), Number(options.scale ?? 1)];
if (!Number.isInteger(rounds) || rounds < 1) refuse('--rounds must be a whole number of at least 1');
if (!(scale > 0)) refuse('--scale must be a number above 0');
const scenarios = await choose(positionals);

if (options.help) console.log(USAGE);
else if (options.list) for (const { name, title } of scenarios) console.log(`${name.padEnd(22)}${title}`);
else {
  const machine = { node: process.version, cpu: cpus()[0]?.model.trim(), cores: availableParallelism() };
  const report = { version: 1, machine, rounds, scale, results: [] };
  for (const [index, scenario] of scenarios.entries()) {
    process.stderr.write(`[${index + 1}/${scenarios.length}] ${scenario.name} `);
    const result = await measure(scenario, { rounds, scale, onRound: () => process.stderr.write('.') });
    process.stderr.write(result.error ? ` failed: ${result.error}\n` : '\n');
    if (result.error) process.exitCode = 1;
    report.results.push(result);
  }
  console.log(options.json ? JSON.stringify(report, null, 2) : formatReport(report));
  if (options.chart) writeFileSync(fromUser(options.chart), drawChart(summarize([report], 1)));
}
