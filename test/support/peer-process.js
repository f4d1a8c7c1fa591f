// A name server with one Peer in a process of its own. Imported, this starts one; run, it is one.
import { once } from 'node:events';
import { isMain, runNameServer } from 'threadtroupe';
import { Peer } from '../fixtures/peer.js';
import { forkNode } from './processes.js';

/**
 * Resolves to `{ peer, child, shutdown }`. `peer` stands for the agent's proxy, with plain data as arguments, and
 * `shutdown()` resolves to the exit code once the process has ended by itself.
 */
export async function startPeerProcess(t, options = {}) {
  const child = forkNode(new URL(import.meta.url), options);
  const exited = once(child, 'exit').then(([code]) => code);
  const calls = [];
  child.on('message', ({ id, value, error }) => (error ? calls[id].reject(error) : calls[id].resolve(value)));
  void exited.then((code) => calls.forEach(({ reject }) => reject(new Error(`The process ended with ${code}`))));
  const call = (callKind, method, args) =>
    new Promise((resolve, reject) => child.send({ id: calls.push({ resolve, reject }) - 1, callKind, method, args }));
  const stub = (callKind, own) =>
    new Proxy(own, { get: (_, method) => (method in own ? own[method] : (...args) => call(callKind, method, args)) });
  const shutdown = () => {
    if (child.connected) child.disconnect();
    return exited;
  };
  t.teardown(shutdown);
  const peer = stub('safe', { unsafe: stub('unsafe', {}), then: undefined });
  await peer.ping();
  return { peer, child, shutdown };
}

if (isMain(import.meta)) {
  const server = runNameServer({ logLevel: 'error', ...JSON.parse(process.argv[2]) });
  const agent = server.then((ns) => ns.on('agentError', () => {}).runAgent(`far-${process.pid}`, { base: Peer }));
  process.on('message', async ({ id, callKind, method, args }) => {
    const reply = await (callKind === 'unsafe' ? (await agent).unsafe : await agent)[method](...args).then(
      (value) => ({ id, value }),
      (error) => ({ id, error: { ...error, name: error.name, message: error.message } }),
    );
    if (process.connected) process.send(reply);
  });
  process.on('disconnect', async () => (await server).shutdown());
}
