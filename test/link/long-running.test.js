// What only shows after a great deal of traffic. These tests reach into the host's endpoints to skip that traffic.
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { SEQUENCE_MASK, TAKEN, WRITTEN } from '../../build/lib/link/ring.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const hostOf = (ns) => ns.constructor.implOf(ns).host;
const connectionOf = (ns, alias) => hostOf(ns).patterns.find(alias, 'test').connections[0];

/** As if `count` more frames had been sent and read on an empty link between two endpoints of the host. */
function skipFrames(ns, from, to, count) {
  const [sender, receiver] = [connectionOf(ns, from), connectionOf(ns, to)];
  const { writer, reader } = { writer: sender.link.writer, reader: receiver.link.reader };
  const sequence = (writer.next + count) & SEQUENCE_MASK;
  [writer.ring.state[TAKEN], writer.ring.state[WRITTEN]] = [sequence, sequence << 1];
  sender.link.writer = new writer.constructor(writer.ring, writer.flowControl);
  receiver.link.reader = new reader.constructor(reader.ring);
  sender.framesSent += count;
}

async function longPoll(t) {
  const { ns } = await realServer(t, { concurrency: 2 });
  const poll = {};
  const handler = (message) => (message === 'poll' ? new Promise((resolve) => (poll.answer = resolve)) : message);
  await ns.host.connect(await ns.host.bind('REP', { alias: 'answer', handler }), { alias: 'ask' });
  const abort = new AbortController();
  const reply = ns.host.sendRecv('ask', 'poll', { timeout: Infinity, signal: abort.signal });
  await waitFor(() => poll.answer, LONG_TIMEOUT);
  return { ns, poll, reply, abort };
}

t.test('a request that stays open while the sequence numbers go round gets its own reply', async (t) => {
  const { ns, poll, reply } = await longPoll(t);
  skipFrames(ns, 'ask', 'answer', SEQUENCE_MASK - 2);
  t.strictSame(await Promise.all(range(6).map((number) => ns.host.sendRecv('ask', number))), range(6));
  poll.answer('at last');
  t.equal(await reply, 'at last');
});

t.test('giving up on a request of long ago cancels no other', async (t) => {
  const { ns, poll, reply, abort } = await longPoll(t);
  skipFrames(ns, 'ask', 'answer', 2 ** 28 + 4095);
  const later = ns.host.sendRecv('ask', 'later');
  abort.abort('no more');
  t.strictSame([await rejection(reply), await later], ['no more', 'later']);
  poll.answer();
});

t.test('links go on working when their ids wrap, beside one that is older than the wrap', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  const address = await agent.bind('PULL', { handler: 'record' });
  await ns.host.connect(address, { alias: 'old' });
  for (const round of range(10)) {
    await ns.host.connect(await agent.bind('PULL', { handler: 'record' }), { alias: 'new' });
    await Promise.all([ns.host.send('new', round), ns.host.send('old', round)]);
    await ns.host.close('new');
  }
  t.equal((await waitForRecorded(agent, 20)).length, 20);
});

t.test('after a burst, the ring and the receiver go back to small buffers, and messages go on', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  const handler = (self, message) => self.record(message.length);
  await ns.host.connect(await agent.bind('PULL', { handler }), { alias: 'out' });
  const { ring } = connectionOf(ns, 'out').link.writer;
  const { owner } = ns.constructor.implOf(ns).registry.supervisors[0];
  const sizes = () => [ring.byteLength, owner.inFlight.byteLength];
  await ns.host.send('out', new Uint8Array(5e6));
  await waitForRecorded(agent, 1);
  await waitFor(() => sizes().every((bytes) => bytes > 5e6), LONG_TIMEOUT);
  let sent = 1;
  await waitFor(
    () => ns.host.send('out', 'ab').then(() => ++sent && sizes().every((bytes) => bytes < 1e6)),
    LONG_TIMEOUT,
  );
  await ns.host.send('out', new Uint8Array(6e6));
  t.strictSame(await waitForRecorded(agent, sent + 1), [5e6, ...Array(sent - 1).fill(2), 6e6]);
});

t.test('the ring of a pusher whose puller has left goes back to a small buffer too', async (t) => {
  const { ns } = await realServer(t);
  const agent = await runRecorder(ns, 'a');
  await ns.host.connect(await agent.bind('PULL', { handler: 'echo' }), { alias: 'out' });
  await ns.host.send('out', new Uint8Array(5e6));
  await agent.kill();
  const { ring } = connectionOf(ns, 'out').link.writer;
  t.ok(ring.byteLength > 5e6);
  await t.resolves(waitFor(() => ring.byteLength < 1e6, { timeout: '20s' }));
});
