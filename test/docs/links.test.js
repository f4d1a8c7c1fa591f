import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/processes.js';
import { pages } from './pages.js';

/** As GitHub makes them from headings. */
function anchorsOf({ prose }) {
  const titles = prose.flatMap(({ text }) => /^#+ (.*)/.exec(text)?.[1] ?? []);
  return titles.map((title) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(from, link) {
  const [file, anchor] = decodeURI(link).split('#');
  const path = file ? join(dirname(from), file) : from;
  const page = pages.find((page) => page.path === path);
  return page && anchor ? anchorsOf(page).includes(anchor) : existsSync(join(ROOT, path));
}

function relativeLinks(text) {
  const links = text.replace(/`[^`]*`/g, '').matchAll(/(?:\]\(|^\[[^\]]+\]: )([^\s)]+)/g);
  return [...links].map(([, link]) => link).filter((link) => !/^\w+:/.test(link));
}

for (const { path, prose } of pages) {
  const broken = prose.flatMap(({ line, text }) =>
    relativeLinks(text)
      .filter((link) => !leadsSomewhere(path, link))
      .map((link) => `${path}:${line}: ${link}`),
  );
  t.strictSame(broken, [], `the links of ${path} lead to files and headings that exist`);
}
