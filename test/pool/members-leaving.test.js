// What becomes of a pool's calls when a member stops or ends.
import t from 'tap';
import { Recorder } from '../fixtures/recorder.js';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { waitForHolds } from '../support/recorders.js';

async function keyedPool(t, size = 2, restart = false) {
  const { ns, seen } = await realServer(t);
  const key = (method) => (method === 'echo' ? undefined : 'account');
  const pool = await ns.runPool('pool', { base: Recorder, size, key, restart });
  const members = await Promise.all(range(size).map((index) => ns.proxy(`pool-${index + 1}`)));
  const name = await pool.name;
  return { ns, seen, pool, members, owner: await ns.proxy(name) };
}

const ENDS = {
  'is killed': (owner) => owner.kill(),
  crashes: (owner) => owner.unsafe.executeFunction(() => process.exit(1)).catch(() => {}),
  'is stopped': (owner) => owner.unsafe.executeAsMethod((self) => self.stop().then(() => self.release())),
  'is shut down': (owner) => Promise.all([owner.shutdown(), owner.unsafe.release()]),
};

for (const [how, end] of Object.entries(ENDS)) {
  t.test(`when a key's member ${how}, every call that it had not begun runs once, in order`, async (t) => {
    const { pool, members, owner } = await keyedPool(t);
    const order = new Int32Array(new SharedArrayBuffer(4 * 1000));
    for (const member of members) {
      await member.setAttr({ order });
      await member.setMethod({ note: (self, number) => void (self.order[++self.order[0]] = number) });
    }
    pool.hold().catch(() => {});
    await waitForHolds(owner);
    const calls = range(300).map((number) => pool.note(number));
    let ended = false;
    const ending = end(owner).then(() => (ended = true));
    for (let number = 300; number < 999 && (!ended || number < 400); number++) {
      calls.push(pool.note(number));
      await new Promise(setImmediate);
    }
    await Promise.all([ending, ...calls]);
    t.strictSame([...order.subarray(1, 1 + order[0])], range(calls.length));
  });
}

t.test('oneway calls of a key wait, in order with the others, while its member ends', async (t) => {
  const { pool, owner } = await keyedPool(t);
  await owner.setMethod({ onStop: (self) => self.hold() });
  const ending = owner.shutdown();
  await waitForHolds(owner);
  const calls = range(10).map((number) => (number % 2 ? pool : pool.oneway).record(number));
  await assertRejects(t, pool.with({ timeout: 1 }).record('given up'), 'TIMEOUT');
  await Promise.all([owner.unsafe.release(), ending, ...calls]);
  t.strictSame(await pool.take(), range(10));
});

t.test('a key moves on from a member that stops while it owes a suspended response', async (t) => {
  const { pool, owner } = await keyedPool(t);
  const poll = assertRejects(
    t,
    pool.executeAsMethod((self) => self.suspendResponse()),
    'STOPPED',
  );
  await owner.stop();
  await pool.with({ timeout: '10s' }).record(1);
  await poll;
});

t.test('a member that crashes while it stops is not restarted, so no call of a key overtakes another', async (t) => {
  const { pool, owner, seen } = await keyedPool(t, 2, { backoff: 0 });
  void pool.hold().catch(() => {});
  await waitForHolds(owner);
  const calls = range(10).map((number) => pool.record(number));
  await owner.unsafe.executeAsMethod((self) => {
    let turns = 0;
    // It has handed back the first few calls by then.
    const crash = () => ++turns === 5 && process.exit(1);
    return import('node:diagnostics_channel').then(({ subscribe }) => {
      subscribe('threadtroupe:turn', crash);
      void self.stop();
      self.release();
    });
  });
  await Promise.all(calls);
  t.strictSame([await pool.take(), seen.restart], [range(10), []]);
});

t.test('a stopped member gets no call of any kind', async (t) => {
  const { pool, seen, members } = await keyedPool(t, 3);
  await members[0].stop();
  t.strictSame(await Promise.all(range(30).map((number) => pool.echo(number))), range(30));
  await Promise.all(range(30).map((number) => pool.oneway.echo(number)));
  t.strictSame(await pool.all.echo(1), [1, 1]);
  t.strictSame(seen.deadLetter, []);
});

t.test('when every member has stopped, calls fail with STOPPED, those that waited too', async (t) => {
  const { pool, owner } = await keyedPool(t, 1);
  const first = pool.hold();
  await waitForHolds(owner);
  const waiting = [pool.record(1), pool.echo(1)].map((call) => assertRejects(t, call, 'STOPPED'));
  await Promise.all([ENDS['is stopped'](owner), first, ...waiting]);
  await assertRejects(t, pool.echo(1), 'STOPPED', "'pool'");
});
