// The command behind `npm run bench:publish`: runs the benchmarks in separate invocations, on each Node that is named,
// and writes the tables and the chart from all the results that it has kept.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { drawChart } from './harness/chart.js';
import { FEWEST_RUNS, fullTable, headlineTable, summarize } from './harness/summary.js';

const USAGE = `Usage: npm run bench:publish -- [name or scenario file]... [options]
  --node PATH    a Node to run on; give it once for each (this one)
  --runs N       invocations on each; 0 only writes (${FEWEST_RUNS})
  --rounds N     measured rounds in an invocation (3)
  --results DIR  where each invocation's results are kept; empty it after a change (.cache/bench)
  --into DIR     the folder with README.md and docs/ (this package)`;

/** The README's comparisons: what most programs do, and the losses. */
const HEADLINES = [
  ...['push-small', 'push-text', 'push-buffer', 'request', 'proxy-many', 'pool', 'ring'],
  ...['actor-calls', 'durable-many', 'cluster-actors'],
];

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const text = (fallback) => ({ type: 'string', default: fallback });
const { values: options, positionals } = parseArgs({
  options: {
    node: { type: 'string', multiple: true, default: [process.execPath] },
    ...{
      runs: text(String(FEWEST_RUNS)),
      rounds: text('3'),
      results: text(join(ROOT, '.cache/bench')),
      into: text(ROOT),
    },
  },
  allowPositionals: true,
});
if (!/^\d+$/.test(options.runs)) {
  console.error(`--runs must be a whole number\n${USAGE}`);
  process.exit(2);
}
const [results, into] = [options.results, options.into].map((path) => resolve(process.env.INIT_CWD ?? '.', path));

mkdirSync(results, { recursive: true });
// The versions take turns, so that a slow spell of the machine falls on both.
for (let run = 0; run < Number(options.runs); run++) {
  for (const node of options.node) {
    const args = [join(ROOT, 'bench/main.js'), ...positionals, '--json', '--rounds', options.rounds];
    const { status, stdout, error } = spawnSync(node, args, {
      stdio: ['ignore', 'pipe', 'inherit'],
      maxBuffer: 2 ** 28,
    });
    if (status !== 0) throw error ?? new Error(`The benchmarks failed on ${node}`);
    writeFileSync(join(results, `${Date.now()}.json`), stdout);
  }
}

/** Replaces what stands between `<!-- figures -->` and `<!-- end of figures -->`. */
function fill(file, table) {
  const path = join(into, file);
  const marked = /(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)/s;
  if (!existsSync(path) || !marked.test(readFileSync(path, 'utf8')))
    throw new Error(`${path} has no place for figures`);
  writeFileSync(
    path,
    readFileSync(path, 'utf8').replace(marked, () => `\n${table}\n\n`),
  );
}

const reports = readdirSync(results)
  .sort()
  .map((name) => JSON.parse(readFileSync(join(results, name), 'utf8')));
if (reports.length === 0) throw new Error(`There are no results in ${results}`);
const summary = summarize(reports);
fill('docs/performance.md', fullTable(summary));
fill('README.md', headlineTable(summary, HEADLINES));
writeFileSync(join(into, 'docs/performance.svg'), drawChart(summary));
