// Runs a copy of the fetching script in an empty project, with stand-ins for apt-get and dpkg-deb on the PATH.
import { chmodSync, cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT, runNode } from './processes.js';
import { binPath, Project } from './project.js';

const LINUX_ONLY = { skip: process.platform !== 'linux' && 'needs Linux' };

/** Leaves one archive in the folder that the option Dir::Cache names. */
const APT_GET = `for word; do case $word in Dir::Cache=*) : >"\${word#*=}/archives/any.deb";; esac; done`;
/** Unpacks every archive to the same commands, which do nothing. */
const DPKG_DEB = `PATH=/usr/bin:/bin
  mkdir -p "$3/usr/bin" "$3/usr/sbin" "$3/usr/lib/chromium" && cd "$3/usr"
  for command in sbin/nats-server bin/openssl bin/python3 lib/chromium/chromium bin/promtool; do
    printf '#!/bin/sh\\n' >$command && chmod +x $command
  done`;

function projectWith(t, commands) {
  const project = new Project(t, {
    'package.json': { type: 'module' },
    'needs.test.js': `
      import t from 'tap';
      import { needProgram } from './test/support/programs.js';
      t.pass(needProgram('nats-server').command);`,
  }).borrow('tap');
  for (const file of ['scripts/fetch-programs.js', 'test/support/programs.js', '.taprc']) {
    cpSync(join(ROOT, file), project.path(file));
  }
  for (const [name, script] of Object.entries(commands)) {
    chmodSync(project.write({ [`bin/${name}`]: `#!/bin/sh\n${script}\n` }).path('bin', name), 0o755);
  }
  const env = { PATH: project.path('bin'), IGNORE_INSTALLED: '1' };
  const node = (...args) => runNode(args, { cwd: project.folder, env });
  return { project, node, fetch: () => node('scripts/fetch-programs.js') };
}

t.test('a missing program is fetched once, with a line that says so, and tests then use it', LINUX_ONLY, async (t) => {
  const { project, node, fetch } = projectWith(t, { 'apt-get': APT_GET, 'dpkg-deb': DPKG_DEB });
  const { code, stdout, stderr } = await fetch();
  t.strictSame([code, stdout], [0, '']);
  t.match(
    stderr,
    /^nats-server is missing\. Fetching .*\nopenssl is missing.*\npyzmq is missing.*python3-zmq.*\nchromium .*\npromtool .*prometheus.*\n$/,
  );
  t.equal((await fetch()).stderr, '');
  t.match((await node('needs.test.js')).stdout, `ok 1 - ${project.path('.cache/debian/nats-server/usr/sbin')}`);
});

t.test('without apt-get, the tests are skipped with the way to get the program, which fails CI', async (t) => {
  const { node, fetch } = projectWith(t, {});
  t.match(await fetch(), { code: 0, stderr: /^pyzmq .*no apt-get.*will be skipped.*pip install pyzmq/m });
  t.match(await node('needs.test.js'), { code: 0, stdout: /^ok 1 .* # SKIP nats-server is missing\. To get it/m });
  const strict = await node(binPath('tap'), '--reporter=tap', '--fail-skip', 'needs.test.js');
  t.match(strict, { code: 1, stdout: /not ok 1 - tests that need nats-server/ });
});

t.test('a download that fails gives its reason, and leaves nothing behind', LINUX_ONLY, async (t) => {
  const { project, fetch } = projectWith(t, { 'apt-get': 'echo "E: Permission denied" >&2; exit 100' });
  t.match(await fetch(), { code: 0, stderr: /^nats-server could not be fetched \(E: Permission denied\).*To get it/m });
  t.strictSame(readdirSync(project.path('.cache/debian')), []);
});

t.test('a cache that cannot be written is a reason to skip', LINUX_ONLY, async (t) => {
  const { project, fetch } = projectWith(t, { 'apt-get': APT_GET });
  project.write({ '.cache': 'a file in the way' });
  t.match(await fetch(), { code: 0, stderr: /^nats-server could not be fetched \(ENOTDIR.*will be skipped/m });
});
