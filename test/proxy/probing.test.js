import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { Agent, stream } from 'threadtroupe';
import { realServer } from '../support/name-server.js';

const { ns } = await realServer(t);
const PROBED = ['onModuleInit', 'onApplicationShutdown', 'getter', 'setter', 'asymmetricMatch', '$$typeof', 'nodeType'];
const present = (stub, names = PROBED) => names.filter((name) => stub[name] !== undefined);

class Hooked extends Agent {
  onInit() {
    this.getter = () => 'assigned';
    this.exportMethod('onModuleInit');
  }

  onModuleInit() {
    return 'declared';
  }

  destroy() {
    return 'destroyed';
  }
}

t.test('names that frameworks look for are absent from every kind of stub', async (t) => {
  const [agent, pool] = [await ns.runAgent('plain'), await ns.runPool('plains', { size: 1 })];
  const local = { agent, oneway: agent.oneway, limited: agent.with({ timeout: 5000 }), pool, all: pool.all };
  local.streams = stream(agent);
  for (const [kind, stub] of Object.entries(local)) t.strictSame(present(stub, [...PROBED, 'dispose']), [], kind);
  t.strictSame(present(ns.service('plain')), [], 'service client');
  await t.rejects(agent.anyOtherName(), { code: 'NOT_FOUND' });
  await t.rejects(ns.service('plain').dispose(), { code: 'SERVER_METHOD_UNAVAILABLE' });
});

t.test('an agent that has such a member from its start can be asked for it', async (t) => {
  const options = { base: Hooked, attributes: { nodeType: 7 } };
  for (const stub of [await ns.runAgent('hooked', options), await ns.runPool('hookeds', { ...options, size: 2 })]) {
    const answers = await Promise.all([stub.onModuleInit(), stub.getter(), stub.destroy(), stub.nodeType]);
    t.strictSame(answers, ['declared', 'assigned', 'destroyed', 7]);
    t.strictSame(present(stub), ['onModuleInit', 'getter', 'nodeType']);
  }
  t.equal(await ns.service('hooked').onModuleInit(), 'declared');
  t.strictSame(present(ns.service('hooked')), ['onModuleInit'], 'a service has only what is exported');
});

t.test('a pool has such a member for as long as any of its members does', async (t) => {
  const pool = await ns.runPool('thinned', { base: Hooked, size: 2 });
  await (await ns.proxy('thinned-1')).kill();
  t.strictSame([await pool.destroy(), await pool.all.onModuleInit()], ['destroyed', ['declared']]);
  await pool.all.setMethod({ setter: () => 'added' });
  t.equal(await pool.setter(), 'added');
});

t.test('one that is added through a proxy in another thread appears on all of them', async (t) => {
  const [target, other] = [await ns.runAgent('target'), await ns.runAgent('other')];
  t.equal(target.setter, undefined);
  await other.executeAsMethod(async (self) => {
    await (await self.ns.proxy('target')).setMethod({ setter: () => 'added' });
  });
  t.equal(await target.setter(), 'added');
  t.equal(other.setter, undefined);
});

t.test('after its end, a call of such a member rejects, and the other names stay absent', async (t) => {
  const [agent, pool] = [await ns.runAgent({ base: Hooked }), await ns.runPool('ended', { base: Hooked, size: 1 })];
  for (const stub of [agent, pool]) {
    await stub.kill();
    await t.rejects(stub.destroy(), { code: 'AGENT_DIED' });
    t.strictSame(present(stub, [...PROBED, 'dispose']), ['onModuleInit', 'getter']);
  }
});

t.test('a deep comparison tells stubs apart by their names', async (t) => {
  const [one, other] = [await ns.runAgent('one'), await ns.runAgent('another')];
  t.ok(isDeepStrictEqual(one, await ns.proxy('one')));
  t.ok(isDeepStrictEqual(ns.service('one'), ns.service('one')));
  t.notOk(isDeepStrictEqual(one, other));
  t.notOk(isDeepStrictEqual(ns.service('one'), ns.service('another')));
  t.strictSame(Object.keys(one), []);
});

t.test("a service client's constructor can follow instanceof, as in lodash's isPlainObject", async (t) => {
  const { constructor } = ns.service('plain');
  t.notOk(constructor instanceof constructor);
});

t.test("a later agent of the same name does not have its predecessor's", async (t) => {
  await (await ns.runAgent('again', { base: Hooked })).shutdown();
  t.strictSame([...present(await ns.runAgent('again')), ...present(ns.service('again'))], []);
});

t.test('the record of them is freed, however many agents come and go', async (t) => {
  const { declareMember, forgetMembers, isAbsent } = await import('../../build/lib/proxy/probed-names.js');
  const refOf = (id) => ({ server: 'made up', face: 'proxy', name: 'n', id: String(id) });
  for (let id = 0; id < 10_000; id++) {
    declareMember(refOf(id), 'getter');
    forgetMembers(refOf(id));
  }
  t.ok(isAbsent(refOf(0), 'getter', true));
  for (let id = 0; id < 10_000; id++) declareMember(refOf(id), 'getter');
  t.notOk(isAbsent(refOf(9999), 'getter', true), 'a full record hides no member');
});
