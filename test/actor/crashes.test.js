import t from 'tap';
import { Actor } from 'threadtroupe';
import { FatalLetter, Unstartable } from '../fixtures/fatal-letter.js';
import { openGate, runProbes } from '../support/actors.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { virtualServer, waitForLog } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const lostItems = (seen) => seen.deadLetter.flatMap(({ message }) => (message.method === 'add' ? message.args : []));

for (const [clock, server] of Object.entries({ real: undefined, virtual: virtualServer })) {
  t.test(`on a ${clock} clock, a crashed thread is restarted, and the report counts its actors`, async (t) => {
    const { ns, actors, seen } = await runProbes(t, { server });
    await Promise.all(['a1', 'a2', 'a3', 'b1'].map((key) => actors.get(key).add(key)));
    await assertRejects(t, actors.get('a1').crash(), 'AGENT_DIED');
    t.strictSame([await actors.get('a2').items(), await actors.get('b1').items()], [[], ['b1']]);
    await waitForLog(seen, /crashed in call crash\(\), with 3 actors/);
    t.match(seen.restart, [{ actors: 3 }]);
    t.match(ns.stats().actors, [{ active: 2 }]);
    t.equal(await actors.get('b1').relay(['a1']), 'a1');
  });
}

t.test('calls that wait for an actor fail or become dead letters, and those that had run do not', async (t) => {
  const { actors, seen } = await runProbes(t);
  const calls = [actors.get('a1').wait('never'), actors.get('a1').add('awaited')].map(rejection);
  await actors.get('a1').oneway.add('from the host');
  await actors.get('b').run(
    String(({ actors }) =>
      actors
        .get('a1')
        .oneway.add('from an actor')
        .then(() => actors.count()),
    ),
  );
  actors
    .get('a2')
    .wait('gate')
    .catch(() => {});
  await actors.get('a2').oneway.add('handled');
  await actors.get('a2').oneway.crash();
  await openGate(actors, 'a', 'gate').catch(() => {});
  for (const error of await Promise.all(calls)) t.equal(error.code, 'AGENT_DIED');
  await eventually(() => seen.restart.length > 0);
  t.strictSame(lostItems(seen).sort(), ['from an actor', 'from the host']);
  t.match(seen.deadLetter[0], { agent: 'probe', reason: 'crashed', message: { kind: 'probe' } });
});

t.test("oneway calls that still waited in their sender's thread are dead letters when that crashes", async (t) => {
  const { actors, seen } = await runProbes(t, { maxQueue: 100_000 });
  const flood = ({ actors, self }) => {
    for (let item = 0; item < 30_000; item++) void actors.get('b').oneway.add(item);
    self.crash();
  };
  await actors.get('a').relay(['b']);
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const block = (_tools, gate) => (Atomics.store(gate, 1, 1), Atomics.wait(gate, 0, 0));
  const blocked = actors.get('b').run(String(block), gate);
  await eventually(() => Atomics.load(gate, 1));
  await assertRejects(t, actors.get('a').run(String(flood)), 'AGENT_DIED');
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  await blocked;
  await eventually(async () => (await actors.get('b').items()).length + seen.deadLetter.length >= 30_000);
  t.ok(seen.deadLetter.length > 0);
  t.equal(
    [...(await actors.get('b').items()), ...lostItems(seen).sort((one, other) => one - other)].join(),
    range(30_000).join(),
  );
});

t.test('a refused oneway call is one dead letter, also if its thread ends while reporting it', async (t) => {
  const { ns, seen } = await runProbes(t);
  const actor = (await ns.runActors('unstartable', { base: Unstartable })).get('a');
  await actor.oneway.take('reported');
  await eventually(() => seen.deadLetter.length > 0);
  await actor.oneway.take(new FatalLetter());
  await eventually(() => seen.restart.length > 0);
  t.strictSame(
    seen.deadLetter.map(({ reason, message }) => [reason, ...message.args]),
    [
      ['failed', 'reported'],
      ['crashed', new FatalLetter()],
    ],
  );
});

t.test('a class whose module ends the thread fails to start, and other kinds go on', async (t) => {
  const { ns, actors } = await runProbes(t);
  class Fatal extends Actor {
    static {
      if (!process.getBuiltinModule('worker_threads').isMainThread) process.exit(1);
    }
  }
  await assertRejects(t, ns.runActors('fatal', { base: Fatal }), 'START_FAILED');
  t.equal(await actors.get('a').add(1), 1);
});
