// Installs better-sqlite3 for the tests. Where its binary cannot be downloaded it takes minutes to compile, so it is not
// a devDependency. It goes into .cache, which outlasts `npm ci`, and is linked into node_modules.
import { execSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const CACHE = join(ROOT, '.cache/better-sqlite3');
const PACKAGE = 'node_modules/better-sqlite3';

function loadsIn(cwd) {
  const check = `new (require('./${PACKAGE}'))(':memory:')`;
  return spawnSync(process.execPath, ['--eval', check], { cwd, stdio: 'ignore' }).status === 0;
}

function install() {
  console.error('better-sqlite3 is missing. Installing it into .cache; if it has to compile, that takes a minute.');
  rmSync(CACHE, { recursive: true, force: true });
  mkdirSync(CACHE, { recursive: true });
  const manifest = { dependencies: { 'better-sqlite3': '12' }, allowScripts: { 'better-sqlite3': true } };
  writeFileSync(join(CACHE, 'package.json'), JSON.stringify(manifest));
  // Without optimisation it compiles in a third of the time, and with Node's own headers it downloads none.
  const env = { ...process.env, CFLAGS: '-O0', CXXFLAGS: '-O0' };
  const prefix = dirname(dirname(process.execPath));
  if (existsSync(join(prefix, 'include/node/node.h'))) env.npm_config_nodedir ??= prefix;
  execSync('npm install --prefix . --no-audit --no-fund', { cwd: CACHE, env, stdio: 'pipe', timeout: 900_000 });
}

try {
  if (!loadsIn(ROOT)) {
    if (!loadsIn(CACHE)) install();
    rmSync(join(ROOT, PACKAGE), { recursive: true, force: true });
    symlinkSync(join(CACHE, PACKAGE), join(ROOT, PACKAGE), 'junction');
  }
  // The binary suits this Node only. Tests that run on another start this one to reach it.
  mkdirSync(CACHE, { recursive: true });
  writeFileSync(join(CACHE, 'node-path'), process.execPath);
} catch (error) {
  console.error(`better-sqlite3 could not be installed, so the tests that need it will fail:`);
  console.error(error.stderr?.toString().trim() || error.message);
}
