import t from 'tap';
import { realServer } from '../support/name-server.js';
import { REQUEST_STYLES } from '../support/request-styles.js';
import { Replier, startAsker } from '../support/request-styles.js';

const { ns, seen } = await realServer(t);
await ns.runAgent('Server', { base: Replier });

for (const style of REQUEST_STYLES) {
  t.test(`${style.style}: 100,000 requests started together each get their own reply, with no warning`, async (t) => {
    const { agent, call } = await startAsker(ns, style);
    await agent.reach('Server');
    await agent.executeAsMethod((agent) => void process.on('warning', (warning) => agent.logWarning(warning)));
    t.equal(await call('countWrongReplies', 'Server', 100_000), 0);
    await agent.shutdown();
    t.same(seen.log, []);
  });
}
