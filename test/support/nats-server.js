// Starts real NATS servers on loopback. A test file that imports this is skipped where there is no nats-server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import { needProgram } from './programs.js';

const { command, env } = needProgram('nats-server');

/** Resolves to the server's port once it takes clients. */
function ready(child) {
  return new Promise((resolve, reject) => {
    let log = '';
    const read = (text) => {
      log += text;
      if (!log.includes('Server is ready')) return;
      child.stderr.off('data', read).resume();
      resolve(Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(log)[1]));
    };
    child.stderr.setEncoding('utf8').on('data', read);
    child.once('error', reject).once('close', () => reject(new Error(`nats-server ended while starting:\n${log}`)));
  });
}

/** Without this, a server that crashes shows only as timeouts and refused connections. */
function reportCrash(child) {
  let tail = '';
  child.stderr.on('data', (text) => (tail = (tail + text).slice(-20_000)));
  child.once('close', (code) => child.killed || console.error(`nats-server ended by itself with ${code}:\n${tail}`));
}

/**
 * A real NATS server with JetStream on a free loopback port, which ends with the test. `args` are further arguments
 * and `config` is the text of a configuration file. `restart()` keeps the port and the store, and may follow `stop()`;
 * both take the signal to send, and `restart` then another `config`.
 */
export async function startNats(t, { args = [], config = '', name = 'test' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'threadtroupe-nats-'));
  const file = join(folder, 'server.conf');
  let port = -1;
  let child;

  async function start() {
    writeFileSync(file, `server_name: ${name}\n${config}\n`);
    const all = ['-js', '-a', '127.0.0.1', '-p', String(port), '-sd', folder, '-c', file, ...args];
    child = spawn(command, all, { env, stdio: ['ignore', 'ignore', 'pipe'] });
    port = await ready(child);
    reportCrash(child);
  }

  async function stop(signal = 'SIGTERM') {
    if (child.kill(signal)) await once(child, 'exit');
  }

  async function restart(signal, newConfig = config) {
    await stop(signal);
    config = newConfig;
    await start();
  }

  const abandon = () => child.kill('SIGKILL');
  process.once('exit', abandon);
  t.teardown(async () => {
    await stop('SIGKILL');
    process.off('exit', abandon);
    rmSync(folder, { recursive: true, force: true });
  });
  await start();
  return { url: `nats://127.0.0.1:${port}`, name, stop, restart, signal: (name) => void child.kill(name) };
}

/** Makes a cluster's bucket of names beforehand, which sets its lease. */
export async function setLease({ nats, namespace }, ms) {
  const connection = await connect(nats);
  await new Kvm(connection).create(`threadtroupe_names_${namespace}`, { ttl: ms });
  await connection.close();
}

/** A loopback port on which nothing listens. */
export async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, '127.0.0.1'), 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Servers that form one NATS cluster: one for each of `configs`. */
export async function startNatsCluster(t, configs) {
  const ports = await Promise.all(configs.map(freePort));
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`);
  const start = (port, index) => {
    const cluster = `cluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }`;
    return startNats(t, { name: `server-${index}`, config: `${cluster}\n${configs[index]}` });
  };
  return Promise.all(ports.map(start));
}
