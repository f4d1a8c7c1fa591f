// One of the processes that host the bank. It tells its parent of anything that no fault explains.
import { runNameServer } from 'threadtroupe';
import { Account } from '../../durable/bank/account.js';
import { Counter } from './counter.js';

const tell = (message) => process.connected && process.send(message);

const ns = await runNameServer({ ...JSON.parse(process.argv[2]), store: 'nats', log() {} });
ns.on('deadLetter', ({ message, reason }) => tell({ problem: `dead letter (${reason}): ${JSON.stringify(message)}` }));
ns.on(
  'agentError',
  ({ source, error }) => error.code === 'STORE_FAILED' || tell({ problem: `${source}: ${error.stack}` }),
);
ns.on('restart', ({ agent }) => tell({ problem: `${agent} crashed` }));
await ns.runActors('account', { base: Account, durable: true, maxActive: 200, idleTimeout: 500 });
await ns.runActors('counter', { base: Counter, durable: true });

process.on('message', () => void ns.shutdown().then(() => process.disconnect()));
process.on('disconnect', () => process.exit());
tell({ ready: true });
