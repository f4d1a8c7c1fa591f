// The second process of the cluster scenarios: it echoes requests or hosts actors, and says when it has had a round's messages.
import { connect } from '@nats-io/transport-node';
import SuperJSON from 'superjson';
import { runNameServer } from 'threadtroupe';
import { Counter } from './actors.js';
import { Runner } from './threadtroupe.js';
import { receiver } from './workloads.js';

const [contender, servers, count] = process.argv.slice(2);

if (contender === 'threadtroupe') {
  const ns = await runNameServer({ nats: { servers }, remoteControl: true, logLevel: 'error' });
  ns.on('agentError', ({ error }) => Promise.reject(error));
  await ns.runAgent('far', { base: Runner });
} else if (contender === 'actors') {
  const ns = await runNameServer({ nats: { servers }, store: 'nats', actorThreads: 1, logLevel: 'error' });
  await ns.runActors('counter', { base: Counter });
  await ns.runActors('stored', { base: Counter, durable: true });
  process.on('SIGTERM', () => void ns.shutdown().then(() => process.exit()));
} else {
  const counts = new Map();
  const connection = await connect({ servers });
  const receive = receiver('small', Number(count), () => connection.publish('done'));
  const read = (message) => SuperJSON.parse(message.string());
  connection.subscribe('stream', { callback: (_error, message) => receive(read(message)) });
  connection.subscribe('echo', { callback: (_error, message) => message.respond(SuperJSON.stringify(read(message))) });
  const add = ({ key, amount }) => counts.set(key, (counts.get(key) ?? 0) + amount).get(key);
  connection.subscribe('add', {
    callback: (_error, message) => message.respond(SuperJSON.stringify(add(read(message)))),
  });
  await connection.flush();
}

process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
process.send('ready');
