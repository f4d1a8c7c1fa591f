// REQ/REP: what the handler returns is the reply, and what it throws reaches the requester too.
import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
const divider = await ns.runAgent('Divider');
const alice = await ns.runAgent('Alice');

const address = await divider.bind('REP', {
  handler(agent, [a, b]) {
    if (b === 0) agent.abortResponse('DIVISION_BY_ZERO', `Cannot divide ${a} by 0`);
    return a / b;
  },
});
await alice.connect(address, { alias: 'divide' });

console.log('One request:', await alice.sendRecv('divide', [84, 2], { timeout: '10s' }));

const replies = [2, 3, 4].map((divisor) => alice.sendRecv('divide', [12, divisor]));
console.log('Three at once:', await Promise.all(replies));

try {
  await alice.sendRecv('divide', [1, 0]);
} catch (failure) {
  console.log('Refused:', failure.code, '-', failure.description);
}

await ns.shutdown();
