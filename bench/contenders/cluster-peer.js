// The second process of the cluster scenarios: it echoes requests, and says when it has had a round's messages.
import { connect } from '@nats-io/transport-node';
import SuperJSON from 'superjson';
import { runNameServer } from 'threadtroupe';
import { Runner } from './threadtroupe.js';
import { receiver } from './workloads.js';

const [contender, servers, count] = process.argv.slice(2);

if (contender === 'threadtroupe') {
  const ns = await runNameServer({ nats: { servers }, remoteControl: true, logLevel: 'error' });
  ns.on('agentError', ({ error }) => Promise.reject(error));
  await ns.runAgent('far', { base: Runner });
} else {
  const connection = await connect({ servers });
  const receive = receiver('small', Number(count), () => connection.publish('done'));
  const read = (message) => SuperJSON.parse(message.string());
  connection.subscribe('stream', { callback: (_error, message) => receive(read(message)) });
  connection.subscribe('echo', { callback: (_error, message) => message.respond(SuperJSON.stringify(read(message))) });
  await connection.flush();
}

process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
process.send('ready');
