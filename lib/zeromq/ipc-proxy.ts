// When the sender closes an ipc connection that ZeroMQ has stopped reading for want of room, ZeroMQ throws away what
// the operating system still holds: the last messages of any pusher that is quicker than its puller. So for receivers,
// Node holds the connection and passes its bytes to a private socket, which it ends only after the last of them.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { ignore } from '../base/promises.js';

const RECONNECT_MS = 100;

export interface IpcProxy {
  /** Removes the file of a bound one. */
  stopConnecting(): void;
  close(): void;
}

/** Joins whoever is, or comes, at `path` to the socket that is bound at `inner`. */
export async function startIpcProxy(
  path: string,
  bind: boolean,
  inner: string,
  onRefused: () => void,
): Promise<IpcProxy> {
  const { connect, createServer } = await import('node:net');
  const open = new Set<Socket>();
  const keep = (stream: Socket): Socket => {
    open.add(stream);
    return stream.on('error', ignore).on('close', () => open.delete(stream));
  };
  const join = (outer: Socket): void => {
    const local = keep(connect(inner)).on('close', () => outer.destroy());
    outer.on('close', () => local.end().resume());
    outer.pipe(local).pipe(outer);
  };

  let retry: NodeJS.Timeout | undefined;
  let ended = false;
  const connectOut = (): void => {
    const outer = keep(connect({ path, allowHalfOpen: true }, () => join(outer))).on('error', onRefused);
    outer.on('close', () => (retry = ended ? undefined : setTimeout(connectOut, RECONNECT_MS)));
  };

  const server = bind ? createServer({ allowHalfOpen: true }, (outer) => join(keep(outer))) : undefined;
  // In a worker of node:cluster, only an exclusive socket is this process's own.
  if (server) await once(server.on('error', ignore).listen({ path, exclusive: true }), 'listening');
  else connectOut();
  return {
    stopConnecting() {
      ended = true;
      clearTimeout(retry);
      server?.close();
    },
    close: () => open.forEach((stream) => stream.destroy()),
  };
}
