// Finds the programs that tests run against, such as nats-server. `npm test` unpacks each missing one from Debian's
// packages into .cache, which needs no root. IGNORE_INSTALLED=1 does so even for those that are installed.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = fileURLToPath(new URL('../../.cache/debian', import.meta.url));

/**
 * To use another program, add an entry. `debian` is its package, and `path` the command's place on Debian. The command
 * works if it exits with 0 when given the arguments `check`. `elsewhere` says how to get it on other systems.
 */
const PROGRAMS = {
  'nats-server': {
    debian: 'nats-server',
    path: '/usr/sbin/nats-server',
    check: ['--version'],
    elsewhere: 'put a release from https://github.com/nats-io/nats-server on the PATH',
  },
  openssl: {
    debian: 'openssl',
    path: '/usr/bin/openssl',
    check: ['version'],
    elsewhere: "install OpenSSL with the system's package manager",
  },
  pyzmq: {
    debian: 'python3-zmq',
    path: '/usr/bin/python3',
    check: ['-c', 'import zmq'],
    elsewhere: 'run `python3 -m pip install pyzmq`',
  },
  chromium: {
    debian: 'chromium',
    // The browser itself: /usr/bin/chromium is a script, which works only where the package is installed.
    path: '/usr/lib/chromium/chromium',
    check: ['--version'],
    elsewhere: 'put Chromium or Chrome on the PATH under the name chromium',
  },
  promtool: {
    debian: 'prometheus',
    path: '/usr/bin/promtool',
    check: ['--version'],
    elsewhere: 'put promtool, from a release of https://github.com/prometheus/prometheus, on the PATH',
  },
};

/** The variables with which a command finds the libraries that were unpacked into `root`. */
function unpackedEnv(root) {
  const parents = ['usr/lib', 'lib'].map((folder) => join(root, folder)).filter(existsSync);
  const libraries = parents.flatMap((parent) =>
    readdirSync(parent).flatMap((name) => (name.includes('-linux-') ? join(parent, name) : [])),
  );
  // Chromium needs PulseAudio's library, which looks for the rest of itself under an absolute path.
  const folders = libraries.flatMap((folder) => [folder, join(folder, 'pulseaudio')]);
  return { LD_LIBRARY_PATH: folders.join(delimiter), PYTHONPATH: join(root, 'usr/lib/python3/dist-packages') };
}

/** How to run the program, as `{ command, env }`, or nothing if it is neither installed nor unpacked. */
function findProgram(name) {
  const { debian, path, check } = PROGRAMS[name];
  const root = join(CACHE, debian);
  const firstWorking = (commands, env) =>
    commands
      .map((command) => ({ command, env }))
      .find(({ command }) => spawnSync(command, check, { env, stdio: 'ignore' }).status === 0);
  const installed = process.env.IGNORE_INSTALLED ? undefined : firstWorking([basename(path), path], process.env);
  if (installed || !existsSync(root)) return installed;
  // The package may only add a library to a command that the machine has, as pyzmq does to Python.
  return firstWorking([join(root, path), path], { ...process.env, ...unpackedEnv(root) });
}

/** Downloads a package, with those of its dependencies that the machine lacks, and unpacks all into one folder. */
function unpack(debian) {
  const root = join(CACHE, debian);
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(`${root}-`);
  const run = (command, ...args) => execFileSync(command, args, { stdio: 'pipe', timeout: 300_000 });
  const settings = [`Dir::State::lists=${work}/lists`, `Dir::Cache=${work}`, 'Debug::NoLocking=true'];
  const apt = (...args) => run('apt-get', '-qq', ...settings.flatMap((setting) => ['-o', setting]), ...args);
  try {
    for (const folder of ['lists/partial', 'archives/partial']) mkdirSync(join(work, folder), { recursive: true });
    apt('update');
    apt('install', '--download-only', '--reinstall', '--no-install-recommends', debian);
    for (const file of readdirSync(join(work, 'archives')).filter((entry) => entry.endsWith('.deb'))) {
      run('dpkg-deb', '--extract', join(work, 'archives', file), join(work, 'root'));
    }
    // What is there already has stopped working, as after an upgrade of the system.
    rmSync(root, { recursive: true, force: true });
    renameSync(join(work, 'root'), root);
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

function howToGet(name) {
  const { debian, elsewhere } = PROGRAMS[name];
  return `To get it, run \`apt install ${debian}\` on Debian; elsewhere, ${elsewhere}.`;
}

/** Fetches each program that is missing, and tells `say` what it does and what it could not do. */
export function fetchMissingPrograms(say) {
  const hasApt = process.platform === 'linux' && !spawnSync('apt-get', ['--version'], { stdio: 'ignore' }).error;
  for (const [name, { debian }] of Object.entries(PROGRAMS)) {
    if (findProgram(name)) continue;
    try {
      if (!hasApt) throw new Error('this system has no apt-get');
      say(`${name} is missing. Fetching Debian's package ${debian} into .cache/debian; nothing is installed.`);
      unpack(debian);
      if (!findProgram(name)) throw new Error("Debian's build does not run here");
    } catch (error) {
      const reason = (error.stderr?.toString().trim() || error.message).split('\n').at(-1);
      say(`${name} could not be fetched (${reason}), so its tests will be skipped. ${howToGet(name)}`);
    }
  }
}

/** How to run the program, as `{ command, env }`. If it is missing, this skips the file: call it before any test. */
export function needProgram(name) {
  const program = findProgram(name);
  if (program) return program;
  // Not imported above, since that would give tap's timeout to every script that starts a server.
  const { t: tap } = createRequire(import.meta.url)('tap');
  tap.pass(`tests that need ${name}`, { skip: `${name} is missing. ${howToGet(name)}` });
  tap.end();
  process.exit(0);
}
