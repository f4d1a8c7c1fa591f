import { build } from 'esbuild';
import t from 'tap';
import { manifest, Project } from '../support/project.js';
import { application, checkRun } from './application.js';

const program = (body) => `
  import { Agent, isMain, runNameServer } from 'threadtroupe';
  import { Greeter } from './greeter.js';
  async function main() {
    const ns = await runNameServer();
    try { console.log(await (${body})); } catch (error) { console.log(error.code, error.message); }
    await ns.shutdown();
  }`;

const project = new Project(t, {
  ...application(),
  'src/unguarded.ts': `${program(`(await ns.runAgent()).executeFunction(() => typeof globalThis.started)`)}
    globalThis.started = true;
    main();`,
  'src/tcp.ts': `${program(`(await ns.host.bind('PUSH', { transport: 'tcp' })).addr`)} main();`,
  'src/inspect.ts': `${program(`(await fetch((await ns.inspect()).url)).text()`)} main();`,
  'src/unexported.ts': `${program(`ns.runAgent('a', { base: Greeter })`)} if (isMain(import.meta)) main();`,
  'src/missing.ts': `${program(`ns.runAgent('a', { base: class A extends Agent { static module = 'a.js' } })`)} main();`,
}).withThreadtroupe();

const FOR_NODE = { bundle: true, platform: 'node', logLevel: 'silent' };

/** Bundles into a folder with no node_modules in or above it, unless the bundle needs them. Gives the command. */
async function bundle(t, entry, options) {
  const target = options.packages === 'external' ? project : new Project(t);
  const outfile = target.path(`out/${entry}.${options.format === 'esm' ? 'mjs' : 'cjs'}`);
  const { warnings } = await build({
    entryPoints: [project.path(`src/${entry}.ts`)],
    ...FOR_NODE,
    outfile,
    ...options,
  });
  t.strictSame(
    warnings.filter(({ location }) => location.file.includes('node_modules')),
    [],
  );
  return [target, ['node', outfile]];
}

async function printed(t, entry, options) {
  const [target, command] = await bundle(t, entry, options);
  return { text: await target.output(...command), folder: target.path('out') };
}

for (const format of ['esm', 'cjs']) {
  for (const options of [
    {},
    { minify: true },
    { minify: true, keepNames: true },
    { packages: 'external', minify: true },
  ]) {
    t.test(`a bundle runs its agents: ${format} ${JSON.stringify(options)}`, async (t) => {
      await checkRun(t, ...(await bundle(t, 'main', { format, ...options })), /\.fail \(.*out\/main\.[mc]js:/);
    });
  }

  t.test(`a thread does not run the bundle unless its class is there by module: ${format}`, async (t) => {
    t.equal((await printed(t, 'unguarded', { format, minify: true })).text, 'undefined\n');
  });

  t.test(`a class that the bundle does not export gets the remedy: ${format}`, async (t) => {
    const { text, folder } = await printed(t, 'unexported', { format });
    t.match(text, /^START_FAILED .*does not export class \w*Greeter.*export it from the bundle's entry point/);
    t.match(text, `${folder}/unexported.`);
  });
}

t.test('a module that the bundle left behind gets the path tried and the remedy', async (t) => {
  const { text, folder } = await printed(t, 'missing', { format: 'esm' });
  t.match(text, /^START_FAILED .*make that file an entry point of its own/);
  t.match(text, `${folder}/a.js`);
});

t.test("with the agents' file as a second entry point, the first need not export them", async (t) => {
  const target = new Project(t, { 'package.json': { type: 'module' } });
  const entryPoints = ['unexported', 'greeter'].map((name) => project.path(`src/${name}.ts`));
  await build({ ...FOR_NODE, entryPoints, format: 'esm', splitting: true, minify: true, outdir: target.folder });
  t.equal(await target.output('node', 'unexported.js'), "[Proxy of 'a']\n");
});

t.test('an optional peer stays out of the bundle, and is loaded from beside it', async (t) => {
  const [target, command] = await bundle(t, 'tcp', { format: 'esm' });
  t.match(await target.output(...command), 'npm install zeromq');
  t.match(await target.borrow('zeromq').output(...command), /^127\.0\.0\.1:\d+\n$/);
});

t.test('where a bundler makes up the path of a module, an optional peer is loaded from the project', async (t) => {
  // As Turbopack does.
  const define = { __filename: '"/ROOT/node_modules/threadtroupe/dist/bundled.mjs"' };
  const [target, command] = await bundle(t, 'tcp', { format: 'cjs', define });
  t.match(await target.borrow('zeromq').output(...command), /^127\.0\.0\.1:\d+\n$/);
});

const REQUIRE = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
for (const options of [{ format: 'cjs' }, { format: 'esm', banner: { js: REQUIRE } }]) {
  t.test(`a bundle made without the module condition gets the path and the remedy: ${options.format}`, async (t) => {
    const external = Object.keys(manifest.peerDependencies);
    const { text, folder } = await printed(t, 'unguarded', { ...options, conditions: [], external });
    t.match(text, /^START_FAILED .*'module' export condition.*or leave threadtroupe external/);
    t.match(text, `${folder}/worker.cjs`);
  });
}

t.test('a bundle serves the inspector with no file beside it', async (t) => {
  const { text } = await printed(t, 'inspect', { format: 'esm', minify: true });
  t.match(text, /^<!doctype html>[^]*Agents and actors[^]*<\/html>/);
});
