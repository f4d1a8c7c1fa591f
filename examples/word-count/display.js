// What the terminal shows.
import { relative } from 'node:path';
import { inspect } from 'node:util';

const BAR = 20;
const SKIPPED_SHOWN = 5;

const figure = (number) => number.toLocaleString('en-US');
const some = (number, noun) => `${figure(number)} ${noun}${number === 1 ? '' : 's'}`;
const bar = (share) => '█'.repeat(Math.round(share * BAR));

/** One line that is drawn again on a terminal, and a line each time elsewhere. */
export function showProgress({ done, total, words }) {
  const line = `${figure(done)} of ${some(total, 'file')}, ${some(words, 'word')}`;
  if (!process.stdout.isTTY) return console.log(line);
  const drawn = `${bar(done / total).padEnd(BAR, '░')} ${line}`.slice(0, (process.stdout.columns || 80) - 1);
  process.stdout.write(`\r${drawn}\x1b[K${done === total ? '\n' : ''}`);
}

export function showSkipped(skipped, folder) {
  const lines = skipped.map(({ path, reason }) => `Skipped ${inspect(relative(folder, path) || '.')}: ${reason}`);
  for (const line of lines.sort().slice(0, SKIPPED_SHOWN)) console.log(line);
  if (lines.length > SKIPPED_SHOWN) console.log(`Skipped ${figure(lines.length - SKIPPED_SHOWN)} more`);
}

export function showSummary({ files, words, different, commonest }, seconds) {
  const most = commonest[0][1];
  const width = Math.max('Count'.length, figure(most).length);
  console.log(`\n${'Count'.padStart(width)}  ${''.padEnd(BAR)}  Word`);
  for (const [word, count] of commonest) {
    console.log(`${figure(count).padStart(width)}  ${bar(count / most).padEnd(BAR)}  ${word}`);
  }
  const totals = `${some(words, 'word')} (${figure(different)} different) in ${some(files, 'file')}`;
  console.log(`\n${totals}, counted in ${seconds.toFixed(1)} s`);
}
