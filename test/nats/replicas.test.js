// Three NATS servers, and buckets with a replica on each.
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { unsafeCompareAndSet } from '../../build/lib/nats/bucket.js';
import { clusterMembers } from '../support/cluster.js';
import { rejection } from '../support/errors.js';
import { startNatsCluster } from '../support/nats-server.js';
import { eventually } from '../support/waiting.js';

t.jobs = 2;

/** `replicated` names the buckets to make, each with its ttl. Resolves to the servers, the first one's leader in front. */
async function threeServers(t, replicated) {
  const servers = await startNatsCluster(t, ['', '', '']);
  const connection = await connect({ servers: servers[0].url });
  const leaders = [];
  for (const [name, ttl] of Object.entries(replicated)) {
    const leaderOf = async (bucket) => (await bucket.status()).streamInfo.cluster.leader;
    const create = () => new Kvm(connection).create(`threadtroupe_${name}`, { ttl, replicas: 3, allow_direct: false });
    leaders.push(
      await eventually(() =>
        create()
          .then(leaderOf)
          .catch(() => false),
      ),
    );
  }
  const { version } = connection.info;
  await connection.close();
  return { version, servers: servers.sort((a, b) => (b.name === leaders[0]) - (a.name === leaders[0])) };
}

t.test('compare-and-set is unsafe with replicas before 2.9.21', async (t) => {
  const unsafe = (version) => !!unsafeCompareAndSet('b', 3, version);
  t.strictSame(['2.8.4', '2.9.3', '2.9.20', '2.9.20-beta.1'].map(unsafe), [true, true, true, true]);
  t.strictSame(['2.9.21', '2.9.100', '2.10.0', '2.11.0-dev', '3.0.0'].filter(unsafe), []);
  t.notOk(unsafeCompareAndSet('b', 1, '2.9.10'));
});

for (const [signal, fate] of [
  ['SIGKILL', 'is killed'],
  ['SIGSTOP', 'freezes'],
]) {
  t.test(`when the leader ${fate}, no start fails, and no agent loses its name`, async (t) => {
    // The lease is shorter than an election, so every name does run out.
    const { servers, version } = await threeServers(t, { names_default: 3500, slots_default: 0, slots_other: 0 });
    const [leader, ...followers] = servers.map(({ url }) => url);
    const { join } = clusterMembers(t, { nats: { servers: followers } });
    const members = await Promise.all([join(), join({ nats: { servers: leader } }), join()]);
    const [holder, neighbour, standby] = members.map(({ ns }) => ns);
    const agents = await Promise.all([holder.runAgent('clock'), neighbour.runAgent('bell')]);

    const warned = ({ seen }) =>
      seen.log.flatMap(
        ({ level, message }) => (level === 'warning' && message.includes(version) && /'(\w+)'/.exec(message)[1]) || [],
      );
    const expected = (...names) =>
      names.map((name) => `threadtroupe_${name}`).filter(() => unsafeCompareAndSet('', 3, version));
    t.strictSame(warned(members[0]).slice(0, 1), expected('names_default'));
    const other = await join({ namespace: 'other' });
    await eventually(() => warned(other).length >= expected('slots_other').length);
    t.strictSame(warned(other), expected('slots_other'), 'the start warns of each replicated bucket on an old server');
    await other.ns.shutdown();

    servers[0].signal(signal);
    const takeovers = [standby.runAgent('clock'), join().then(({ ns }) => ns.runAgent('bell'))].map(rejection);
    await holder.runAgent('late');
    t.match(await Promise.all(takeovers), [{ code: 'NAME_TAKEN' }, { code: 'NAME_TAKEN' }]);
    t.strictSame(await standby.agents(), ['bell', 'clock', 'late']);
    for (const agent of agents) t.equal(await agent.isRunning(), true);
    t.strictSame(
      members.flatMap(({ seen }) => [...seen.exit, ...seen.agentError]),
      [],
    );
    t.strictSame(warned(members[1]), expected('names_default', 'slots_default'), 'and only once');
  });
}
