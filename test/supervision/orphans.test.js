// The children of a crashed agent end before it restarts, so they must not wait for it.
import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { crash } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

class Parent extends Agent {
  notes = [];

  async onInit() {
    this.exportMethod('note');
    const address = await this.bind('REP', { alias: 'note', handler: 'note' });
    const child = await this.ns.runAgent('child', { attributes: { parent: await this.ns.proxy(this.name) } });
    await child.connect(address, { alias: 'parent' });
  }

  note(text) {
    this.notes.push(text);
  }
}

async function family(t) {
  const { ns, seen } = await realServer(t);
  const parent = await ns.runAgent('parent', { base: Parent, restart: { backoff: 0 } });
  const crashParent = () => crash(parent);
  return { ns, seen, parent, crashParent, child: await ns.proxy('child') };
}

t.test("what a child's onStop asks of its crashed parent fails at once, and what it tells it arrives", async (t) => {
  const { seen, parent, child, crashParent } = await family(t);
  await child.setMethod({
    async onStop(self) {
      const asked = [self.parent.note(1), self.ns.service('parent').note(2), self.sendRecv('parent', 3)];
      const codes = await Promise.all(asked.map((call) => call.catch(({ code }) => code)));
      await self.parent.oneway.note(codes);
    },
  });
  await crashParent();
  const notes = await waitFor(async () => (await parent.notes).length > 0 && parent.notes, LONG_TIMEOUT);
  t.strictSame(notes, [['AGENT_DIED', 'CLIENT_SERVICE_UNAVAILABLE', 'AGENT_DIED']]);
  t.match(seen.exit, [{ agent: 'child', reason: 'shutdown' }]);
});

t.test("a child's call that was waiting when its parent crashed fails, and never runs", async (t) => {
  const { ns, parent, child, crashParent } = await family(t);
  void parent.executeFunction(() => new Promise(() => {})).catch(() => {});
  await waitFor(() => ns.stats().agents[0].queueDepth === 0, LONG_TIMEOUT);
  const call = child.executeAsMethod((self) => self.parent.note('waiting').catch(({ code }) => code));
  await waitFor(() => ns.stats().agents[0].queueDepth === 1, LONG_TIMEOUT);
  await crashParent();
  t.strictSame([await call, await parent.executeAsMethod((self) => self.notes)], ['AGENT_DIED', []]);
});

t.test('a child that is stuck in a turn is killed, but a slow onStop is left to finish', async (t) => {
  const { ns, seen, parent, child, crashParent } = await family(t);
  const slow = await parent.executeAsMethod((self) => self.ns.runAgent('slow'));
  // It ends only after the other child has.
  await slow.setAttr({ child });
  await slow.setMethod({ onStop: (self) => self.child.exited });
  await child.oneway.executeFunction(() => new Promise(() => {}));
  await waitFor(() => ns.stats().agents[1].queueDepth === 0, LONG_TIMEOUT);
  await crashParent();
  await parent.with({ timeout: '8s' }).note();
  t.match(seen.exit, [
    { agent: 'child', reason: 'killed' },
    { agent: 'slow', reason: 'shutdown' },
  ]);
});

for (const who of ['child', 'grandchild']) {
  t.test(`a response that a ${who} has suspended does not hold up the restart`, async (t) => {
    const { seen, parent, child, crashParent } = await family(t);
    const owner = who === 'child' ? child : await child.executeAsMethod((self) => self.ns.runAgent('grandchild'));
    const poll = rejection(owner.executeAsMethod((self) => self.suspendResponse()));
    await owner.safe.executeFunction(() => {});
    await crashParent();
    // A shutdown would wait 8 s for the response.
    await parent.with({ timeout: '6s' }).note();
    t.match([await poll, seen.exit[0]], [{ code: 'AGENT_DIED' }, { agent: who, reason: 'shutdown' }]);
  });
}

t.test('a request of a new child waits for the restart that started it', async (t) => {
  const { ns } = await realServer(t);
  class Starter extends Agent {
    async onInit() {
      this.child = await this.ns.runAgent('child');
      await this.child.connect({ kind: 'REP', addr: 'late' }, { alias: 'parent' });
      await this.child.executeAsMethod((self) => void (self.reply = self.sendRecv('parent', 1).catch(String)));
    }
  }
  const parent = await ns.runAgent('parent', { base: Starter, restart: { backoff: 0 } });
  await parent.bind('REP', { addr: 'late', handler: () => 'answered' });
  await parent.unsafe.executeFunction(() => process.exit(1)).catch(() => {});
  t.equal(await parent.executeAsMethod((self) => self.child).then((child) => child.reply), 'answered');
});
