import { test } from 'tap';
import * as main from 'threadtroupe';
import * as testing from 'threadtroupe/testing';
import { realServer } from '../support/name-server.js';

async function look(agent) {
  const exported = { ...(await import('threadtroupe')), ...(await import('threadtroupe/testing')) };
  const starts = ['runNameServer', 'connectNameServer', 'runTestServer'];
  return {
    names: Object.keys(exported).filter((name) => exported[name] !== undefined),
    oneCopy: Object.getPrototypeOf(agent) === exported.Agent.prototype,
    refusals: await Promise.all(starts.map((name) => exported[name]().catch(({ code }) => code))),
  };
}

test('every thread has all exports, in the copy that runs it, and can start no name server', async (t) => {
  const { ns } = await realServer(t);
  // The second starts from the code that the first compiled.
  for (const name of ['first', 'second']) {
    const agent = await ns.runAgent(name);
    t.same(await agent.executeAsMethod(look), {
      names: Object.keys({ ...main, ...testing }),
      oneCopy: true,
      refusals: Array(3).fill('INVALID_ARGUMENT'),
    });
  }
});
