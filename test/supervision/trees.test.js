import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitForAttr } from 'threadtroupe/testing';
import { crash, RESTART_AT_ONCE } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { eventsOf, realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

/** Starts the agents that `below` describes. A strict one fails with its child. */
class Branch extends Agent {
  below = {};
  strict = false;
  exits = [];

  async onInit() {
    for (const [name, { restart, ...attributes }] of Object.entries(this.below)) {
      await this.ns.runAgent(name, { base: this.constructor, attributes, restart });
    }
  }

  onChildExit(exit) {
    if (this.strict) throw new Error(`Lost ${exit.agent}`, { cause: exit.error });
    this.exits.push(exit);
  }
}

const grow = (ns, attributes, options) => ns.runAgent('root', { base: Branch, attributes, ...options });
const ends = (seen) => seen.exit.map(({ agent, reason }) => `${agent} ${reason}`);

t.test('onChildExit hears once of each child that has ended for good, and not of a restart', async (t) => {
  const { ns } = await realServer(t);
  const root = await grow(ns, { below: { frail: { restart: { max: 1, backoff: 0 } }, retired: {} } });
  const frail = await ns.proxy('frail');
  await crash(frail);
  await frail.ping();
  await (await ns.proxy('retired')).shutdown();
  await waitForAttr(root, 'exits', (exits) => exits.length > 0, { timeout: 30_000 });
  await crash(frail);
  t.match(await waitForAttr(root, 'exits', (exits) => exits.length > 1, { timeout: 30_000 }), {
    length: 2,
    0: { agent: 'retired', reason: 'shutdown' },
    1: { agent: 'frail', reason: 'crashed', error: { code: 'AGENT_DIED' }, handling: 'call executeFunction()' },
  });
});

t.test('a throw in onChildExit passes the failure up, until a parent takes it', async (t) => {
  const { ns, seen } = await realServer(t);
  const root = await grow(ns, { below: { middle: { strict: true, below: { leaf: {}, sibling: {} } } } });
  await crash(await ns.proxy('leaf'));
  const [exit] = await waitForAttr(root, 'exits', (exits) => exits.length > 0, { timeout: 30_000 });
  t.match(exit, {
    agent: 'middle',
    handling: 'onChildExit',
    error: { message: 'Lost leaf', cause: { code: 'AGENT_DIED' } },
  });
  t.same(ends(seen), ['leaf crashed', 'sibling shutdown', 'middle crashed']);
  t.same(await ns.agents(), ['root']);
});

t.test('a strict parent with restart starts all its children afresh', async (t) => {
  const { ns, seen } = await realServer(t);
  const root = await grow(ns, { strict: true, below: { left: {}, right: {} } }, { restart: RESTART_AT_ONCE });
  const [left, right] = [await ns.proxy('left'), await ns.proxy('right')];
  await crash(left);
  await eventually(() => seen.restart.length > 0);
  await root.executeFunction(() => {});
  t.same(await ns.agents(), ['root', 'left', 'right']);
  t.same(ends(seen), ['left crashed', 'right shutdown']);
  t.equal(seen.restart.length, 1, 'the end of the old children is no news to the new parent');
  t.match(await rejection(right.ping()), { code: 'AGENT_DIED' }, 'a new child is a new agent');
  t.equal(await (await ns.proxy('right')).ping(), 'pong');
});

t.test('children end before their parent, in the way that it does', async (t) => {
  for (const [end, reason] of [
    ['shutdown', 'shutdown'],
    ['kill', 'killed'],
  ]) {
    const { ns, seen } = await realServer(t);
    const root = await grow(ns, {
      strict: true,
      below: { middle: { strict: true, below: { leaf: { restart: true } } } },
    });
    await root[end]();
    t.same(ends(seen), [`leaf ${reason}`, `middle ${reason}`, `root ${reason}`]);
    t.same(seen.log, []);
  }
});

t.test('a crashed parent whose children are still ending counts as restarting, and a kill as a kill', async (t) => {
  const { ns, seen } = await realServer(t);
  const root = await grow(ns, { below: { slow: {} } }, { restart: RESTART_AT_ONCE });
  await (await ns.proxy('slow')).setMethod({ onStop: () => new Promise(() => {}) });
  await crash(root);
  t.equal(ns.stats().agents[0].state, 'restarting');
  await root.kill();
  t.same(ends(seen), ['slow killed', 'root killed']);
  t.same(eventsOf(seen.restart, 'root'), []);
});
