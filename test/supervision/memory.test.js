import t from 'tap';
import { runNameServer } from 'threadtroupe';
import { crashAndRecover, RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { MIB, range } from '../support/data.js';
import { collectGarbage } from '../support/garbage.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

/** Runs in the host and in agents. */
async function heapInUse() {
  const gc = (await import('node:vm')).runInNewContext('gc');
  for (let pass = 0; pass < 2; pass++) await new Promise(setImmediate).then(() => gc());
  return process.memoryUsage().heapUsed;
}

const isCollected = (reference) =>
  eventually(async () => {
    await new Promise(setImmediate).then(() => collectGarbage());
    return reference.deref() === undefined;
  });

/** An agent that is in the middle of a turn until its gate opens, and a way to send it a megabyte. */
async function slowReceiver(t, how, flowControl) {
  const { ns } = await realServer(t);
  const { receiver, sharedState } = await runReceiver(ns, 'slow');
  await receiver.connect(await ns.host.bind('PUSH', { alias: 'out' }), {
    handler: (self) => self.noteAndWait(0),
    ...flowControl,
  });
  sharedState.closeGate();
  await ns.host.send('out', 0);
  await sharedState.waitForCount(1);
  const send = () => {
    const bytes = Buffer.alloc(1e6, 1);
    return ns.host.send('out', bytes, how === 'moved' ? { transfer: [bytes] } : {});
  };
  return { ns, receiver, sharedState, send };
}

t.test('nothing keeps a thread that has crashed, or a name server that has shut down', async (t) => {
  const threads = [];
  const note = (worker) => threads.push(new WeakRef(worker));
  process.on('worker', note);
  t.teardown(() => process.off('worker', note));
  const use = async () => {
    const ns = await runNameServer({ log: () => {} });
    try {
      await crashAndRecover(await ns.runAgent('agent', { restart: RESTART_AT_ONCE }));
      t.ok(await isCollected(threads[0]));
    } finally {
      await ns.shutdown();
    }
    return new WeakRef(ns);
  };
  t.ok(await isCollected(await use()));
});

t.test('the heaps of the host and an agent stay flat over ten times the work', async (t) => {
  const { ns } = await realServer(t, { restart: RESTART_AT_ONCE });
  const agent = await ns.runAgent('agent');
  const [pull, reply] = await Promise.all(['PULL', 'REP'].map((kind) => agent.bind(kind, { handler: () => {} })));
  const work = async (rounds) => {
    for (let round = 0; round < rounds; round++) {
      await Promise.all([ns.host.connect(pull, { alias: 'push' }), ns.host.connect(reply, { alias: 'ask' })]);
      const steps = (number) => [ns.host.send('push', number), ns.host.sendRecv('ask', number), agent.ping()];
      await Promise.all(range(100).flatMap(steps));
      await Promise.all([agent.setAttr({ round }), agent.job(() => {}), ns.host.closeAll()]);
    }
    return { host: await heapInUse(), agent: await agent.executeFunction(heapInUse) };
  };
  const [early, late] = [await work(30), await work(300)];
  // A dozen bytes left behind by each of the 90,000 messages and calls would show.
  for (const thread of ['host', 'agent']) t.ok(late[thread] - early[thread] < MIB, thread, { early, late });
});

for (const how of ['copied', 'moved']) {
  t.test(`a slow receiver of ${how} 1 MB messages costs a bounded amount, though no send is awaited`, async (t) => {
    const { send, sharedState, ns } = await slowReceiver(t, how);
    const outcomes = Promise.allSettled(Array.from({ length: 300 }, send));
    t.match(ns.stats().connections, [{ waiting: 8 }], 'highWaterBytes holds eight');
    sharedState.openGate();
    const refusals = (await outcomes).filter(({ reason }) => reason);
    t.equal(refusals.length, 300 - 8 - 134, 'limits.queueBytes holds 134');
    t.match(refusals[0]?.reason, { code: 'QUEUE_FULL', message: /'slow' is full.*limits.queueBytes \(134217728\)/ });
  });

  t.test(`dropOldest frees the ${how} messages that it drops`, async (t) => {
    const { send, sharedState, receiver } = await slowReceiver(t, how, { overflow: 'dropOldest' });
    const resident = async () => {
      await Promise.all([heapInUse(), receiver.unsafe.executeFunction(heapInUse)]);
      return process.memoryUsage.rss();
    };
    const before = await resident();
    for (let sent = 1; sent <= 400; sent++) {
      await send();
      if (sent % 100 === 0) await resident();
    }
    t.ok((await resident()) - before < 250 * MIB);
    sharedState.openGate();
  });
}
