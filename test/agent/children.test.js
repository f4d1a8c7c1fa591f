import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { Recorder } from '../fixtures/recorder.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

/** Starts a line of `depth` descendants. */
class Ancestor extends Recorder {
  async onInit() {
    if (this.depth === 0) return;
    this.child = await this.ns.runAgent(`${this.name}+`, { base: Ancestor, attributes: { depth: this.depth - 1 } });
  }
  onChildExit(exit) {
    this.record(exit);
  }
  onStop() {
    this.logInfo('onStop');
  }
}

async function family(t, depth) {
  const { ns, seen } = await realServer(t);
  return { ns, seen, parent: await ns.runAgent('a', { base: Ancestor, attributes: { depth } }) };
}

t.test('this.ns finds agents and addresses', async (t) => {
  const { ns } = await realServer(t);
  const [a, b] = await Promise.all([runRecorder(ns, 'a'), runRecorder(ns, 'b')]);
  const address = await b.bind('PUB', { alias: 'news' });
  const found = await a.executeAsMethod(async ({ ns }) => [
    await ns.agents(),
    await ns.addr('b', 'news'),
    await (await ns.proxy('b')).echo(1),
  ]);
  t.strictSame(found, [['a', 'b'], address, 1]);
  await assertRejects(
    t,
    a.executeAsMethod(({ ns }) => ns.proxy('c', { timeout: 0 })),
    'NOT_FOUND',
    "'c'",
  );
  await assertRejects(
    t,
    a.executeAsMethod(({ ns }) => ns.addr('b', 'olds')),
    'NOT_FOUND',
    "'olds'",
  );
  await assertRejects(
    t,
    a.executeAsMethod(({ ns }) => ns.runAgent('b')),
    'NAME_TAKEN',
    "'b'",
  );
  await assertRejects(
    t,
    a.executeAsMethod(({ ns }) => ns.runAgent('c', { bse: 1 })),
    'INVALID_ARGUMENT',
    'bse',
  );
});

t.test('children are agents like any other, and shut down before their parent', async (t) => {
  const { ns, seen, parent } = await family(t, 2);
  t.strictSame((await ns.agents()).sort(), ['a', 'a+', 'a++']);
  t.equal(await (await ns.proxy('a++')).echo(1), 1);
  await parent.shutdown(LONG_TIMEOUT);
  const youngestFirst = ['a++', 'a+', 'a'];
  t.strictSame(
    seen.log.map(({ agent }) => agent),
    youngestFirst,
  );
  t.strictSame(
    seen.exit,
    youngestFirst.map((agent) => ({ agent, reason: 'shutdown' })),
  );
});

t.test('a parent that shuts down can still use its children for the calls it has left', async (t) => {
  const { parent } = await family(t, 1);
  const calls = [1, 2, 3].map((number) => parent.executeAsMethod((self, x) => self.child.echo(x), number));
  await parent.shutdown(LONG_TIMEOUT);
  t.strictSame(await Promise.all(calls), [1, 2, 3]);
});

t.test('children are killed with their parent', async (t) => {
  const { ns, seen, parent } = await family(t, 2);
  await parent.kill();
  t.strictSame([seen.exit.map(({ reason }) => reason), await ns.agents()], [['killed', 'killed', 'killed'], []]);
});

t.test('children shut down when their parent crashes', async (t) => {
  const { seen, parent } = await family(t, 1);
  await rejection(parent.executeFunction(() => process.exit(1)));
  await parent.exited;
  t.match(seen.exit, [
    { agent: 'a+', reason: 'shutdown' },
    { agent: 'a', reason: 'crashed' },
  ]);
});

t.test('children outlive a stop of their parent', async (t) => {
  const { parent } = await family(t, 1);
  await parent.stop();
  t.equal(await (await parent.child).echo(1), 1);
});

t.test('a parent hears how its child ended, and carries on', async (t) => {
  const { parent } = await family(t, 1);
  await (await parent.child).executeFunction(() => void setImmediate(() => JSON.parse('{')));
  t.match(await waitForRecorded(parent, 1), [{ agent: 'a+', reason: 'crashed', error: { name: 'SyntaxError' } }]);
  t.equal(await parent.echo(1), 1);
});

t.test('an onChildExit that throws passes the failure up', async (t) => {
  const { parent } = await family(t, 2);
  const child = await parent.child;
  await child.setMethod({ onChildExit: (self, exit) => self.raise(`lost ${exit.agent}`) });
  await (await child.child).kill();
  t.match(await waitForRecorded(parent, 1), [{ agent: 'a+', reason: 'crashed', error: 'lost a++' }]);
});

t.test('a child can shut down its parent', async (t) => {
  const { seen, parent } = await family(t, 1);
  await (await parent.child).executeAsMethod(async ({ ns }) => (await ns.proxy('a')).shutdown());
  await waitFor(() => seen.exit.length === 2, LONG_TIMEOUT);
  t.strictSame(
    seen.exit.map(({ reason }) => reason),
    ['shutdown', 'shutdown'],
  );
});

t.test('a parent that fails to start takes its children with it', async (t) => {
  class FailingParent extends Agent {
    async onInit() {
      await this.ns.runAgent('child');
      throw new Error('second thoughts');
    }
  }
  const { ns } = await realServer(t);
  await assertRejects(t, ns.runAgent('a', { base: FailingParent }), 'START_FAILED', 'second thoughts');
  t.strictSame(await ns.agents(), []);
});

t.test('a child that is still starting ends with its parent', async (t) => {
  const { ns, parent } = await family(t, 0);
  await parent.executeAsMethod((self) => void self.ns.runAgent('late').catch(() => {}));
  await parent.shutdown(LONG_TIMEOUT);
  t.strictSame(ns.stats().agents, []);
});

t.test('an agent can start a process, but not a name server', async (t) => {
  const { parent } = await family(t, 0);
  const spawn = async () => String((await import('node:child_process')).execFileSync(process.execPath, ['-p', '6*7']));
  t.equal(await parent.executeFunction(spawn), '42\n');
  const nested = parent.executeFunction(async () => (await import('threadtroupe')).runNameServer());
  await assertRejects(t, nested, 'INVALID_ARGUMENT', 'this.ns');
});

t.test("a child's onInit can read the attributes of a parent that is still starting", async (t) => {
  class Heir extends Agent {
    async onInit() {
      if (this.name === 'parent') await this.ns.runAgent('child', { base: Heir });
      else this.fortune = await (await this.ns.proxy('parent')).fortune;
    }
  }
  const { ns } = await realServer(t);
  await ns.runAgent('parent', { base: Heir, attributes: { fortune: 7 } });
  t.equal(await (await ns.proxy('child')).fortune, 7);
});
