// Requests to the key-value store are repeated when they may be lost, and not when the store is only busy.
import t from 'tap';
import { Retrier, RETRY_MS } from '../../build/lib/nats/retrier.js';
import { range } from '../support/data.js';
import { passTime } from '../support/frozen-clock.js';
import { eventually } from '../support/waiting.js';

t.test('a backlog that was sent again is not sent a third time while the store works through it', async (t) => {
  let looks = 0;
  const nats = {
    connected: true,
    get closed() {
      looks++;
      return false;
    },
  };
  const retrier = new Retrier(nats, () => {});
  const [tries, queue] = [[0, 0, 0, 0, 0], []];
  // Each first try is lost.
  const request = (index) => new Promise((resolve) => ++tries[index] > 1 && queue.push(resolve));
  const answers = range(5).map((index) => retrier.run(() => request(index)));
  passTime(RETRY_MS);
  await eventually(() => queue.length === 5);
  for (const index of range(4)) {
    passTime(0.6 * RETRY_MS);
    queue[index]();
    await answers[index];
    const before = looks;
    // From the second answer on, the rest are overdue, and the next sweep looks at them.
    if (index > 0) await eventually(() => looks > before || tries.includes(3));
  }
  queue[4]();
  await answers[4];
  t.strictSame(tries, [2, 2, 2, 2, 2]);
});
