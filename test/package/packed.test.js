import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/processes.js';
import { binPath, manifest, pack, Project } from '../support/project.js';
import { checkFirstProgram } from './first-program.js';
import { checkService } from './service-program.js';

const project = new Project(t, { 'package.json': {} });
const tarball = await pack(t);
await project.install(tarball);

t.test('the first program runs by import and by require', (t) => checkFirstProgram(t, project));

t.test('an agent, a durable actor and the inspector run', (t) => checkService(t, project));

t.test('import and require give the same exports, and nothing internal is reachable', async (t) => {
  project.write({
    'both.mjs': `
      import assert from 'node:assert/strict';
      import { createRequire } from 'node:module';
      for (const entry of ['threadtroupe', 'threadtroupe/testing']) {
        assert.deepEqual({ ...(await import(entry)) }, createRequire(import.meta.url)(entry));
      }
      await import('threadtroupe/dist/core.cjs').catch((error) => console.log(error.code));`,
  });
  t.equal(await project.output('node', 'both.mjs'), 'ERR_PACKAGE_PATH_NOT_EXPORTED\n');
});

t.test('the package holds the build and the manual', async (t) => {
  const expected = ['LICENSE', 'README.md', 'dist', 'docs', 'package.json'];
  t.strictSame(readdirSync(project.path('node_modules/threadtroupe')).sort(), expected);
});

t.test('a plain install brings no optional peer, and using one gives the command that installs it', async (t) => {
  for (const peer of Object.keys(manifest.peerDependencies))
    t.notOk(existsSync(project.path('node_modules', peer)), peer);
  project.write({
    'peers.mjs': `
      import { runNameServer } from 'threadtroupe';
      const refusal = (promise) => promise.then(() => 'no refusal', (error) => error.message);
      const ns = await runNameServer();
      const tcp = await refusal((await ns.runAgent()).bind('PUSH', { transport: 'tcp' }));
      await ns.shutdown();
      // The missing package is noticed before any connection is tried.
      const nats = await refusal(runNameServer({ nats: { servers: process.argv[2] } }));
      console.log(JSON.stringify({ tcp, nats }));`,
  });
  const unused = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  t.teardown(() => void unused.close());
  await once(unused, 'listening');
  const { tcp, nats } = JSON.parse(await project.output('node', 'peers.mjs', `127.0.0.1:${unused.address().port}`));
  t.match(tcp, /npm install .*zeromq/);
  t.match(nats, /npm install .*@nats-io\/transport-node/);
});

const TYPED = `
  import { Agent, AgentError, type AgentProxy, runNameServer } from 'threadtroupe';
  import { runTestServer } from 'threadtroupe/testing';

  class Counter extends Agent {
    add(step: number): number { return step; }
  }

  export async function main(): Promise<AgentError | number> {
    const ns = await runNameServer();
    ns.on('exit', (event) => event.agent.toUpperCase());
    // @ts-expect-error The events are typed.
    ns.on('exit', (event) => event.agnet);
    const counter: AgentProxy<Counter> = await (await runTestServer()).runAgent('a', { base: Counter });
    // @ts-expect-error So are the methods.
    await counter.add('1');
    return counter.add(1);
  }`;

const SETTINGS = {
  nodenext: [{ module: 'nodenext' }, ['typed.mts', 'typed.cts']],
  bundler: [{ module: 'preserve', moduleResolution: 'bundler' }, ['typed.ts']],
  commonjs: [{ module: 'commonjs', moduleResolution: 'node10', ignoreDeprecations: '6.0' }, ['typed.ts']],
};

for (const [name, [settings, files]] of Object.entries(SETTINGS)) {
  t.test(`the types compile without skipLibCheck: ${name}`, async (t) => {
    const types = { types: ['node'], typeRoots: [join(ROOT, 'node_modules/@types')] };
    const compilerOptions = { ...settings, ...types, target: 'es2022', lib: ['es2022'], strict: true };
    project.write({ 'tsconfig.json': { compilerOptions, files } });
    for (const file of files) project.write({ [file]: TYPED });
    t.strictSame(await project.run(binPath('tsc'), '--noEmit', '--skipDefaultLibCheck'), {
      code: 0,
      stdout: '',
      stderr: '',
    });
  });
}

for (const [name, ...options] of [['publint', '--strict'], ['attw']]) {
  t.test(`${name} finds no problem`, async (t) => {
    const { code, stdout, stderr } = await project.run(binPath(name), tarball, ...options);
    t.equal(code, 0, 'exit code', { stdout, stderr });
  });
}
