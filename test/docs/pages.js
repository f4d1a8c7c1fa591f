// Reads the pages of the manual, for the tests that check their links and samples.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/processes.js';

/** Splits Markdown into fenced blocks and the lines outside them. `line` counts from 1; a block's is its first of code. */
export function parse(markdown) {
  const blocks = [];
  const prose = [];
  let open;
  for (const [index, text] of markdown.split('\n').entries()) {
    const [, fence, language] = /^\s*(`{3,})\s*(\w*)/.exec(text) ?? [];
    if (open && fence === open.fence && !language) open = undefined;
    else if (open) open.code += `${text}\n`;
    else if (fence) blocks.push((open = { fence, language, line: index + 2, code: '' }));
    else prose.push({ line: index + 1, text });
  }
  return { blocks, prose };
}

/** The README and each page of the manual, with its path from the root. */
export const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith('.md') && existsSync(join(ROOT, path)))
  .map((path) => ({ path, ...parse(readFileSync(join(ROOT, path), 'utf8')) }));
