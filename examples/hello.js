// Two agents, each in a thread of its own, and one message between them.
import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
const alice = await ns.runAgent('Alice');
const bob = await ns.runAgent('Bob');

const address = await alice.bind('PUSH', { alias: 'main' });
await bob.connect(address, { handler: (agent, message) => agent.logInfo(`Received: ${message}`) });
await alice.send('main', 'Hello, Bob!');

await ns.shutdown(); // Bob handles the message first; the process then exits by itself
