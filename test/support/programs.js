// Finds the programs that the transport tests run against. What is not installed is unpacked from Debian's packages
// into .cache, which needs no root. FETCH_TOOLS=1 ignores what is installed.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import tap from 'tap';

const CACHE = fileURLToPath(new URL('../../.cache/debian', import.meta.url));

const TOOLS = {
  'nats-server': {
    check: ['--version'],
    installed: ['nats-server', '/usr/sbin/nats-server'],
    unpacked: (root) => [{ command: join(root, 'usr/sbin/nats-server'), env: {} }],
  },
  openssl: {
    check: ['version'],
    installed: ['openssl'],
    unpacked: (root) => [{ command: join(root, 'usr/bin/openssl'), env: { LD_LIBRARY_PATH: libraryPath(root) } }],
  },
  'python3-zmq': {
    check: ['-c', 'import zmq'],
    installed: ['python3', '/usr/bin/python3'],
    unpacked(root) {
      const env = { PYTHONPATH: join(root, 'usr/lib/python3/dist-packages'), LD_LIBRARY_PATH: libraryPath(root) };
      return [join(root, 'usr/bin/python3'), '/usr/bin/python3'].map((command) => ({ command, env }));
    },
  },
};

function libraryPath(root) {
  const parents = ['usr/lib', 'lib'].map((folder) => join(root, folder)).filter(existsSync);
  const folders = parents.flatMap((parent) => readdirSync(parent).map((name) => join(parent, name)));
  return folders.filter((folder) => folder.includes('-linux-')).join(delimiter);
}

/** Downloads a package, with those of its dependencies that the machine lacks, and unpacks all into one folder. */
function unpack(name) {
  const root = join(CACHE, name);
  if (existsSync(root)) return root;
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(`${root}-`);
  const run = (command, ...args) => execFileSync(command, args, { stdio: 'pipe', timeout: 100_000 });
  const settings = [`Dir::State::lists=${work}/lists`, `Dir::Cache=${work}`, 'Debug::NoLocking=true'];
  const apt = (...args) => run('apt-get', '-qq', ...settings.flatMap((setting) => ['-o', setting]), ...args);
  try {
    for (const folder of ['lists/partial', 'archives/partial']) mkdirSync(join(work, folder), { recursive: true });
    apt('update');
    apt('install', '--download-only', '--reinstall', '--no-install-recommends', name);
    for (const file of readdirSync(join(work, 'archives')).filter((entry) => entry.endsWith('.deb'))) {
      run('dpkg-deb', '--extract', join(work, 'archives', file), join(work, 'root'));
    }
    renameSync(join(work, 'root'), root);
  } catch (error) {
    // The folder appears whole or not at all, so another test file that got there first has done the job.
    if (!existsSync(root)) throw error;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return root;
}

function lookUp(name) {
  const { check, installed, unpacked } = TOOLS[name];
  const working = (candidates) =>
    candidates
      .map(({ command, env }) => ({ command, env: { ...process.env, ...env } }))
      .find(({ command, env }) => spawnSync(command, check, { env, stdio: 'ignore' }).status === 0);
  const present = process.env.FETCH_TOOLS ? undefined : working(installed.map((command) => ({ command })));
  try {
    return present ?? working(unpacked(unpack(name))) ?? { missing: "Debian's package does not run here" };
  } catch (error) {
    return { missing: `Debian's package could not be fetched (${error.stderr?.toString().trim() || error.message})` };
  }
}

const found = new Map();

/**
 * How to run 'nats-server', 'openssl', or a Python that has 'python3-zmq': `{ command, env }`. If it cannot be had:
 * `{ skip }`, a reason that suits tap's option of that name. In CI, where nothing may be skipped, that is thrown instead.
 */
export function findTool(name) {
  if (!found.has(name)) found.set(name, lookUp(name));
  const tool = found.get(name);
  if (!tool.missing) return tool;
  const skip = `${name} is not installed, and ${tool.missing}`.replaceAll(/\s+/g, ' ');
  if (process.env.CI) throw new Error(`${skip}. Tests are not skipped in CI.`);
  return { skip };
}

/** For a file of which every test needs the tool: call it before the first test, and it skips the file if it must. */
export function needTool(name) {
  const tool = findTool(name);
  if (!tool.skip) return tool;
  tap.plan(0, tool.skip);
  process.exit(0);
}
