import { test } from 'tap';
import { parkBackoff } from '../../build/lib/link/adaptive-backoff.js';

/** How many of 100,000 waits end in a park that succeeds, and how many in one that fails. */
function parks(isForPeer) {
  const [backoff, counts] = [parkBackoff(), { succeeded: 0, failed: 0 }];
  for (let wait = 0; wait < 100_000; wait++) {
    const outcome = backoff.worthTrying && (backoff.record(isForPeer(wait)) ? 'succeeded' : 'failed');
    if (outcome) counts[outcome]++;
    if (outcome !== 'succeeded') backoff.skip();
  }
  return counts;
}

test('a thread that waits for I/O between its messages nearly never parks in front of it', async (t) => {
  for (const every of [2, 3, 10]) {
    const { failed } = parks((wait) => wait % every > 0);
    t.ok(failed < 500, `${failed} failed parks with I/O at one wait in ${every}`);
  }
});

test('a thread that waits only for peers parks again after a pause', async (t) => {
  const { succeeded } = parks((wait) => wait > 5000 && wait % 2000 > 0);
  t.ok(succeeded > 90_000, `${succeeded} parks succeeded`);
});
