// Between a crash and the end of the restart.
import t from 'tap';
import { realServer, rejection } from '../support/name-server.js';
import { AT_ONCE, crash, eventually, letters, runClerk } from '../support/crashes.js';

const { ns, seen } = await realServer(t, { restart: AT_ONCE });
const { host } = ns;
const { clerk, slate } = await runClerk(ns, 'clerk');
await host.connect(await clerk.bind('REP', { handler: 'note' }), { alias: 'ask' });
await host.connect(await clerk.bind('ASYNC_REP', { handler: 'note' }), { alias: 'channel' });
await host.connect(await clerk.bind('PULL', { handler: 'note' }), { alias: 'push' });
await clerk.connect(await host.bind('PUB', { alias: 'publish' }), { handler: 'note' });

const notedSince = (count) => slate.written.slice(count).sort((one, other) => one - other);

/** Returns how much had been noted. The restart is held until the gate opens. */
async function openGap() {
  slate.close();
  await crash(clerk);
  return slate.written.length;
}

t.test('every kind of call and message waits for the restart, and is handled once', async (t) => {
  const other = await ns.runAgent('other');
  const before = await openGap();
  const answers = Promise.all([
    clerk.note(1),
    clerk.unsafe.note(2),
    ns.service('clerk').note(3),
    host.sendRecv('ask', 4),
    new Promise((handler, onError) => void host.send('channel', 5, { handler, onError })),
    ns.proxy('clerk').then((fresh) => fresh.note(6)),
    other.executeAsMethod((self) => self.ns.service('clerk').note(7)),
  ]);
  await Promise.all([clerk.oneway.note(8), host.send('push', 9), host.send('publish', 10)]);
  await eventually(() => ns.stats().agents[0].queueDepth === 10);
  t.match(ns.stats().agents[0], { state: 'restarting' });

  slate.open();
  t.same(await answers, [1, 2, 3, 4, 5, 6, 7]);
  await slate.reaches(before + 10);
  t.same(notedSince(before), [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  t.same(seen.deadLetter, []);
});

t.test('a call that runs out of time in the gap fails then, and never runs', async (t) => {
  const before = await openGap();
  const timeout = 20;
  t.match(await rejection(clerk.with({ timeout }).note(1)), { code: 'TIMEOUT' });
  t.match(await rejection(ns.service('clerk', { timeout }).note(2)), { code: 'CLIENT_REQUEST_TIMEOUT' });
  t.match(await rejection(host.sendRecv('ask', 3, { timeout })), { code: 'TIMEOUT' });
  await host.send('ask', 4);
  t.match(await rejection(host.recv('ask', { timeout })), { code: 'TIMEOUT' });

  slate.open();
  await Promise.all([clerk.note(5), ns.service('clerk').note(6), host.sendRecv('ask', 7)]);
  t.same(notedSince(before), [5, 6, 7]);
  await eventually(() => seen.deadLetter.length > 0);
  t.same(letters(seen, 'clerk'), [[4, 'expired']], 'only the one whose send had resolved is a dead letter');
});

t.test('the call in progress fails, and those queued behind it go to the new thread in order', async (t) => {
  const before = slate.written.length;
  slate.close();
  const first = rejection(clerk.noteAndWait(1));
  const queued = Promise.all([clerk.note(2), clerk.note(3)]);
  await slate.reaches(before + 1);
  await crash(clerk);
  t.match(await first, { code: 'AGENT_DIED', message: /noteAndWait.*crashed before it answered/ });
  slate.open();
  t.same(await queued, [2, 3]);
  t.same(slate.written.slice(before), [1, 2, 3]);
});

t.test('a suspended response dies with its thread, and its caller hears so', async (t) => {
  const suspended = rejection(clerk.executeAsMethod((self) => self.suspendResponse()));
  await clerk.note(0);
  await crash(clerk);
  t.match(await suspended, { code: 'AGENT_DIED' });
});
