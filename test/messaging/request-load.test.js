import t from 'tap';
import { realServer } from '../support/name-server.js';
import { Replier, startAsker, WAYS } from '../support/request-styles.js';

const { ns, seen } = await realServer(t);
await ns.runAgent('Server', { base: Replier });

for (const way of WAYS) {
  t.test(`${way.way}: 100,000 requests started together each get their own reply, with no warning`, async (t) => {
    const { agent, call } = await startAsker(ns, way);
    await agent.reach('Server');
    await agent.executeAsMethod((agent) => void process.on('warning', (warning) => agent.logWarning(warning)));
    t.equal(await call('countWrongReplies', 'Server', 100_000), 0);
    await agent.shutdown();
    t.same(seen.log, []);
  });
}
