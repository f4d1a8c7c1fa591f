import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/processes.js';
import { Sample } from './sample.js';

for (const when of ['before', 'after']) {
  t.test(`Sinon's fake timers, turned on ${when} the import, stop nothing`, async (t) => {
    t.equal(await new Sample(t, 'libraries').output('node', 'sinon.js', when), '[true,"TIMEOUT",[]]\n');
  });
}

t.test('a proxy, a pool and a service client can be handed to libraries', async (t) => {
  const sums = JSON.parse(await new Sample(t, 'libraries').output('node', 'probing.js'));
  for (const name of ['nest', 'fastify', 'awilix', 'chai', 'pino', 'winston'])
    t.strictSame(sums[name], [3, 3, 3], name);
});

t.test('the Fastify example', async (t) => {
  const example = new Sample(t, join(ROOT, 'examples/fastify')).write({ 'package.json': { type: 'module' } });
  t.match(await example.output('node', '--test', '--test-reporter=tap'), /# pass 2\n# fail 0/, 'passes its tests');

  example.env.PORT = '0';
  const server = example.launch(t, 'node', 'main.js');
  const [url] = await server.printed(/http:\/\/127\.0\.0\.1:\d+/);
  t.strictSame(await (await fetch(`${url}/primes/100`)).json(), { below: 100, count: 25 });
  server.child.kill('SIGTERM');
  t.match(await server.ended, { code: 0, stderr: /^$/ }, 'shuts down on a signal');
});
