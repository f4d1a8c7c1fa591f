import { cpSync } from 'node:fs';
import t from 'tap';
import { Project } from '../support/project.js';
import { Sample, tool } from './sample.js';

t.test('webpack', async (t) => {
  const sample = new Sample(t, 'webpack');
  t.match(await sample.output(tool('webpack')), /compiled successfully/);
  const expected = { asText: 42, imported: '/', byExport: 'b', byModule: 'b' };
  t.strictSame(JSON.parse(await sample.output('node', 'dist/main.js')), expected, 'beside its sources');

  const deployed = new Project(t);
  cpSync(sample.path('dist'), deployed.folder, { recursive: true });
  sample.remove('src');
  const { byModule, ...rest } = JSON.parse(await deployed.output('node', 'main.js'));
  t.strictSame({ ...rest, byModule: 'b' }, expected, 'with no sources and no node_modules');
  t.match(byModule, /is not at .*agents\.mjs.*base: \{ module, export \}/, 'a `static module` then gets the remedy');
});

t.test('webpack, with an ES module as its output', async (t) => {
  const sample = new Sample(t, 'webpack');
  await sample.output(tool('webpack'), '--config', 'webpack.module.js');
  t.match(JSON.parse(await sample.output('node', 'dist/main.mjs')), { asText: 42, imported: '/', byModule: 'b' });
});

t.test('nest build --webpack', async (t) => {
  // Nest leaves out of the bundle what it finds in the project's own node_modules.
  const sample = new Sample(t, 'nest').linkTools();
  await sample.output(tool('nest'), 'build', '--webpack');
  sample.remove('src');
  t.equal(await sample.output('node', 'dist/main.js'), 'b 42\n');
});

for (const bundler of ['--turbopack', '--webpack']) {
  t.test(`a Next.js route handler: ${bundler}`, async (t) => {
    const sample = new Sample(t, 'next');
    await sample.output(tool('next'), 'build', bundler);
    const server = sample.launch(t, tool('next'), 'start', '--hostname', '127.0.0.1', '--port', '0');
    const [url] = await server.printed(/http:\/\/127\.0\.0\.1:\d+/);
    const answer = await (await fetch(`${url}/names`)).json();
    t.strictSame(answer, { asText: 42, inline: '6869', byExport: 'b', byModule: 'b' });
  });
}
