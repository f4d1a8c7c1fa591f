// Turns the `addr` and `host` options into the place of a socket. Node's network modules are loaded on first use.
import { lstatSync, mkdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { AgentError, invalid, quote } from '../base/errors.js';
import type { EndpointSpec } from '../messaging/protocol.js';

const LOOPBACK = '127.0.0.1';
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+|\*))(?::(\d{1,5}|\*))?$/i;
/** What fits in a `sockaddr_un`. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

/** The `addr` to give ZeroMQ: `host:port`, with `*` for any free port, or an absolute path. */
export function locate(spec: EndpointSpec, what: string): Promise<string> {
  return spec.transport === 'tcp' ? hostAndPort(spec, what) : socketFile(spec, what);
}

/** One URL for the usual spellings of a socket on this machine. */
export function canonical(url: string): string {
  return url.replace(/^tcp:\/\/(localhost|0\.0\.0\.0):/, `tcp://${LOOPBACK}:`);
}

async function hostAndPort({ peer, addr, host: chosen = LOOPBACK }: EndpointSpec, what: string): Promise<string> {
  const { isIPv6 } = await import('node:net');
  const given = peer?.addr ?? addr ?? chosen;
  const [, bracketed, named, port = '*'] = HOST_AND_PORT.exec(isIPv6(given) ? `[${given}]` : given) ?? [];
  const host = bracketed ?? named;
  const anyPort = port === '*' || Number(port) === 0;
  // A lone number would be taken for an IPv4 address.
  if (!host || /^\d+$/.test(host) || Number(port) > 65535 || (peer && (anyPort || host === '*'))) {
    throw invalid(`${what}: a tcp addr is ${peer ? '' : 'a host or '}host:port, not ${quote(given)}`);
  }
  const found = peer ? host : await interfaceOf(host, what);
  return `${isIPv6(found) ? `[${found}]` : found}:${anyPort ? '*' : Number(port)}`;
}

/** ZeroMQ looks a name up when it connects, but not when it binds. */
async function interfaceOf(host: string, what: string): Promise<string> {
  if (host === '*') return '0.0.0.0';
  const { lookup } = await import('node:dns/promises');
  const all = await lookup(host, { all: true }).catch((cause: unknown) => {
    throw new AgentError('INVALID_ARGUMENT', `${what}: the host ${quote(host)} is unknown`, { cause });
  });
  return (all.find(({ family }) => family === 4) ?? all[0]).address;
}

async function socketFile({ peer, addr }: EndpointSpec, what: string): Promise<string> {
  const given = peer?.addr ?? addr;
  const path = given?.includes('/') ? resolve(given) : await privateFile(what, given);
  if (Buffer.byteLength(path) > MAX_PATH_BYTES || /[\0\p{Surrogate}]/u.test(path)) {
    throw invalid(`${what}: ${quote(path)} is no path for a socket, which has at most ${MAX_PATH_BYTES} bytes of text`);
  }
  if (!peer) await checkVacant(path, what);
  return path;
}

export async function privateFile(what: string, name = crypto.randomUUID().slice(-12)): Promise<string> {
  return join(await privateFolder(what), name);
}

async function privateFolder(what: string): Promise<string> {
  const { tmpdir } = await import('node:os');
  const user = process.getuid?.();
  const folder = join(tmpdir(), `threadtroupe-${user ?? 'ipc'}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, mode } = lstatSync(folder);
  if (user === undefined || (uid === user && (mode & 0o077) === 0)) return folder;
  throw new AgentError('FORBIDDEN', `${what}: other users have access to ${quote(folder)}; remove it, or give a path`);
}

/** A ZeroMQ bind deletes whatever is at the path, even a document or a live socket. This allows only a dead socket. */
async function checkVacant(path: string, what: string): Promise<void> {
  const file = lstatSync(path, { throwIfNoEntry: false });
  if (!file) return;
  const { connect } = await import('node:net');
  const dead = (): Promise<boolean> =>
    new Promise((answer) => {
      const probe = connect(path, () => answer(!probe.destroy()));
      probe.on('error', ({ code }: NodeJS.ErrnoException) => answer(code === 'ECONNREFUSED' || code === 'ENOENT'));
    });
  if (file.isSocket() && (await dead())) return rmSync(path, { force: true });
  const problem = file.isSocket() ? 'is in use' : 'exists and is no socket';
  throw new AgentError('NAME_TAKEN', `${what}: ${quote(path)} ${problem}; choose another addr`);
}
