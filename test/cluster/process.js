// A second process. It runs a name server with the options in its argument, and the functions that the test sends it.
import * as threadtroupe from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';

const seen = { log: [], exit: [], restart: [], agentError: [], deadLetter: [] };
const ns = await threadtroupe.runNameServer({ ...JSON.parse(process.argv[2]), log: (record) => seen.log.push(record) });
for (const event of Object.keys(seen).slice(1)) ns.on(event, (details) => seen[event].push(details));

/** What each function is given first. `kept` is its to fill. */
const scope = { ...threadtroupe, ns, seen, kept: {}, until: (check) => waitFor(check, { timeout: '60s' }) };

process.on('message', async ({ id, source, args }) => {
  try {
    process.send({ id, value: await (0, eval)(source)(scope, ...args) });
  } catch (error) {
    process.send({ id, error: { message: error.message, code: error.code, stack: error.stack } });
  }
});
process.on('disconnect', () => void ns.shutdown({ timeout: 2000 }));
process.send({ id: 0 });
