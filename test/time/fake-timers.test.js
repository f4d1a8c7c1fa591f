// The fake timers of node:test. Those of Jest and Sinon are tried in test/stacks.
import t from 'tap';
import { linesOf, runModule } from '../support/processes.js';

const FAKE = `(await import('node:test')).mock.timers.enable();`;
const IMPORT = `const { runNameServer } = await import('threadtroupe');`;
const USE = `
  const records = [];
  const ns = await runNameServer({ log: (record) => records.push(record) });
  const agent = await ns.runAgent('agent', { restart: true });
  await agent.executeFunction(() => process.exit(1)).catch(() => {});
  const slow = agent.with({ timeout: 20 }).executeFunction(() => new Promise((done) => setTimeout(done, 1000)));
  const { code } = await slow.catch((error) => error);
  console.log(code, (await ns.shutdown()).forced.length, Date.now(), Number(new Date(records[0].time)) > 0);`;

for (const [when, source] of Object.entries({ before: FAKE + IMPORT, after: IMPORT + FAKE })) {
  t.test(`restarts, timeouts and shutdown go on under fake timers turned on ${when} the import`, async (t) => {
    const ended = runModule(source + USE, { flags: ['--no-warnings'] });
    t.strictSame(await linesOf(t, { ended }), ['TIMEOUT 0 0 true']);
  });
}
