// Starts a NATS server and further processes on loopback, for the scenarios of a cluster.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Uses the one on the PATH, or else the one that the tests have unpacked. */
export async function startServer() {
  const folder = mkdtempSync(`${tmpdir()}/threadtroupe-nats-`);
  const unpacked = fileURLToPath(new URL('../../.cache/debian/nats-server/usr/sbin', import.meta.url));
  const env = { ...process.env, PATH: [process.env.PATH, '/usr/sbin', unpacked].join(delimiter) };
  const server = spawn('nats-server', ['-js', '-a', '127.0.0.1', '-p', '-1', '-sd', folder], { env });
  process.on('exit', () => (server.kill('SIGKILL'), rmSync(folder, { recursive: true, force: true })));
  await once(server, 'spawn');
  let log = '';
  server.stderr.on('data', (text) => (log += text));
  while (!log.includes('Server is ready')) await once(server.stderr, 'data');
  return /client connections on (\S+)/.exec(log)[1];
}

export async function startPeer(contender, url, count = 0) {
  const peer = fork(new URL('cluster-peer.js', import.meta.url), [contender, url, String(count)]);
  await once(peer, 'message');
  return peer;
}

/** Starts the server and the second process. `setUp(servers)` resolves to what runs one round. */
export async function twoProcesses(contender, count, setUp) {
  const url = await startServer();
  const peer = await startPeer(contender, url, count);
  const cpuMs = async () => {
    peer.send('cpu');
    const [{ user, system }] = await once(peer, 'message');
    return (user + system) / 1000;
  };
  const run = await setUp(url);
  return {
    async round() {
      const before = await cpuMs();
      return { ...(await run()), otherCpuMs: (await cpuMs()) - before };
    },
    close: () => peer.disconnect(),
  };
}

export async function bareClient(servers) {
  const [{ connect }, { SuperJSON }] = await Promise.all([import('@nats-io/transport-node'), import('superjson')]);
  return { connection: await connect({ servers, noAsyncTraces: true }), SuperJSON };
}
