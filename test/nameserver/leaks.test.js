import t from 'tap';
import { runNode } from '../support/processes.js';

/** What stays behind for each round may be no more than this: far less than a ring, a port or an endpoint. */
const WORKLOADS = {
  agents: 4096,
  connections: 512,
  proxies: 128,
  subscriptions: 128,
  timers: 128,
  crashes: 100_000,
  'long polls': 1024,
  'cancelled starts': 16_384,
};

t.jobs = 2;

for (const [work, allowance] of Object.entries(WORKLOADS)) {
  t.test(`${work} that come and go leave no port, listener or memory behind`, async (t) => {
    const { stdout, stderr } = await runNode(['--expose-gc', 'churn.js', work]);
    t.equal(stderr, '');
    const { rounds, before, after } = JSON.parse(stdout);
    for (const [thread, { bytes, ...counts }] of Object.entries(after)) {
      t.has(before[thread], counts, `ports and listeners of ${thread}`);
      const growth = (bytes - before[thread].bytes) / rounds;
      t.ok(growth < allowance, `${thread} grew by ${Math.round(growth)} bytes a round`);
    }
  });
}
