// A send that has to wait gets room as soon as there is some, and whatever the order in which the ends were opened.
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

const MARK = 20;

/** A receiver that is full, and that frees one place at each `freePlace()`. */
async function fullReceiver(t, kind) {
  const { ns, seen } = await realServer(t);
  const agent = await runRecorder(ns, 'slow');
  await ns.host.connect(await agent.bind(kind, { handler: 'work', highWaterMark: MARK }), { alias: 'out' });
  await ns.host.send('out', 'slow');
  await waitForHolds(agent);
  for (let left = MARK; left > 0; left--) await ns.host.send('out', 'slow');
  const freePlace = () => agent.unsafe.release().then(() => waitForHolds(agent));
  t.teardown(() => agent.kill());
  return { ns, seen, agent, freePlace };
}

for (const kind of ['PULL', 'SUB', 'REP']) {
  t.test(`a send to a full ${kind} leaves when one place is free`, async (t) => {
    const { ns, freePlace } = await fullReceiver(t, kind);
    for (const options of [undefined, LONG_TIMEOUT]) {
      const sent = trackSettled(ns.host.send('out', 'slow', options));
      t.notOk(sent());
      await freePlace();
      t.ok(await waitFor(sent, { timeout: '20s' }));
    }
  });

  t.test(`a send to a ${kind} does not time out once there is room, even if nobody has told of it`, async (t) => {
    const { ns, agent } = await fullReceiver(t, kind);
    const sending = ns.host.send('out', 'slow', { timeout: 1 });
    void agent.unsafe.release();
    // The host's event loop stands still until the place is free, so the timeout is the first thing that it sees.
    while (ns.stats().connections[0].waiting === MARK);
    await t.resolves(sending);
  });
}

t.test('sends that linger leave as places come free', async (t) => {
  const { ns, freePlace } = await fullReceiver(t, 'PULL');
  const sends = Promise.all(range(2).map(() => ns.host.send('out', 'slow')));
  await ns.host.close('out', { linger: '20s' });
  await freePlace();
  await freePlace();
  await t.resolves(sends);
});

t.test('one moved buffer over queueBytes may wait, and a second may not', async (t) => {
  const { ns } = await realServer(t, { limits: { queueBytes: 1000 } });
  const agent = await runRecorder(ns, 'a');
  const address = await ns.host.bind('PUSH', { alias: 'out' });
  const move = (buffer) => ns.host.send('out', buffer, { transfer: [buffer] });
  const first = move(new ArrayBuffer(5000));
  await assertRejects(t, move(new ArrayBuffer(5000)), 'QUEUE_FULL', 'queueBytes');
  await agent.connect(address, { handler: 'record' });
  await first;
  t.equal((await waitForRecorded(agent, 1))[0].byteLength, 5000);
});

t.test('a transfer list that cannot be moved is named in the error, whether or not the send has to wait', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await ns.host.bind('PUSH', { alias: 'waits' });
  await ns.host.connect(await agent.bind('PULL', { handler: 'record' }), { alias: 'leaves' });
  const { port1, port2 } = new MessageChannel();
  structuredClone(port1, { transfer: [port1] }).close();
  port2.close();
  for (const alias of ['waits', 'leaves']) {
    await assertRejects(
      t,
      ns.host.send(alias, port1, { transfer: [port1] }),
      'UNSERIALIZABLE',
      'transfer list',
      'MessagePort',
    );
    await assertRejects(t, ns.host.send(alias, 1, { transfer: [{}] }), 'UNSERIALIZABLE', 'transfer[0]');
  }
});

for (const [flowControl, message, count] of [
  [{ highWaterMark: 9000 }, 'small', 9000],
  [{ highWaterBytes: 2 ** 27 }, 'x'.repeat(1e6), 120],
]) {
  t.test(
    `a puller's ${Object.keys(flowControl)} holds for a pusher that connected first, with what it had sent`,
    async (t) => {
      const { ns } = await realServer(t);
      const agent = await runRecorder(ns, 'a');
      await ns.host.connect({ kind: 'PULL', addr: 'jobs' }, { alias: 'out' });
      for (const early of ['slow', 1, 2]) await ns.host.send('out', early);
      const handler = (self, each) => self.work(each?.length > 4 ? 'later' : each);
      await agent.bind('PULL', { addr: 'jobs', handler, ...flowControl });
      await waitForHolds(agent);
      for (let left = count - 2; left > 0; left--) await ns.host.send('out', message, { timeout: '20s' });
      t.equal(ns.stats().connections[0].waiting, count);
      await agent.unsafe.release();
      t.strictSame(await waitForRecorded(agent, count + 1), ['slow', 1, 2, ...Array(count - 2).fill('later')]);
    },
  );
}

for (const pooled of [false, true]) {
  t.test(
    `a oneway call ${pooled ? 'on a pool ' : ''}that waits for room ends with its signal, and never runs`,
    async (t) => {
      const { ns } = await realServer(t);
      const { Recorder } = await import('../fixtures/recorder.js');
      const agent = await (pooled ? ns.runPool('a', { base: Recorder, size: 1 }) : runRecorder(ns, 'a'));
      await agent.oneway.hold();
      await waitForHolds(agent);
      await agent.oneway.echo(new Uint8Array(9 * 2 ** 20));
      const abort = new AbortController();
      const call = rejection(agent.with({ signal: abort.signal }).oneway.record('aborted'));
      abort.abort('too late');
      t.equal(await call, 'too late');
      await agent.unsafe.release();
      t.strictSame(await agent.take(), []);
    },
  );
}
