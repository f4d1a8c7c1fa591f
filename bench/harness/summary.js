// Sums up several invocations of the benchmarks: for each comparison and version of Node, the median and the range.
import { quantile } from './measures.js';
import { figure, markdownTable } from './report.js';

/** One invocation can be far off, so a ratio is given only from this many. */
export const FEWEST_RUNS = 5;

const majorOf = ({ machine }) => `Node ${parseInt(machine.node.slice(1))}`;

function spreadOf(values) {
  return { median: quantile(values, 0.5), lowest: Math.min(...values), highest: Math.max(...values) };
}

/** The runs of one comparison on one version. A target is met by the median, which is to say in most runs. */
function cellOf(runs, fewestRuns) {
  const { ratio, target } = runs[0].peer;
  // A target such as "within 20 ms" can only be checked against the figures themselves.
  const hasRatio = runs.length >= fewestRuns && ratio !== undefined && (!target || target.ratio !== undefined);
  return {
    runs: runs.length,
    ours: spreadOf(runs.map(({ ours }) => ours.median)),
    theirs: quantile(
      runs.map(({ peer }) => peer.median),
      0.5,
    ),
    ratio: hasRatio ? spreadOf(runs.map(({ peer }) => peer.ratio)) : undefined,
    met: runs.filter(({ peer }) => peer.target?.met).length * 2 > runs.length,
  };
}

/** A row for each peer of each scenario, or for a scenario that has none. `cells` are in the order of `versions`. */
export function summarize(reports, fewestRuns = FEWEST_RUNS) {
  const versions = [...new Set(reports.map(majorOf))].sort();
  const rows = new Map();
  for (const report of reports) {
    for (const { name, title, unit, lowerIsBetter, contenders } of report.results) {
      const [ours] = contenders;
      for (const peer of contenders.filter((each) => each !== ours || each.target || contenders.length === 1)) {
        const against = peer === ours ? '' : peer.name;
        const key = `${name} ${against}`;
        if (!rows.has(key)) rows.set(key, { name, title, unit, lowerIsBetter, against, runs: versions.map(() => []) });
        Object.assign(rows.get(key), { target: peer.target }).runs[versions.indexOf(majorOf(report))].push({
          ours,
          peer,
        });
      }
    }
  }
  const withCells = ({ runs, ...row }) => {
    const cells = runs.map((each) => (each.length > 0 ? cellOf(each, fewestRuns) : undefined));
    return { ...row, cells, met: cells.every((cell) => !cell || cell.met) };
  };
  return { versions, machine: reports[0].machine, rows: [...rows.values()].map(withCells) };
}

const twoDigits = (value) => String(Number(value.toPrecision(value >= 1 && value < 2 ? 3 : 2)));

function describe({ unit, against }, cell) {
  if (!cell) return '';
  const range = (format, { median, lowest, highest }, suffix) =>
    `${format(median)}${suffix}${cell.runs > 1 ? ` (${format(lowest)}–${format(highest)})` : ''}`;
  if (cell.ratio) return range(twoDigits, cell.ratio, '×');
  const few = cell.runs < FEWEST_RUNS ? `; ${cell.runs === 1 ? 'one run' : `${cell.runs} runs`}` : '';
  return `${range(figure, cell.ours, ` ${unit}`)}${against ? `, against ${figure(cell.theirs)}` : ''}${few}`;
}

export function fullTable({ versions, rows }) {
  const line = (row, index) => {
    const [first, latest] = [row.name !== rows[index - 1]?.name, row.cells.findLast(Boolean)];
    return [
      first ? row.name : '',
      first && latest.ratio ? `${figure(latest.ours.median)} ${row.unit}` : '',
      row.against,
      ...row.cells.map((cell) => describe(row, cell)),
      row.target ? `${row.target.text}: ${row.met ? 'met' : 'missed'}` : '',
    ];
  };
  return markdownTable(['Scenario', `On ${versions.at(-1)}`, 'Against', ...versions, 'Target'], rows.map(line));
}

/** The first comparison of each named scenario. */
export function headlineTable({ versions, rows }, names) {
  const chosen = names.flatMap((name) => rows.find((row) => row.name === name && row.against) ?? []);
  const line = (row) => [row.title, row.against, ...row.cells.map((cell) => describe(row, cell))];
  return markdownTable(['Work', 'Against', ...versions], chosen.map(line));
}
