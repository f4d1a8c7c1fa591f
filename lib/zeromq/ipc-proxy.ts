// A proxy in front of a receiver's ipc socket. When a sender closes an ipc connection that ZeroMQ has stopped reading
// for lack of room, ZeroMQ discards what the operating system still holds: a fast pusher's last messages. So Node holds
// the connection, and pipes it to a private socket, which it ends only after the last byte.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { ignore } from '../base/promises.js';
import { clearTimeout, setTimeout } from '../base/timers.js';

const RECONNECT_MS = 100;

export interface IpcProxy {
  /** Makes and accepts no more connections. A bound proxy's file is removed. */
  stopConnecting(): void;
  close(): void;
}

/** Binds or connects at `path`, and pipes each connection there to the ZeroMQ socket that is bound at `inner`. */
export async function startIpcProxy(path: string, bind: boolean, inner: string, onFail: () => void): Promise<IpcProxy> {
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
    const outer = keep(connect({ path, allowHalfOpen: true }, () => join(outer))).on('error', onFail);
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
