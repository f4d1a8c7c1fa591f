// Runs the README's samples and the tutorial outside the checkout, and compares what they print with the page.
import { transform } from 'esbuild';
import t from 'tap';
import { launch } from '../support/processes.js';
import { Project } from '../support/project.js';
import { pages } from './pages.js';

const blocksOf = (path, language) =>
  pages.find((page) => page.path === path).blocks.filter((block) => block.language === language);

t.test("the README's samples run", async (t) => {
  const project = new Project(t).withThreadtroupe();
  const printed = [];
  for (const { code, line } of blocksOf('README.md', 'ts')) {
    project.write({ [`${line}.mjs`]: (await transform(code, { loader: 'ts' })).code });
    printed.push(await project.output('node', `${line}.mjs`));
  }
  t.match(printed, [/^1\n$/, /Received: Hello, Bob!\n$/, /^5\n$/]);
});

t.test('each command of the tutorial prints what the page says', async (t) => {
  const files = blocksOf('docs/tutorial.md', 'js').map(({ code }) => [/^\/\/ (\S+)\n/.exec(code)[1], code]);
  const project = new Project(t, { 'package.json': { type: 'module' }, ...Object.fromEntries(files) });
  project.withThreadtroupe().borrow('better-sqlite3');
  const steps = blocksOf('docs/tutorial.md', 'console').flatMap(({ code }) => [
    ...code.matchAll(/^\$ (.*)\n([^$]*)/gm),
  ]);
  const stepsOf = (program) => steps.filter(([, command]) => command.startsWith(`${program} `));
  t.strictSame([stepsOf('node').length, stepsOf('curl').length, steps.length], [5, 4, 9]);

  for (const [, command, expected] of stepsOf('node')) {
    const printed = await project.output(...command.split(' '));
    if (command.includes('--test')) t.match(printed, /pass 1\n/);
    else t.equal(printed, expected, command);
  }

  async function startServer() {
    const server = launch(t, 'node', ['server.js'], { cwd: project.folder, env: { PORT: '0' } });
    const [, port, inspector] = await server.printed(/port (\d+)\. Watch it at (\S+)\n/);
    const curl = async (command) => {
      const [, method, path] = /^curl (?:-X (\w+) )?localhost:8080(\S+)$/.exec(command);
      return (await fetch(`http://127.0.0.1:${port}${path}`, { method })).text();
    };
    return { ...server, curl, inspector };
  }
  const first = await startServer();
  for (const [, command, expected] of stepsOf('curl')) t.equal(await first.curl(command), expected, command);
  t.match(await first.curl('curl localhost:8080/metrics'), /^threadtroupe_actors_active\{kind="show"\} 1$/m);
  t.match(await (await fetch(first.inspector)).text(), /<title>threadtroupe inspector/);
  first.child.kill('SIGKILL');
  await first.ended;

  const second = await startServer();
  t.equal(await second.curl('curl -X POST localhost:8080/hold/hamlet/B7'), 'Seat B7 is taken\n');
  second.child.kill('SIGINT');
  t.has(await second.ended, { code: 0 });
});
