import t from 'tap';
import { range } from '../support/data.js';
import { realServer } from '../support/name-server.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

t.test('100 agents started at once all answer, and all shut down', async (t) => {
  const { ns } = await realServer(t);
  const names = range(100).map((index) => `agent ${index}`);
  const agents = await Promise.all(names.map((name) => ns.runAgent(name)));
  t.strictSame(await Promise.all(agents.map((agent) => agent.name)), names);
  t.strictSame(await ns.shutdown(LONG_TIMEOUT), { forced: [] });
});
