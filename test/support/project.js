// Projects outside the checkout, and commands run in them as a user would run them.
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import tap from 'tap';
import { ROOT, startProcess } from './processes.js';

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Commands need the time, on a slow machine or with a cold cache; the limit is for one that hangs. */
const COMMAND_TIMEOUT_MS = 600_000;

export class Project {
  /** What its commands have in their environment, besides the user's. */
  env = {};

  /** An empty folder, with these files, that is removed after the test. */
  constructor(t, files = {}, parent = tmpdir()) {
    this.folder = realpathSync(mkdtempSync(join(parent, 'threadtroupe-')));
    for (const test of [t, tap]) test.setTimeout(COMMAND_TIMEOUT_MS);
    t.teardown(() => rmSync(this.folder, { recursive: true, force: true }));
    this.write(files);
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  /** Takes text, or a value to write as JSON, by path. */
  write(files) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(name)), { recursive: true });
      writeFileSync(this.path(name), typeof content === 'string' ? content : JSON.stringify(content));
    }
    return this;
  }

  /** Resolves to `{ code, stdout, stderr }`. */
  async run(command, ...args) {
    const options = { cwd: this.folder, env: this.env, timeout: COMMAND_TIMEOUT_MS };
    const { code, signal, stdout, stderr } = await startProcess(command, args, options).ended;
    return { code: code ?? signal, stdout, stderr };
  }

  /** Resolves to what the command printed. If it fails, so does the test. */
  async output(...command) {
    const { code, stdout, stderr } = await this.run(...command);
    if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  install(...packages) {
    return this.output('npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
  }

  /** Copies the checkout here, without what is installed or built, except the folders named. */
  copyCheckout(...kept) {
    const left = ['.git', '.tap', '.cache', 'node_modules', 'build', 'dist'].filter((name) => !kept.includes(name));
    cpSync(ROOT, this.folder, { recursive: true, filter: (path) => !left.includes(relative(ROOT, path)) });
    return this;
  }

  /** Links packages from the checkout. */
  borrow(...names) {
    for (const name of names) {
      mkdirSync(dirname(this.path('node_modules', name)), { recursive: true });
      symlinkSync(join(ROOT, 'node_modules', name), this.path('node_modules', name));
    }
    return this;
  }

  /** Lays threadtroupe out as npm would, in a fraction of the time. */
  withThreadtroupe() {
    for (const name of ['package.json', 'dist']) {
      cpSync(join(ROOT, name), this.path('node_modules/threadtroupe', name), { recursive: true });
    }
    return this.borrow(...Object.keys(manifest.dependencies));
  }
}

/** The path of a tool that the checkout has installed. */
export function binPath(name) {
  return join(ROOT, 'node_modules/.bin', name);
}

/** Resolves to the path of `npm pack`'s file. It packs a copy, unbuilt again, since other tests are reading dist/. */
export async function pack(t) {
  const copy = new Project(t).copyCheckout('dist').write({ 'package.json': { ...manifest, scripts: {} } });
  return copy.path((await copy.output('npm', 'pack', '--silent')).trim());
}
