// A thread stays awake for the quick replies to a caller that makes one request after another, and for no other.
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { FOLLOWS_MS, PAUSE_MS, ReplySpinner, SPIN_MS } from '../../build/lib/durable/reply-spinner.js';
import { passTime } from '../support/frozen-clock.js';

async function isSpinning() {
  for (let turn = 0; turn < 3; turn++) await nextTurn();
  return process.getActiveResourcesInfo().includes('Immediate');
}

/** The spinners of two threads, whose count of requests starts at `count`. */
function twoThreads(count = 0) {
  const memory = new SharedArrayBuffer(4);
  new Int32Array(memory)[0] = count;
  return [new ReplySpinner(memory), new ReplySpinner(memory)];
}

/** Whether it spins for a request that is made `gap` after a reply, and answered after `ms`. It has stopped when this resolves. */
async function spinsFor(spinner, ms, gap = 0) {
  spinner.answered();
  passTime(gap);
  spinner.asked(true);
  const spins = await isSpinning();
  passTime(ms);
  await nextTurn();
  spinner.answered();
  passTime(SPIN_MS);
  if (await isSpinning()) throw new Error('It spins on');
  return spins;
}

t.test('it spins for each quick reply, also while the count of requests wraps', async (t) => {
  const [spinner] = twoThreads(2 ** 31 - 3);
  for (let request = 0; request < 6; request++) t.ok(await spinsFor(spinner, SPIN_MS / 2));
});

t.test('it does not spin for a request that comes a while after the last reply', async (t) => {
  const [spinner] = twoThreads();
  t.notOk(await spinsFor(spinner, 0, 2 * FOLLOWS_MS));
  t.ok(await spinsFor(spinner, 0, FOLLOWS_MS / 2));
});

t.test('it seldom spins for a slow disk, and starts again when that gets quick', async (t) => {
  const [spinner] = twoThreads();
  let spins = 0;
  for (let request = 0; request < 200; request++) spins += await spinsFor(spinner, 2 * SPIN_MS);
  t.ok(spins < 10, `${spins} of 200`);
  for (let request = 0; request < 200; request++) await spinsFor(spinner, 0);
  t.ok(await spinsFor(spinner, 0));
});

t.test('a request that overlaps another ends the spinning for a while', async (t) => {
  for (const fromSameThread of [true, false]) {
    const [spinner, other] = twoThreads();
    spinner.answered();
    spinner.asked(true);
    (fromSameThread ? spinner : other).asked(false);
    t.notOk(await isSpinning());
    spinner.answered();
    t.notOk(await spinsFor(spinner, 0));
    passTime(PAUSE_MS);
    t.ok(await spinsFor(spinner, 0));
  }
});
