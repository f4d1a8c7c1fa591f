// PUSH/PULL: each message goes to one puller. Jobs fan out to two workers, and their results fan in to this thread.
import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
const jobs = await ns.host.bind('PUSH', { alias: 'jobs' });
const results = await ns.host.bind('PULL', { handler: (result) => console.log(result) });

// This runs in a worker's thread and travels there as text, so it cannot use the variables around it.
function square(agent, n) {
  return agent.send('results', `${agent.name}: ${n} squared is ${n * n}`);
}

for (const name of ['Alice', 'Bob']) {
  const worker = await ns.runAgent(name);
  await worker.connect(results, { alias: 'results' });
  await worker.connect(jobs, { handler: square }); // in turn; add `prefetch: 1` if jobs differ in length
}

for (let n = 1; n <= 6; n++) await ns.host.send('jobs', n);

await ns.shutdown(); // waits for the jobs, and for the results they cause
