// Draws a summary as an SVG chart: for each comparison and version of Node, a dot at the median on a line for the range.
const [WIDTH, LEFT, RIGHT, TOP, ROW] = [1000, 590, 24, 64, 24];
const COLOURS = ['#d9822b', '#2b7bba', '#4a9d5b'];

const escape = (text) => text.replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`);
const text = (x, y, content, more = '') => `<text x="${x.toFixed(1)}" y="${y}" ${more}>${escape(content)}</text>`;
const upright = (x, top, height, stroke) => `<path d="M${x.toFixed(1)} ${top}v${height}" ${stroke}/>`;

/** Each row whose target is a ratio. All lie to the right when the first contender is ahead. */
export function drawChart({ versions, machine, rows }) {
  const drawn = rows.flatMap(({ title, against, lowerIsBetter, target, cells }) => {
    const lead = (ratio) => (lowerIsBetter ? 1 / ratio : ratio);
    const marks = cells.map(
      (cell) => cell?.ratio && [cell.ratio.median, cell.ratio.lowest, cell.ratio.highest].map(lead),
    );
    return target?.ratio && marks.some(Boolean)
      ? [{ label: `${title}, against ${against}`, aim: lead(target.ratio), marks }]
      : [];
  });
  const powers = drawn.flatMap(({ aim, marks }) => [aim, ...marks.filter(Boolean).flat()]).map(Math.log2);
  const [low, high] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const x = (lead) => LEFT + ((Math.log2(lead) - low) / (high - low)) * (WIDTH - LEFT - RIGHT);
  const bottom = TOP + drawn.length * ROW;
  const parts = [
    `<rect width="${WIDTH}" height="${bottom + 32}" fill="#fff"/>`,
    text(
      16,
      24,
      'How many times better: the median and the range of separate runs',
      'font-weight="bold" font-size="14"',
    ),
    text(16, 44, `${machine.cores} cores of ${machine.cpu}. A black tick is the target.`, 'fill="#555"'),
    ...versions.map((version, index) => text(LEFT + 90 * index, 44, `● ${version}`, `fill="${COLOURS[index]}"`)),
  ];
  for (let power = low; power <= high; power++) {
    parts.push(upright(x(2 ** power), TOP, bottom - TOP, `stroke="${power === 0 ? '#888' : '#e4e4e4'}"`));
    parts.push(text(x(2 ** power), bottom + 16, `${2 ** power}×`, 'text-anchor="middle" fill="#555"'));
  }
  for (const [index, { label, aim, marks }] of drawn.entries()) {
    const top = TOP + index * ROW;
    parts.push(
      text(LEFT - 8, top + 16, label, 'text-anchor="end"'),
      upright(x(aim), top + 3, 18, 'stroke="#000" stroke-width="2"'),
    );
    for (const [version, mark] of marks.entries()) {
      if (!mark) continue;
      const [middle, from, to] = mark.map((lead) => x(lead).toFixed(1));
      const [y, colour] = [top + (ROW * (version + 1)) / (marks.length + 1), COLOURS[version]];
      parts.push(
        `<path d="M${from} ${y}H${to}" stroke="${colour}" stroke-width="2"/>`,
        `<circle cx="${middle}" cy="${y}" r="3.5" fill="${colour}"/>`,
      );
    }
  }
  const frame = `viewBox="0 0 ${WIDTH} ${bottom + 32}" font-family="sans-serif" font-size="12"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${frame}>\n${parts.join('\n')}\n</svg>\n`;
}
