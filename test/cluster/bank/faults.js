// Runs the bank on three processes, with this one as the client, while hosts are killed, paused past their lease, added
// and shut down, and NATS is restarted. Exits with 1 at a broken guarantee. The seed fixes the faults, but not their
// timing. Usage: node test/cluster/bank/faults.js [--faults 200] [--seed N]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connectNameServer } from 'threadtroupe';
import { Random } from '../../faults/random.js';
import { setLease, startNats } from '../../support/nats-server.js';
import { Client } from './client.js';

const { values } = parseArgs({ options: { faults: { type: 'string' }, seed: { type: 'string' } } });
const [wanted, seed] = [Number(values.faults ?? 200), Number(values.seed ?? Date.now() % 1e6)];
if (!Number.isInteger(wanted) || !Number.isInteger(seed)) throw new Error('Each option takes a whole number');

const LEASE_MS = 1500;
const FAULTS_BETWEEN_AUDITS = 5;

const random = new Random(seed);
const teardowns = [];
const server = await startNats({ teardown: (end) => teardowns.push(end) });
const cluster = { nats: { servers: server.url }, namespace: 'bank' };
const hosts = new Set();
const counts = {};
const problems = [];

async function addHost() {
  const options = JSON.stringify({ ...cluster, actorThreads: 1 + random.below(2) });
  const host = fork(new URL('host.js', import.meta.url), [options], { execArgv: [] });
  hosts.add(host);
  host.on('message', ({ problem }) => problem && problems.push(problem));
  host.on('exit', (code, signal) => hosts.has(host) && problems.push(`A host ended by itself, with ${signal ?? code}`));
  await Promise.race([once(host, 'message'), once(host, 'exit')]);
}

async function removeHost(end) {
  const host = random.pick([...hosts]);
  hosts.delete(host);
  end(host);
  const [code] = await once(host, 'exit');
  if (code) problems.push(`A host's shutdown ended with ${code}`);
}

const FAULTS = {
  'host killed': () => removeHost((host) => host.kill('SIGKILL')),
  async 'host paused'() {
    const host = random.pick([...hosts]);
    host.kill('SIGSTOP');
    await sleep(LEASE_MS * 1.3 + random.below(LEASE_MS));
    host.kill('SIGCONT');
  },
  'host shut down': () => removeHost((host) => host.send('leave')),
  'host added': addHost,
  async 'NATS restarted'() {
    // Not SIGKILL, at which nats-server 2.9 itself now and then loses writes that it has acknowledged.
    await server.stop('SIGTERM');
    await sleep(random.below(1.5 * LEASE_MS));
    await server.restart();
  },
};

/** Keeps between two and four hosts, and lets each fault have its turn before any comes again. */
function nextFault() {
  const allowed = Object.keys(FAULTS).filter((name) =>
    name === 'host added' ? hosts.size < 4 : hosts.size > 2 || !/killed|shut down/.test(name),
  );
  const fewest = Math.min(...allowed.map((name) => counts[name] ?? 0));
  return hosts.size === 2 && random.oneIn(2)
    ? 'host added'
    : random.pick(allowed.filter((name) => (counts[name] ?? 0) === fewest));
}

const list = (figures) =>
  Object.entries(figures)
    .map(([name, count]) => `${name} ${count.toLocaleString('en')}`)
    .join('; ');

console.log(`seed ${seed}`);
let ns, client;
let made = 0;
try {
  await setLease(cluster, LEASE_MS);
  await Promise.all([addHost(), addHost(), addHost()]);
  ns = await connectNameServer({ ...cluster, log() {} });
  client = new Client(await ns.actors('account'), await ns.actors('counter'), new Random(random.seed()));
  while (made < wanted && problems.length + client.problems.length === 0) {
    client.work();
    for (const last = Math.min(made + FAULTS_BETWEEN_AUDITS, wanted); made < last; made++) {
      const { progress } = client;
      // Now and then the next fault comes while the bank still recovers from the last.
      if (!random.oneIn(4)) while (client.progress < progress + 100) await sleep(10);
      await sleep(random.below(200));
      const name = nextFault();
      counts[name] = (counts[name] ?? 0) + 1;
      await FAULTS[name]();
    }
    await client.audit();
  }
  client.checkCounters();
} finally {
  await ns?.shutdown({ timeout: 1000 });
  for (const host of hosts) if (hosts.delete(host)) host.kill('SIGKILL');
  for (const end of teardowns) await end();
}

problems.push(...client.problems);
console.log(`faults ${made}: ${list(counts)}`);
console.log(list(client.totals));
console.log(problems.length === 0 ? 'every guarantee held' : `BROKEN: ${problems.slice(0, 10).join('\n')}`);
process.exitCode = problems.length === 0 ? 0 : 1;
