// A TCP proxy on loopback in front of a test's server, through which the test breaks the network.
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';

/**
 * Forwards connections to the port of `url`, until the test ends.
 * - `cut()` closes every connection and each new one; `restore()` undoes any of these three.
 * - `stall()` closes the open ones, then accepts connections and says nothing, like a server that is frozen.
 * - `freeze()` is as `stall()`, but leaves the open ones open and unread.
 * - `filter(text, toServer)`, if set, says whether a chunk gets through, or gives what does instead.
 * - `sent` is what clients wrote, with the option `records`.
 */
export async function startTcpProxy(t, url, { records = false } = {}) {
  const sockets = new Set();
  let state = 'open';
  const server = createServer((near) => {
    tcpProxy.connections++;
    if (state === 'cut') return near.destroy();
    sockets.add(near.on('error', () => {}).on('close', () => sockets.delete(near)));
    if (state === 'stalled') return void near.resume();
    const far = createConnection(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('close', () => (sockets.delete(from), to.destroy()));
      from.on('data', (bytes) => {
        if (records && from === near) tcpProxy.sent += bytes.toString('latin1');
        const passed = tcpProxy.filter?.(bytes.toString('latin1'), from === near) ?? true;
        if (passed) to.write(passed === true ? bytes : passed, 'latin1');
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    state = 'cut';
    for (const socket of sockets) socket.destroy();
  };
  const stall = () => (cut(), sockets.clear(), (state = 'stalled'));
  const freeze = () => {
    state = 'stalled';
    for (const socket of sockets) socket.pause();
  };
  t.teardown(() => (cut(), server.close()));
  const host = `127.0.0.1:${server.address().port}`;
  const restore = () => (state = 'open');
  const tcpProxy = { nats: { servers: host }, host, cut, restore, stall, freeze, sockets, sent: '', connections: 0 };
  return tcpProxy;
}
