// Runs each sample of the manual in a process of its own, outside the checkout. runs.test.js has the README's and the
// tutorial's.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { transform } from 'esbuild';
import t from 'tap';
import { Pull } from 'zeromq';
import { startNats } from '../support/nats-server.js';
import { FIXTURES, startProcess } from '../support/processes.js';
import { Project } from '../support/project.js';
import { pages } from './pages.js';
import { CONTEXTS } from './sample-contexts.js';

const web = createServer((_request, response) => response.end('up')).listen(0, '127.0.0.1');
const puller = new Pull({ linger: 0 });
const [nats] = await Promise.all([startNats(t), once(web, 'listening'), puller.bind('tcp://127.0.0.1:*')]);
t.teardown(() => (web.close(), puller.close()));

/** A port that a sample connects to becomes that of a server of this test, and one that it listens on a free one. */
const PORTS = {
  4222: new URL(nats.url).port,
  8080: web.address().port,
  5556: new URL(puller.lastEndpoint).port,
  ...{ 5555: 0, 7070: 0, 9090: 0 },
};
const withOwnPorts = (code) =>
  code.replace(new RegExp(`\\b(${Object.keys(PORTS).join('|')})\\b`, 'g'), (port) => PORTS[port]);

const project = new Project(t, {
  'package.json': { type: 'module' },
  'globals.js': readFileSync(join(FIXTURES, 'sample-globals.js'), 'utf8'),
});
project.withThreadtroupe().borrow('better-sqlite3', 'pino', 'zeromq', '@nats-io');

async function runSample(folder, sample, { before = '', after = '', files = {} }) {
  const source = withOwnPorts(`${before}\n${sample}\n${after}\nawait globalThis.finish?.();`);
  const { code } = await transform(source, { loader: 'ts', target: 'node20' });
  const all = { ...files, 'package.json': { type: 'module' }, 'sample.js': code };
  project.write(Object.fromEntries(Object.entries(all).map(([name, text]) => [join(folder, name), text])));
  const isGiven = (name) =>
    new RegExp(`\\b${name}\\b(?!')`).test(code) && !new RegExp(`(const|var) ${name}\\b`).test(code);
  const env = { GIVEN: ['ns', 'alice', 'bob'].filter(isGiven).join(' ') };
  const args = ['--no-warnings', '--import', '../globals.js', 'sample.js'];
  return startProcess(process.execPath, args, { cwd: project.path(folder), env }).ended;
}

t.jobs = 2;
for (const { path, blocks } of pages.filter(({ path }) => !/README|tutorial/.test(path))) {
  const samples = blocks.filter(({ language }) => language === 'ts' || language === 'js');
  const contexts = Object.entries(CONTEXTS[path] ?? {});
  if (samples.length === 0) continue;
  t.test(`the samples of ${path} run`, async (t) => {
    t.setTimeout(240_000);
    for (const [text] of contexts)
      t.equal(samples.filter(({ code }) => code.includes(text)).length, 1, `one has ${text}`);
    for (const { code, line } of samples) {
      const context = contexts.find(([text]) => code.includes(text))?.[1] ?? {};
      const { exitCode = 0, prints = /^/, warns = /^$/ } = context;
      const ended = await runSample(`${path.slice('docs/'.length)}-${line}`, code, context);
      t.match(ended, { code: exitCode, stdout: prints, stderr: warns }, `line ${line}`);
    }
  });
}
