import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { sharedRecorders, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const { ns, seen, settle, a } = await sharedRecorders(t, ['a']);
const { host } = ns;

t.test('its handlers are closures, called with the message and the topic', async (t) => {
  const calls = [];
  const note = (...args) => calls.push(args);
  await host.connect(await a.bind('PUB', { alias: 'out' }), { alias: 'in', handler: { x: note } });
  await host.subscribe('in', { y: note });
  for (const topic of ['x1', 'y1', 'z1']) await a.send('out', 1, { topic });
  await settle();
  await host.unsubscribe('in', 'x');
  await a.send('out', 2, { topic: 'x2' });
  await settle();
  t.strictSame(calls, [
    [1, 'x1'],
    [1, 'y1'],
  ]);
});

t.test('it pushes, pulls, asks and answers', async (t) => {
  const pulled = [];
  await a.connect(await host.bind('PULL', { handler: (message) => pulled.push(message) }), { alias: 'out' });
  await a.connect(await host.bind('PUSH', { alias: 'out' }), { handler: (self, message) => self.send('out', message) });
  await a.connect(await host.bind('REP', { handler: async (number) => number * 2 }), { alias: 'ask' });
  await a.connect(await host.bind('REQ', { alias: 'ask' }), {
    handler: (self, number) => self.sendRecv('ask', number),
  });
  await host.send('out', 'round');
  await host.send('ask', 1);
  t.strictSame([await host.sendRecv('ask', 2), await host.recv('ask')], [4, 2]);
  await settle();
  t.strictSame(pulled, ['round']);
  t.has(host.addr('out'), { kind: 'PUSH' });
  await host.close('out');
  t.equal(host.hasSocket('out'), false);
});

t.test("one endpoint's handlers take turns, and hold up no other endpoint", async (t) => {
  const steps = [];
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const slow = async (number) => steps.push(`begin ${number}`) && (await gate) && steps.push(`end ${number}`);
  await a.connect(await host.bind('PULL', { handler: slow }), { alias: 'slow' });
  await a.connect(await host.bind('REP', { handler: () => 'free' }), { alias: 'ask' });
  await a.sendNumbers('slow', 2);
  await waitFor(() => steps.length, LONG_TIMEOUT);
  t.strictSame([await a.sendRecv('ask', 0), steps], ['free', ['begin 0']]);
  open(true);
  await settle();
  t.strictSame(steps, ['begin 0', 'end 0', 'begin 1', 'end 1']);
});

t.test('a handler can call the agent whose message it has', async (t) => {
  await a.connect(await host.bind('PULL', { handler: (number) => a.record(number) }), { alias: 'out' });
  await a.sendNumbers('out', 3);
  t.strictSame(await waitForRecorded(a, 3), range(3));
});

t.test('what a handler throws is an agentError of the host, and a failure for the requester', async (t) => {
  const error = new Error('host trouble');
  await a.connect(await host.bind('REP', { alias: 'in', handler: () => Promise.reject(error) }), { alias: 'ask' });
  t.has(await rejection(a.sendRecv('ask', 1)), { name: 'ServiceFailure', cause: { message: 'host trouble' } });
  t.strictSame(seen.agentError, [{ agent: 'host', source: "REP handler 'in'", error }]);
});

t.test('it has no methods to name as handlers', async (t) => {
  await assertRejects(t, host.bind('PULL', { handler: 'record' }), 'INVALID_ARGUMENT', 'host', 'function');
});
