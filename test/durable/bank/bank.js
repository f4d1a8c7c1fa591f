// The process that is killed. It runs the accounts, makes random calls when told to, and writes each outcome to
// standard output before it goes on, so that the outcome is known whenever the kill comes.
import { writeSync } from 'node:fs';
import { runNameServer } from 'threadtroupe';
import { Random } from '../../faults/random.js';
import { Account, ACCOUNTS } from './account.js';

const { server, seed, threads } = JSON.parse(process.argv[2]);
const random = new Random(seed);
const IN_FLIGHT = 40;

function tell(...words) {
  for (let bytes = Buffer.from(`${JSON.stringify(words)}\n`); bytes.length > 0;) {
    try {
      bytes = bytes.subarray(writeSync(1, bytes));
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  }
}

const ns = await runNameServer({ ...server, actorThreads: threads, log() {} });
ns.on('deadLetter', ({ message, reason }) => tell('problem', `dead letter (${reason}): ${JSON.stringify(message)}`));
ns.on('agentError', ({ source, error }) => tell('problem', `${source}: ${error.stack}`));
// The store's thread has started by now, so these are the actors'.
const workers = new Set();
process.on('worker', (worker) => workers.add(worker.once('exit', () => workers.delete(worker))));
const accounts = await ns.runActors('account', { base: Account, durable: true, maxActive: 400, idleTimeout: 200 });

let next;
let working = [];

async function work() {
  while (next) {
    const operation = { id: next.id++, audited: next.audited };
    // A few accounts get a third of the calls, so that queues form and overdrafts happen.
    const from = random.below(random.oneIn(3) ? 10 : ACCOUNTS);
    const [account, to] = [accounts.get(String(from)), String((from + random.below(5)) % ACCOUNTS)];
    const cents = 1 + random.below(700);
    try {
      if (random.oneIn(10)) await account.leave();
      await (random.oneIn(4)
        ? account.payLater(operation, to, cents, random.below(200))
        : account.pay(operation, to, cents));
      tell('acknowledged', operation.id);
    } catch (error) {
      if (error.message === 'Overdrawn') tell('refused', operation.id);
      else if (error.code !== 'AGENT_DIED') tell('problem', error.stack);
    }
  }
}

const commands = {
  work(first) {
    next = first;
    working = Array.from({ length: IN_FLIGHT }, work);
  },
  async killThread() {
    while (workers.size === 0) await new Promise(setImmediate);
    const worker = random.pick([...workers]);
    workers.delete(worker);
    await worker.terminate();
    tell('threadKilled');
  },
  async read() {
    next = undefined;
    await Promise.all(working);
    const states = Array.from({ length: ACCOUNTS }, (_, key) => accounts.get(String(key)).read());
    tell('states', await Promise.all(states));
  },
};

process.on('message', ([name, argument]) => void commands[name](argument));
process.on('disconnect', () => process.exit());
tell('ready');
