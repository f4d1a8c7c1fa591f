// Between a crash and the end of the restart.
import t from 'tap';
import { crash, RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { deadLettersOf, realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t, { restart: RESTART_AT_ONCE });
const { host } = ns;
const { receiver, sharedState } = await runReceiver(ns, 'receiver');
await host.connect(await receiver.bind('REP', { handler: 'note' }), { alias: 'ask' });
await host.connect(await receiver.bind('ASYNC_REP', { handler: 'note' }), { alias: 'channel' });
await host.connect(await receiver.bind('PULL', { handler: 'note' }), { alias: 'push' });
await receiver.connect(await host.bind('PUB', { alias: 'publish' }), { handler: 'note' });

const notedSince = (count) => sharedState.written.slice(count).sort((one, other) => one - other);

/** Returns how much had been noted. The restart is held until the gate opens. */
async function openGap() {
  sharedState.closeGate();
  await crash(receiver);
  return sharedState.written.length;
}

t.test('every kind of call and message waits for the restart, and is handled once', async (t) => {
  const other = await ns.runAgent('other');
  const before = await openGap();
  const answers = Promise.all([
    receiver.note(1),
    receiver.unsafe.note(2),
    ns.service('receiver').note(3),
    host.sendRecv('ask', 4),
    new Promise((handler, onError) => void host.send('channel', 5, { handler, onError })),
    ns.proxy('receiver').then((fresh) => fresh.note(6)),
    other.executeAsMethod((self) => self.ns.service('receiver').note(7)),
  ]);
  await Promise.all([receiver.oneway.note(8), host.send('push', 9), host.send('publish', 10)]);
  await eventually(() => ns.stats().agents[0].queueDepth === 10);
  t.match(ns.stats().agents[0], { state: 'restarting' });

  sharedState.openGate();
  t.same(await answers, [1, 2, 3, 4, 5, 6, 7]);
  await sharedState.waitForCount(before + 10);
  t.same(notedSince(before), [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  t.same(seen.deadLetter, []);
});

t.test('a call that runs out of time in the gap fails then, and never runs', async (t) => {
  const before = await openGap();
  const timeout = 20;
  t.match(await rejection(receiver.with({ timeout }).note(1)), { code: 'TIMEOUT' });
  t.match(await rejection(ns.service('receiver', { timeout }).note(2)), { code: 'CLIENT_REQUEST_TIMEOUT' });
  t.match(await rejection(host.sendRecv('ask', 3, { timeout })), { code: 'TIMEOUT' });
  await host.send('ask', 4);
  t.match(await rejection(host.recv('ask', { timeout })), { code: 'TIMEOUT' });

  sharedState.openGate();
  await Promise.all([receiver.note(5), ns.service('receiver').note(6), host.sendRecv('ask', 7)]);
  t.same(notedSince(before), [5, 6, 7]);
  await eventually(() => seen.deadLetter.length > 0);
  t.same(deadLettersOf(seen, 'receiver'), [[4, 'expired']], 'only the one whose send had resolved is a dead letter');
});

t.test('the call in progress fails, and those queued behind it go to the new thread in order', async (t) => {
  const before = sharedState.written.length;
  sharedState.closeGate();
  const first = rejection(receiver.noteAndWait(1));
  const queued = Promise.all([receiver.note(2), receiver.note(3)]);
  await sharedState.waitForCount(before + 1);
  await crash(receiver);
  t.match(await first, { code: 'AGENT_DIED', message: /noteAndWait.*crashed before it answered/ });
  sharedState.openGate();
  t.same(await queued, [2, 3]);
  t.same(sharedState.written.slice(before), [1, 2, 3]);
});

t.test('a suspended response dies with its thread, and its caller hears so', async (t) => {
  const suspended = rejection(receiver.executeAsMethod((self) => self.suspendResponse()));
  await receiver.note(0);
  await crash(receiver);
  t.match(await suspended, { code: 'AGENT_DIED' });
});
