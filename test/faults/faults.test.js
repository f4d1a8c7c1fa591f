import t from 'tap';
import { runNode } from '../support/processes.js';
import { TRAFFIC } from './traffic.js';

// As in `npm run soak`.
const env = { MALLOC_MMAP_THRESHOLD_: '131072' };

t.setTimeout(230_000);

t.test(
  'under random faults the ledger adds up, order holds, all settles, nothing grows and the process exits',
  async (t) => {
    const args = ['../faults/soak.js', '--seed', '82', '--rounds', '6'];
    const { code, stdout, stderr } = await runNode(args, { env, timeout: 220_000 });
    t.comment(stdout);
    t.same({ code, stderr }, { code: 0, stderr: '' });
    t.match(stdout, /Every guarantee held\.\n$/);
    t.match(stdout, /^host, ports: /m, 'there were enough rounds to look for growth');
    t.match(stdout, /^actors: calls [1-9].* handled [1-9].* deadLetters [1-9].* activations [1-9]/m);
    const idle = Object.keys(TRAFFIC).filter((mode) => !new RegExp(`^handled:.* ${mode} [1-9]`, 'm').test(stdout));
    t.same(idle, [], 'every kind of traffic flowed');
  },
);
