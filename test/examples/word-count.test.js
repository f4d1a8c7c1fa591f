import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { launch, launchScript, linesOf, ROOT } from '../support/processes.js';
import { snapshotOf } from '../support/inspector.js';
import { eventually } from '../support/waiting.js';

const MAIN = 'examples/word-count/main.js';
const LINUX_ONLY = { skip: process.platform !== 'linux' && 'needs Linux' };

const number = (text) => Number(text.replaceAll(',', ''));

function resultIn(lines) {
  const rows = lines.map((line) => line.match(/^ *([\d,]+) {2}[█ ]{20} {2}(.+)$/)).filter(Boolean);
  const totals = lines.at(-1).match(/^([\d,]+) words? \(([\d,]+) different\) in ([\d,]+) files?, counted in/);
  const [words, different, files] = totals.slice(1).map(number);
  return { words, different, files, commonest: rows.map(([, count, word]) => [word, number(count)]) };
}

const countIn = (t, folder) => linesOf(t, launchScript(t, MAIN, [folder]));
const skippedIn = (lines) => lines.filter((line) => line.startsWith('Skipped'));

/** Shares no code with the example: whole files, split at what is not a word. */
function countAlone(files) {
  const counts = new Map();
  const segmenter = new Intl.Segmenter('en', { granularity: 'word' });
  for (const file of files) {
    for (const token of readFileSync(file, 'utf8').split(/\s+/)) {
      const [beforeLink] = token.split(/https?:\/\/./);
      for (const part of beforeLink
        .normalize()
        .toLowerCase()
        .split(/[^\p{L}\p{M}'’]/u)) {
        const run = part.replace(/^\P{L}+|['’]+$/gu, '').replaceAll('’', "'");
        for (const piece of run.match(/.{1,200}/gu) ?? []) {
          const unspaced = /[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\p{sc=Han}]/u.test(piece);
          const words = unspaced
            ? [...segmenter.segment(piece)].filter((each) => each.isWordLike)
            : [{ segment: piece }];
          for (const { segment } of words) counts.set(segment, (counts.get(segment) ?? 0) + 1);
        }
      }
    }
  }
  const sorted = [...counts.keys()].sort().sort((a, b) => counts.get(b) - counts.get(a));
  return {
    words: [...counts.values()].reduce((sum, count) => sum + count),
    different: counts.size,
    files: files.length,
    commonest: sorted.slice(0, 15).map((word) => [word, counts.get(word)]),
  };
}

function markdownUnder(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.name[0] === '.') return [];
    if (entry.isDirectory()) return markdownUnder(join(folder, entry.name));
    return entry.isFile() && entry.name.endsWith('.md') ? [join(folder, entry.name)] : [];
  });
}

t.test('with no folder, it counts the installed Markdown as one thread would', async (t) => {
  const lines = await linesOf(t, launchScript(t, MAIN));
  const expected = countAlone(markdownUnder(join(ROOT, 'node_modules')));
  t.ok(expected.words > 100_000, 'the input is sizeable');
  t.strictSame(resultIn(lines), expected);
  const progress = lines.map((line) => line.match(/^([\d,]+) of [\d,]+ files, [\d,]+ words?$/)).filter(Boolean);
  t.equal(number(progress.at(-1)[1]), expected.files, 'progress reaches the end');
  t.notMatch(lines.join(''), /\p{Cc}/u, 'piped output is plain');
});

t.test('npm start takes a relative folder from where the user is', async (t) => {
  const cwd = t.testdir({ 'my notes': { 'a.txt': 'one two two', deeper: { README: 'Two.' } } });
  const lines = await linesOf(t, launch(t, 'npm', ['--prefix', ROOT, '--silent', 'start', '--', 'my notes'], { cwd }));
  const commonest = Object.entries({ two: 3, one: 1 });
  t.strictSame(resultIn(lines), { words: 4, different: 2, files: 2, commonest });
});

t.test('words in other languages', async (t) => {
  const folder = t.testdir({
    'fr.txt': "\ufeffCafé cafe\u0301 l’été 'l'été' 42 https://example.com/not/words",
    'ru.txt': 'Мир, мир!',
    'hi.txt': 'नमस्ते',
    'zh.txt': '我们喜欢中文。我们',
    'names.txt': 'constructor',
  });
  const { commonest } = resultIn(await countIn(t, folder));
  const expected = { café: 2, "l'été": 2, мир: 2, 我们: 2, नमस्ते: 1, 喜欢: 1, 中文: 1, constructor: 1 };
  t.strictSame(Object.fromEntries(commonest), expected);
});

t.test('a large file is read in pieces without splitting a word or a character', async (t) => {
  const folder = t.testdir({ 'one-line.txt': 'naïve жизнь ok '.repeat(300_000) + 'end' });
  const commonest = Object.entries({ naïve: 300_000, ok: 300_000, жизнь: 300_000, end: 1 });
  t.strictSame(resultIn(await countIn(t, folder)), { words: 900_001, different: 4, files: 1, commonest });
});

t.test('what is not text, or cannot be read, is named and left out', LINUX_ONLY, async (t) => {
  const folder = t.testdir({
    'good.txt': 'kept',
    'empty.txt': '',
    'image.png': Buffer.from('PNG\0\0\0 lost'),
    'latin\x1b.txt': Buffer.from('caf\xe9 lost', 'latin1'),
    '.git': { HEAD: 'lost' },
  });
  symlinkSync(folder, join(folder, 'loop'));
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  // A name that is not UTF-8 can be listed but not opened, even by root.
  const badName = (name) => Buffer.concat([Buffer.from(join(folder, name)), Buffer.of(0xff)]);
  writeFileSync(badName('file'), 'lost');
  mkdirSync(badName('folder'));
  const lines = await countIn(t, folder).finally(() => execFileSync('rm', ['-r', folder]));
  t.strictSame(skippedIn(lines), [
    "Skipped 'file\ufffd': ENOENT",
    "Skipped 'folder\ufffd': ENOENT",
    "Skipped 'image.png': not UTF-8 text",
    "Skipped 'latin\\x1B.txt': not UTF-8 text",
  ]);
  t.strictSame(resultIn(lines), { words: 1, different: 1, files: 2, commonest: [['kept', 1]] });
});

t.test('input with nothing to count is refused in one line', async (t) => {
  const folder = t.testdir({ empty: {}, 'file.txt': 'text' });
  for (const [args, message] of [
    [[join(folder, 'missing')], /^There is no folder '.*missing'\n$/],
    [[join(folder, 'file.txt')], /^'.*file.txt' is not a folder\n$/],
    [[join(folder, 'empty')], /^Found no words in '.*empty'\n$/],
    [[folder, folder], /^Usage: npm start -- \[--inspect\] \[folder\]\n$/],
  ]) {
    t.match(await launchScript(t, MAIN, args).ended, { code: 1, stderr: message });
  }
});

const hasScript = process.platform === 'linux' && !spawnSync('script', ['--version']).error;

t.test('on a terminal, progress is one line drawn again', { skip: !hasScript && 'needs script(1)' }, async (t) => {
  const env = { NODE: process.execPath, FOLDER: t.testdir({ 'a.txt': 'one', 'b.txt': 'two' }) };
  const lines = await linesOf(t, launch(t, 'script', ['-qec', `"$NODE" ${MAIN} "$FOLDER"`, '/dev/null'], { env }));
  t.equal(lines[1].split('\r').at(-1), `${'█'.repeat(20)} 2 of 2 files, 2 words\x1b[K`);
  t.equal(resultIn(lines).words, 2);
});

t.test('with --inspect it shows the page, and goes on counting', async (t) => {
  const job = launchScript(t, MAIN, ['--inspect', t.testdir({ 'a.txt': 'one two two' })]);
  const [, url] = await job.printed(/3 words \(2 different\)[^]*Watch it at (\S+)\n/);
  const busySeconds = async () => {
    const { rows } = await snapshotOf(url);
    return rows.find(({ name }) => name === 'ventilator')?.trend.filter(Boolean).length;
  };
  await eventually(async () => (await busySeconds()) >= 2);
  job.child.kill('SIGINT');
  t.has(await job.ended, { signal: 'SIGINT', stderr: '' });
});
