// ASYNC_REP: the asking agent does not wait. Each reply runs a handler, as a later turn.
import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
const kitchen = await ns.runAgent('Kitchen');
const waiter = await ns.runAgent('Waiter');

const address = await kitchen.bind('ASYNC_REP', {
  handler(agent, dish) {
    if (dish === 'lobster') agent.abortResponse('SOLD_OUT', `No ${dish} today`);
    return `hot ${dish}`;
  },
});
await waiter.connect(address, { alias: 'kitchen', handler: (agent, dish) => agent.logInfo(`Serving ${dish}`) });

await waiter.executeAsMethod(async (agent) => {
  await agent.send('kitchen', 'soup');
  await agent.send('kitchen', 'tea', { handler: (agent, drink) => agent.logInfo(`Pouring ${drink}`) });
  // `onError` runs instead of the handler if the request fails, or has no reply within `wait`.
  await agent.send('kitchen', 'lobster', { wait: '10s', onError: (agent, error) => agent.logInfo(error.description) });
  agent.logInfo('All orders are in');
});

await ns.shutdown();
