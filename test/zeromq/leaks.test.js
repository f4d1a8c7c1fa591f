import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { runNode } from '../support/processes.js';

t.test('short connections of every kind leave no descriptors, handles, files or objects behind', async (t) => {
  const env = { TMPDIR: mkdtempSync(join(tmpdir(), 'tt-')) };
  t.teardown(() => rmSync(env.TMPDIR, { recursive: true }));
  const { code, stdout, stderr } = await runNode(['--expose-gc', 'socket-churn.js'], { env });
  t.equal(code, 0, stderr);
  const { before, after, connections } = JSON.parse(stdout);
  t.has(after, { descriptors: before.descriptors, sockets: before.sockets, files: 0 });
  // A connection that is kept holds several times this much.
  const growth = (after.bytes - before.bytes) / connections;
  t.ok(growth < 3000, `it grew by ${Math.round(growth)} bytes a connection`);
});
