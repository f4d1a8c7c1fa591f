import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/processes.js';

const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');

const examples = readdirSync(join(ROOT, 'examples')).filter((name) => !/^(README\.md$|\.)/.test(name));
const tests = readdirSync(join(ROOT, 'test'), { recursive: true })
  .filter((file) => file.endsWith('.test.js'))
  .map((file) => read('test', file).replace(/^\s*(\/\/|\/?\*).*$/gm, ''));

t.test('every example is run by a test', async (t) => {
  const untested = examples.filter((name) => !tests.some((source) => source.includes(`examples/${name}`)));
  t.strictSame(untested, []);
});

t.test('the README of the examples links to each, and to no other', async (t) => {
  const linked = [...read('examples', 'README.md').matchAll(/^\| \[.*?\]\(([\w.-]+)/gm)].map(([, name]) => name);
  t.strictSame(linked.sort(), examples.sort());
});
