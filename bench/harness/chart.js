// Draws the results as an SVG bar chart.
import { describeMachine, figure } from './report.js';

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [900, 430, 50, 64, 24];
const escape = (text) => text.replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`);
const text = (x, y, content, more = '') => `<text x="${x.toFixed(1)}" y="${y}" ${more}>${escape(content)}</text>`;
const upright = (x, top, height, stroke) => `<path d="M${x.toFixed(1)} ${top}v${height}" ${stroke}/>`;

/** A bar for each target that is a ratio. All point right when the first contender is ahead. */
export function drawChart(report) {
  const bars = report.results.flatMap(({ title, lowerIsBetter, contenders }) => {
    const lead = (ratio) => (lowerIsBetter ? 1 / ratio : ratio);
    const aimed = contenders.filter(({ target, ratio }) => target?.ratio && ratio > 0);
    return aimed.map(({ name, ratio, target }) => ({
      label: `${title}, against ${name}`,
      lead: lead(ratio),
      aim: lead(target.ratio),
      met: target.met,
    }));
  });
  const powers = bars.flatMap(({ lead, aim }) => [Math.log2(lead), Math.log2(aim)]);
  const [low, high] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const x = (lead) => LEFT + ((Math.log2(lead) - low) / (high - low)) * (WIDTH - LEFT - RIGHT);
  const bottom = TOP + bars.length * ROW;
  const parts = [
    `<rect width="${WIDTH}" height="${bottom + 32}" fill="#fff"/>`,
    text(
      16,
      24,
      'How many times better than the peer. A black tick is the target.',
      'font-weight="bold" font-size="14"',
    ),
    text(16, 44, describeMachine(report), 'fill="#555"'),
  ];
  for (let power = low; power <= high; power++) {
    parts.push(upright(x(2 ** power), TOP, bottom - TOP, `stroke="${power === 0 ? '#888' : '#e4e4e4'}"`));
    parts.push(text(x(2 ** power), bottom + 16, `${2 ** power}×`, 'text-anchor="middle" fill="#555"'));
  }
  for (const [index, { label, lead, aim, met }] of bars.entries()) {
    const y = TOP + index * ROW;
    const [from, to] = [Math.min(x(1), x(lead)), Math.max(x(1), x(lead))];
    parts.push(
      text(LEFT - 8, y + 16, label, 'text-anchor="end"'),
      `<rect x="${from.toFixed(1)}" y="${y + 5}" width="${(to - from).toFixed(1)}" height="14" fill="${met ? '#2b7bba' : '#d9822b'}"/>`,
      upright(x(aim), y + 2, 20, 'stroke="#000" stroke-width="2"'),
      text(Math.max(to, x(aim)) + 6, y + 16, `${figure(lead)}×`),
    );
  }
  const frame = `viewBox="0 0 ${WIDTH} ${bottom + 32}" font-family="sans-serif" font-size="12"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${frame}>\n${parts.join('\n')}\n</svg>\n`;
}
