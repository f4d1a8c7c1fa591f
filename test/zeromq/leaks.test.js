import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import t from 'tap';

t.test('short connections of every kind leave no descriptors, handles, files or objects behind', async (t) => {
  const env = { ...process.env, TMPDIR: mkdtempSync(join(tmpdir(), 'tt-')) };
  t.teardown(() => rmSync(env.TMPDIR, { recursive: true }));
  const script = fileURLToPath(new URL('../fixtures/socket-churn.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script], { env });
  const { before, after, connections } = JSON.parse(stdout);
  t.has(after, { descriptors: before.descriptors, sockets: before.sockets, files: 0 });
  // Compiled code accounts for some growth. A connection that is kept holds several times this much.
  t.ok((after.heap - before.heap) / connections < 3000);
});
