// A user's program, run beside one version of the client or another. Its logins come from a service over HTTP, whose
// connection stays open. It prints what came of each.
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { nkeyAuthenticator } from '@nats-io/transport-node';
import { runNameServer } from 'threadtroupe';

const [servers, seed] = process.argv.slice(2);
const service = createServer((_request, response) => response.end('pa55word'));
await once(service.listen(0, '127.0.0.1'), 'listening');
const agent = new Agent({ keepAlive: true });
let [connections, refusals] = [0, 0];
service.on('connection', () => connections++);

async function fetchLogin() {
  const [response] = await once(get({ host: '127.0.0.1', port: service.address().port, agent }), 'response');
  const pass = (await response.toArray()).join('');
  if (refusals-- > 0) throw new Error('the vault is sealed');
  return { pass };
}

async function start(authenticator, then = (ns) => ns.agents(), more = {}) {
  try {
    const ns = await runNameServer({ nats: { servers, authenticator, ...more }, log() {} });
    await then(ns);
    await ns.shutdown();
    return 'joined';
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

const fetched = [() => ({ user: 'shop' }), fetchLogin];
const errors = [];
const outcomes = {
  fetched: await start(fetched),
  again: await start(fetched, async (ns) => {
    refusals = 2;
    const back = new Promise((resolve) =>
      ns.on('log', ({ level, message }) => (level === 'info' ? resolve() : level === 'error' && errors.push(message))),
    );
    console.log('cut the connection');
    await back;
    await ns.agents();
  }),
  failing: await start(() => Promise.reject(new Error('no login today'))),
  hanging: await start(() => new Promise(() => {}), undefined, { timeout: 1000 }),
  signing: await start(async (nonce) => nkeyAuthenticator(Buffer.from(seed))(nonce)),
  signingAtOnce: await start(nkeyAuthenticator(Buffer.from(seed))),
};
console.log(JSON.stringify({ ...outcomes, errors, connections }));
agent.destroy();
service.close();
