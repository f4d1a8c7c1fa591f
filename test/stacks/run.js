// Runs the tests of this folder, which try the package under real tools. Its arguments are tap's, and may name files.
// The tools are installed outside the checkout, so that a sample finds none of the checkout's packages. They go into the
// folder that STACKS_TOOLS names, where a later run finds them, or else into one that is removed at the end.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
const tools = resolve(process.env.STACKS_TOOLS ?? mkdtempSync(join(tmpdir(), 'threadtroupe-tools-')));
if (!process.env.STACKS_TOOLS) process.on('exit', () => rmSync(tools, { recursive: true, force: true }));

/** A copy, as npm would make one: Jest and the bundlers treat a linked package as the application's own code. */
function installThreadtroupe() {
  const folder = join(tools, 'node_modules/threadtroupe');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  for (const name of ['package.json', 'dist']) cpSync(name, join(folder, name), { recursive: true });
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const name of [...Object.keys(dependencies), 'zeromq']) {
    symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name));
  }
}

execFileSync(process.execPath, ['test/stacks/install-tools.js', tools], { stdio: 'inherit' });
installThreadtroupe();

const args = process.argv.slice(2);
const isTest = (name) => name.endsWith('.test.js');
const all = readdirSync('test/stacks').map((name) => `test/stacks/${name}`);
const files = args.some(isTest) ? [] : all.filter(isTest);
const { status } = spawnSync(process.execPath, ['node_modules/.bin/tap', '--jobs=2', ...args, ...files], {
  env: { ...process.env, STACKS_TOOLS: tools },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
