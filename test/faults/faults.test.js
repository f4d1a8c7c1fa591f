import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import t from 'tap';

const soak = fileURLToPath(new URL('soak.js', import.meta.url));

t.setTimeout(230_000);

t.test('under random faults the ledger adds up, order holds, all settles and the process exits', async (t) => {
  const args = [soak, '--seed', '10', '--faults', '40', '--messages', '100000'];
  const { code, stdout, stderr } = await new Promise((resolve) =>
    execFile(process.execPath, args, { timeout: 220_000 }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    ),
  );
  t.comment(stdout);
  t.same({ code, stderr }, { code: 0, stderr: '' });
  t.match(stdout, /Every guarantee held\.\n$/);
});
