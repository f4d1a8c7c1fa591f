import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { sharedInts } from '../support/data.js';
import { realServer } from '../support/name-server.js';
import { sharedRecorders, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const { ns, a, b, c } = await sharedRecorders(t, ['a', 'b', 'c'], realServer);

t.test('messages arrive while their sender is still computing', async (t) => {
  const flags = sharedInts();
  await b.setAttr({ flags });
  await b.connect(await a.bind('PUSH', { alias: 'out' }), { handler: (self) => Atomics.add(self.flags, 0, 1) });
  const sendThenCompute = (self, arrived, limitMs) => {
    void self.send('out', 'plain');
    void self.send('out', new Blob(['this one takes the port']));
    const until = Date.now() + limitMs;
    while (Atomics.load(arrived, 0) < 2 && Date.now() < until);
    return Atomics.load(arrived, 0);
  };
  t.equal(await a.executeAsMethod(sendThenCompute, flags, LONG_TIMEOUT.timeout), 2);
});

t.test('agents keep talking while the main thread is blocked', async (t) => {
  const [go, done] = [sharedInts(), sharedInts()];
  await a.connect(await b.bind('REP', { handler: 'echo' }), { alias: 'ask' });
  await a.connect(await b.bind('SUB', { handler: 'echo' }), { alias: 'tell' });
  const talk = async (self, other, start, end) => {
    await other.echo('the first call connects');
    Atomics.store(start, 0, 1);
    Atomics.wait(start, 0, 1);
    for (let round = 0; round < 2000; round++) await self.send('tell', await self.sendRecv('ask', round));
    await other.echo('a proxy call');
    Atomics.store(end, 0, 1);
    Atomics.notify(end, 0);
  };
  const talking = a.executeAsMethod(talk, b, go, done);
  await waitFor(() => Atomics.load(go, 0), LONG_TIMEOUT);
  Atomics.store(go, 0, 2);
  Atomics.notify(go, 0);
  t.not(Atomics.wait(done, 0, 0, LONG_TIMEOUT.timeout), 'timed-out');
  await talking;
});

const FLOODS = {
  'a sync handler': () => {},
  'an async handler': async () => {},
  'a handler slower than its sender': () => {
    for (const until = performance.now() + 0.05; performance.now() < until;);
  },
};

for (const [kind, handler] of Object.entries(FLOODS)) {
  t.test(`a flood for ${kind} starves no timer, call, I/O or other connection`, async (t) => {
    await a.connect(await b.bind('PULL', { handler }), { alias: 'flood' });
    await c.connect(await b.bind('PULL', { handler: 'record' }), { alias: 'other' });
    const flooding = a.executeAsMethod(async (self) => {
      for (self.flooding = true; self.flooding;) await self.send('flood', 0);
    });
    await waitFor(() => ns.stats().connections.some(({ received }) => received > 2000), LONG_TIMEOUT);
    await b.record('call');
    await b.after(5, 'record', { args: ['timer'] });
    await b.executeAsMethod((self) => {
      void import('node:fs/promises').then(({ stat }) => stat('.')).then(() => self.record('I/O'));
    });
    await c.send('other', 'connection');
    t.strictSame((await waitForRecorded(b, 4)).sort(), ['I/O', 'call', 'connection', 'timer']);
    await a.unsafe.setAttr({ flooding: false });
    await t.resolves(flooding, 'nor does it deafen its sender');
  });
}

t.test("a flood for the host leaves the host's event loop turning", async (t) => {
  let count = 0;
  await a.connect(await ns.host.bind('PULL', { handler: () => count++ }), { alias: 'flood' });
  const flooding = a.executeAsMethod(async (self) => {
    for (self.flooding = true; self.flooding;) await self.send('flood', 0);
  });
  await waitFor(() => count > 5000, LONG_TIMEOUT);
  t.equal(await b.echo(1), 1);
  await a.unsafe.setAttr({ flooding: false });
  await flooding;
});
