import { test } from 'tap';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';

test('the stack of a failed call or request names the function that awaited it', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent();
  const fail = function thrower() {
    throw new RangeError('no');
  };
  await ns.host.connect(await agent.bind('REP', { handler: fail }), { alias: 'asks' });
  const asks = [
    () => agent.executeFunction(fail),
    () => ns.host.sendRecv('asks', 1),
    () => ns.service('nobody').query(),
    () => agent.with({ timeout: 1 }).executeAsMethod((self) => self.suspendResponse()),
  ];
  async function checkout(ask) {
    await ask();
  }
  for (const ask of asks) t.match((await rejection(checkout(ask))).stack, /at async checkout/);
  t.match((await rejection(checkout(asks[0]))).stack, /thrower/, 'the remote stack is kept');
});
