// A thread that is busy while its peer restarts still holds the port of the peer's dead thread.
import t from 'tap';
import { crashAndRecover, RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { inclusiveRange } from '../support/data.js';
import { realServer } from '../support/name-server.js';

const { ns } = await realServer(t);

/** Resolves when the agent has nothing left to poll for. */
const fallAsleep = (agent) => agent.executeFunction(() => new Promise((resolve) => setTimeout(resolve, 20)));

t.test('a restarted pusher hears of room from a puller that was busy during the restart', async (t) => {
  const pusher = await ns.runAgent('pusher', { restart: RESTART_AT_ONCE });
  const { receiver, sharedState } = await runReceiver(ns, 'puller');
  await receiver.connect(await pusher.bind('PUSH', { alias: 'out' }), { handler: 'noteAndBlock', prefetch: 1 });
  sharedState.closeGate();
  await pusher.send('out', 1);
  await sharedState.waitForCount(1);

  await crashAndRecover(pusher);
  const sending = pusher.with({ timeout: 30_000 }).send('out', 2);
  await fallAsleep(pusher);
  sharedState.openGate();
  await sending;
  t.same(await sharedState.waitForCount(2), [1, 2]);
});

t.test('a restarted requester hears a reply from a replier that was busy during the restart', async (t) => {
  const requester = await ns.runAgent('requester', { restart: RESTART_AT_ONCE });
  const { receiver, sharedState } = await runReceiver(ns, 'replier');
  const handler = async (agent, number) => {
    if (number === 1) return agent.noteAndBlock(number);
    await new Promise((resolve) => setTimeout(resolve, 20));
    return number;
  };
  await requester.connect(await receiver.bind('REP', { handler }), { alias: 'ask' });
  sharedState.closeGate();
  await requester.send('ask', 1);
  await sharedState.waitForCount(1);

  await crashAndRecover(requester);
  const reply = requester.sendRecv('ask', 2, { timeout: 30_000 });
  await fallAsleep(requester);
  sharedState.openGate();
  t.equal(await reply, 2);
});

t.test('a replier goes on after its replies have had to wait for room', async (t) => {
  const [requester, replier] = await Promise.all([ns.runAgent('eager'), ns.runAgent('echo')]);
  const address = await replier.bind('REP', { handler: (_agent, number) => number, highWaterMark: 2 });
  await requester.connect(address, { alias: 'ask' });
  const ask = (agent, all) => Promise.all(all.map((number) => agent.sendRecv('ask', number)));
  t.same(await requester.executeAsMethod(ask, inclusiveRange(1, 10_000)), inclusiveRange(1, 10_000));
});
