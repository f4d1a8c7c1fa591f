import { spawnSync } from 'node:child_process';
import t from 'tap';

const library = new URL('../../build/lib/shipping/', import.meta.url);
const marker = (name) => `(globalThis.preloaded ??= []).push('${name}');`;

const folder = t.testdir({
  node_modules: {
    '@tapjs': { slow: { 'index.js': marker('loader') }, processinfo: { 'index.js': marker('recorder') } },
    // A tsx that cannot be resolved hides the one that is installed further up.
    tsx: { 'package.json': '{ "exports": {} }' },
  },
  'pre load.cjs': marker('preload'),
  'agent.ts': 'enum Size { Small }\nexport class Typed { static module = import.meta.url }',
  'thread.mjs': `
    import { parentPort, workerData } from 'node:worker_threads';
    import { reviveClass } from '${library}classes.js';
    const failure = workerData && (await reviveClass(workerData, Object).catch((error) => error.message));
    const { preloaded = [] } = globalThis;
    parentPort.postMessage({ preloaded, execArgv: process.execArgv, env: { ...process.env }, failure });`,
  'host.mjs': `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    import { shipClass } from '${library}classes.js';
    import { threadOptions } from '${library}thread-options.js';
    const { env, module } = JSON.parse(process.env.CASE);
    const shipped = module && shipClass(class Typed extends Object { static module = module }, (t) => t === Object);
    const options = { workerData: shipped, ...threadOptions([module], env === 'copy' ? { ...process.env } : env) };
    const [report] = await once(new Worker('./thread.mjs', options), 'message');
    console.log(JSON.stringify(report));`,
});

/** What a thread sees, when its host was started with these arguments. */
function thread(args, { nodeOptions = '', hostEnv, ...given } = {}) {
  const env = { CASE: JSON.stringify(given), NODE_OPTIONS: nodeOptions, TS_NODE_PROJECT: 'host.json', ...hostEnv };
  // Through `env -i`, since tap adds its hooks to the environment of each process that this one starts.
  const command = ['-i', ...Object.entries(env).map((entry) => entry.join('=')), process.execPath, ...args];
  const { stdout, stderr } = spawnSync('env', command, { cwd: folder, encoding: 'utf8' });
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout);
}

const PROCESS_WIDE = ['--max-old-space-size=300', '--expose-gc', '--title', 'host', '--inspect-port=0'];

for (const env of [undefined, { ONLY: 'this' }, 'copy']) {
  t.test(`threads start under process-wide flags and keep the others, with env ${JSON.stringify(env)}`, async (t) => {
    const byArguments = thread([...PROCESS_WIDE, '-r', './pre load.cjs', '-C', 'custom', 'host.mjs'], { env });
    t.same(byArguments.preloaded, ['preload']);
    t.same(byArguments.execArgv, ['-r', './pre load.cjs', '-C', 'custom']);

    const nodeOptions = `${PROCESS_WIDE.join(' ')} --require "./pre load.cjs"`;
    t.same(thread(['host.mjs'], { env, nodeOptions }).preloaded, ['preload']);
  });
}

t.test('env replaces the environment, which is otherwise left alone', async (t) => {
  const nodeOptions = '--max-old-space-size=300';
  t.same(thread(['host.mjs'], { env: { ONLY: 'this' }, nodeOptions }).env, { ONLY: 'this' });
  t.equal(thread(['host.mjs'], { nodeOptions }).env.NODE_OPTIONS, nodeOptions);
});

t.test("a thread that loads TypeScript keeps the compiler's settings in a replaced environment", async (t) => {
  t.same(thread(['host.mjs'], { env: {}, module: 'agent.ts' }).env, { TS_NODE_PROJECT: 'host.json' });
});

t.test('threads start when the host has no script', async (t) => {
  t.same(thread(['--input-type=module', '-e', 'await import("./host.mjs")']).execArgv, []);
  t.same(thread(['-e', 'await import("./host.mjs")'], { nodeOptions: '--input-type=module' }).execArgv, []);
});

t.test('a loader reaches only threads that load TypeScript', async (t) => {
  for (const [args, nodeOptions] of [
    [['-r', '@tapjs/slow', 'host.mjs'], ''],
    [['host.mjs'], '--require=./node_modules/@tapjs/slow/index.js'],
  ]) {
    t.same(thread(args, { nodeOptions }).preloaded, []);
    t.same(thread(args, { nodeOptions, module: 'agent.ts' }).preloaded, ['loader']);
  }
});

t.test("tap's recorder of coverage reaches a thread only while tap measures coverage", async (t) => {
  const args = ['-r', '@tapjs/slow', '-r', '@tapjs/processinfo', 'host.mjs'];
  const preloaded = (coverage) =>
    thread(args, { module: 'agent.ts', hostEnv: { _TAPJS_PROCESSINFO_COVERAGE_: coverage } }).preloaded;
  t.same(preloaded('0'), ['loader']);
  t.same(preloaded('1'), ['loader', 'recorder']);
});

t.test('TypeScript that nothing can compile gets the remedy', async (t) => {
  t.match(thread(['host.mjs'], { module: 'agent.ts' }).failure, /agent\.ts.*Install tsx/s);
});
