import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { TRAFFIC } from './traffic.js';

const soak = fileURLToPath(new URL('soak.js', import.meta.url));
// As in `npm run soak`.
const env = { ...process.env, MALLOC_MMAP_THRESHOLD_: '131072' };

t.setTimeout(230_000);

t.test(
  'under random faults the ledger adds up, order holds, all settles, nothing grows and the process exits',
  async (t) => {
    const args = [soak, '--seed', '82', '--rounds', '6'];
    const { code, stdout, stderr } = await new Promise((resolve) =>
      execFile(process.execPath, args, { env, timeout: 220_000 }, (error, stdout, stderr) =>
        resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
      ),
    );
    t.comment(stdout);
    t.same({ code, stderr }, { code: 0, stderr: '' });
    t.match(stdout, /Every guarantee held\.\n$/);
    t.match(stdout, /^host, ports: /m, 'there were enough rounds to look for growth');
    const idle = Object.keys(TRAFFIC).filter((way) => !new RegExp(`^handled:.* ${way} [1-9]`, 'm').test(stdout));
    t.same(idle, [], 'every kind of traffic flowed');
  },
);
