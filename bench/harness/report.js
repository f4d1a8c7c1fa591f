// Formats the results as text.
export function figure(value) {
  if (value === undefined) return '';
  const [divisor, suffix] = Math.abs(value) >= 1e6 ? [1e6, ' M'] : Math.abs(value) >= 1e4 ? [1e3, ' k'] : [1, ''];
  return `${Number((value / divisor).toPrecision(3))}${suffix}`;
}

function describeMachine({ machine, rounds, scale }) {
  const work = scale === 1 ? '' : `, at ${scale} times the usual work`;
  return `Node ${machine.node}, ${machine.cores} cores of ${machine.cpu}; medians of up to ${rounds} rounds${work}`;
}

function rowsOf({ name, unit, sampleUnit, contenders, error, skipped }) {
  if (contenders.length === 0) return [[name, error ? `failed: ${error}` : `skipped: ${skipped}`]];
  return contenders.map((each, index) => [
    index === 0 ? name : '',
    each.name,
    `${figure(each.median)} ${unit}`,
    `${Math.round(each.spread * 100)}%`,
    each.p50 === undefined ? '' : `${figure(each.p50)} / ${figure(each.p99)} ${sampleUnit}`,
    figure(each.cpuMs),
    figure(each.ratio),
    each.target ? `${each.target.text}: ${each.target.met ? 'met' : 'MISSED'}` : '',
  ]);
}

/** Padded, to be read on a terminal too. */
export function markdownTable(head, rows) {
  const widths = head.map((_, column) => Math.max(3, ...[head, ...rows].map((row) => row[column]?.length ?? 0)));
  const line = (row) => `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

export function formatReport(report) {
  const head = ['Scenario', 'Contender', 'Median', 'Spread', 'p50 / p99', 'CPU ms', 'Ratio', 'Target'];
  return `${describeMachine(report)}\n\n${markdownTable(head, report.results.flatMap(rowsOf))}`;
}
