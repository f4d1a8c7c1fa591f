import t from 'tap';
import { virtualServer } from '../support/name-server.js';

process.env.TZ = 'UTC';

/** Starts the job twice in a new agent, and resolves to its next time of day and to what was logged. */
async function schedule(t, spec, options, env) {
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('jobs', { env });
  for (const alias of ['one', 'two']) await agent.cron(spec, () => {}, { alias, ...options });
  const [{ next }] = await agent.listTimers();
  await ns.shutdown();
  return { time: next.toJSON().slice(11, 16), log: seen.log.map(({ level, message }) => `${level} ${message}`) };
}

t.test('a step larger than its field runs as before, with one warning', async (t) => {
  const log = { length: 1, 0: /^warning .*minute field has a step of 90.*each\(\)/ };
  t.match(await schedule(t, '*/90 9 * * *'), { time: '09:00', log });
});

t.test('an ambiguous zone runs as before, with one warning', async (t) => {
  const log = { length: 1, 0: /^warning .*'BST' is ambiguous.*Asia\/Dhaka/ };
  t.match(await schedule(t, '0 9 * * *', { timeZone: 'BST' }), { time: '03:00', log });
});

t.test("the TZ of an agent's env is the default zone of its jobs", async (t) => {
  const env = { TZ: 'Asia/Kathmandu' };
  t.same(await schedule(t, '0 9 * * *', {}, env), { time: '03:15', log: [] });
  t.same(await schedule(t, '0 9 * * *', { timeZone: 'UTC' }, env), { time: '09:00', log: [] });
});

t.test('a TZ that names no zone is passed over, with a warning', async (t) => {
  const log = { length: 1, 0: /^warning .*env\.TZ is 'XYZ-3'/ };
  t.match(await schedule(t, '0 9 * * *', {}, { TZ: 'XYZ-3' }), { time: '09:00', log });
});
