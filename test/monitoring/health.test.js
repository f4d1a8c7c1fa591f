import t from 'tap';
import { newGate, Tenant, Worker } from '../fixtures/watched.js';
import { openGate, runProbes } from '../support/actors.js';
import { crash } from '../support/crashes.js';
import { realServer, virtualServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const HEALTHY = { ok: true, problems: [] };
const problemLike = (ns, pattern) => eventually(() => ns.health().problems.find((text) => pattern.test(text)));

for (const method of ['block', 'wait']) {
  t.test(`an agent is stuck while a turn lasts too long, and no argument is shown: ${method}`, async (t) => {
    const { ns } = await realServer(t);
    const gate = newGate();
    const options = { base: Worker, attributes: { gate: gate.cell } };
    const patient = await ns.runAgent('patient', { ...options, stuckAfter: Infinity });
    const agent = await ns.runAgent('slow', { ...options, stuckAfter: '20ms' });
    await eventually(() => ns.health().ok);
    const calls = [patient[method](), agent[method]('SECRET')];
    await problemLike(ns, new RegExp(`^Agent 'slow' has been stuck in call ${method}\\(\\) for [\\d.]+ s$`));
    t.match(ns.health(), { ok: false, problems: { length: 1 } });
    gate.open();
    await Promise.all(calls);
    await eventually(() => ns.health().ok);
    t.strictSame(ns.health(), HEALTHY);
  });
}

t.test('a stuck actor is named by its kind and method, and not by its key', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 1, stuckAfter: 20 });
  const gate = newGate();
  const call = (await ns.runActors('tenant', { base: Tenant })).get('alice').block(gate.cell);
  await eventually(gate.reached);
  t.match(
    await problemLike(ns, /stuck/),
    /^The actor thread 1 has been stuck in call block\(\) of an actor of kind 'tenant' for/,
  );
  gate.open();
  await call;
});

t.test('calls that wait for a busy actor are not turns, and are not blamed for one that is stuck', async (t) => {
  const { ns, actors } = await runProbes(t, { serverOptions: { actorThreads: 1, stuckAfter: 20 } });
  const actor = actors.get('a');
  const calls = [actor.wait('first'), actor.wait('second'), actor.add(1), actor.add(2), actor.add(3)];
  const named = /^The actor thread 1 has been stuck in call wait\(\) of an actor of kind 'probe' for ([\d.]+) s$/;
  const stuckFor = () => Number(named.exec(ns.health().problems[0])?.[1]);
  await eventually(() => stuckFor() >= 0.3);
  const began = performance.now();
  await openGate(actors, 'a', 'first');
  await calls[0];
  await actors.get('b').items();
  const seconds = await eventually(() => stuckFor() > 0 && stuckFor());
  t.ok(seconds <= (performance.now() - began) / 1000 + 0.1, 'the second turn is timed from its own start');
  await openGate(actors, 'a', 'second');
  await Promise.all(calls);
});

t.test('a committed call that is stuck is named by its own method', async (t) => {
  const serverOptions = { store: 'memory', stuckAfter: 20 };
  const { ns, actors } = await runProbes(t, { serverOptions, durable: true });
  await actors.get('a').run(String(({ actors }) => actors.get('b').oneway.wait('gate')));
  await t.resolves(problemLike(ns, /stuck in call wait\(\) of an actor/));
  await openGate(actors, 'b', 'gate');
});

t.test('an agent is a problem until its restart is over, and so is a shutdown', async (t) => {
  const { ns } = await virtualServer(t, { stuckAfter: Infinity });
  const agent = await ns.runAgent('fragile', { restart: { backoff: '1s' } });
  t.strictSame(ns.health(), HEALTHY);
  await crash(agent);
  await ns.settle();
  t.strictSame(ns.health(), { ok: false, problems: ["Agent 'fragile' is restarting after a crash"] });
  await ns.advance('1s');
  t.strictSame(ns.health(), HEALTHY);
  await ns.shutdown();
  t.match(ns.health(), { ok: false, problems: [/shut down/] });
});

t.test('a bad stuckAfter is refused', async (t) => {
  const { ns } = await realServer(t);
  await t.rejects(ns.runAgent({ stuckAfter: 'soon' }), { code: 'INVALID_ARGUMENT', message: /stuckAfter/ });
});
