// The relays for PUSH and PULL sockets. A message is one frame.
import type { Bridge, Relay } from './bridge.js';

export function pushRelay(bridge: Bridge): Relay {
  const { socket, localPeers } = bridge;
  // ZeroMQ accepts messages for a puller until a moment after it has reported the disconnection, and drops them.
  socket.sendsPaused = () => localPeers.closingPullers.size > 0 || (socket.hadPeer && socket.peers === 0);
  socket.onPeerLost = () => {
    // A closing puller in this process reports what was in transit, but that is counted only if every peer is here.
    const reported = localPeers.closingPullers.size > 0 && bridge.peersHere.length >= socket.peers;
    if (socket.full && !reported)
      bridge.warn('a puller left while it was behind, so the messages queued for it may be lost');
  };
  return {
    behavior: {
      async receive({ message }) {
        if (!(await bridge.write([message as Buffer]))) bridge.reportDeadLetter(message as Buffer, 'expired');
      },
    },
  };
}

export function pullRelay(bridge: Bridge): Relay {
  return {
    incoming(frames) {
      const payload = bridge.onlyFrame(frames);
      return payload && bridge.deliver(payload);
    },
  };
}
