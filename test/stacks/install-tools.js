// Installs the tools that the tests of this folder use into the folder that the argument names, unless they are there.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const tools = process.argv[2];
const lock = new URL('package-lock.json', import.meta.url);
const installed = join(tools, 'node_modules/.installed-lock.json');

if (!existsSync(installed) || !readFileSync(installed).equals(readFileSync(lock))) {
  for (const name of ['package.json', 'package-lock.json']) cpSync(new URL(name, import.meta.url), join(tools, name));
  // What npm says goes to stderr, since stdout is tap's.
  execFileSync('npm', ['ci', '--prefer-offline', '--no-audit', '--no-fund'], { cwd: tools, stdio: ['ignore', 2, 2] });
  cpSync(lock, installed);
}
