import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { snapshotOf } from '../support/inspector.js';
import { eventually } from '../support/waiting.js';

t.test('health, metrics and the inspector say when NATS is lost, and when it is back', async (t) => {
  const nats = await natsServer(t);
  const { join, namespace } = await nats.cluster(t);
  const { ns } = await join();
  const { url } = await ns.inspect();
  t.strictSame(ns.health(), { ok: true, problems: [] });

  await nats.stop();
  await eventually(() => !ns.health().ok);
  t.strictSame(ns.health().problems, ['The connection to NATS is lost']);
  t.match(ns.metrics(), /^threadtroupe_cluster_connected 0$/m);
  t.has((await snapshotOf(url)).cluster, { namespace, connected: false });

  await nats.restart();
  await eventually(() => ns.health().ok);
  t.match(ns.metrics(), /^threadtroupe_cluster_connected 1$/m);
});
