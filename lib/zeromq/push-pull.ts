import type { Bridge, Relay } from './bridge.js';

/** The one frame of a message; any other number of them is reported. */
export function onlyFrame(bridge: Bridge, frames: Buffer[]): Buffer | undefined {
  if (frames.length === 1) return frames[0];
  return void bridge.refuse(frames, `it has ${frames.length} frames, and one is expected`);
}

export function pushRelay(bridge: Bridge): Relay {
  const { socket, localPeers } = bridge;
  // ZeroMQ takes messages for a puller until a moment after it has told of the disconnection, and drops them.
  socket.sendsPaused = () => localPeers.closingPullers.size > 0 || (socket.hadPeer && socket.peers === 0);
  socket.onPeerLost = () => {
    // A puller here reports what was on its way, but that is counted only while every peer is in this process.
    const reported = localPeers.closingPullers.size > 0 && localPeers.peersOf(bridge).length >= socket.peers;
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
      const payload = onlyFrame(bridge, frames);
      return payload && bridge.deliver(payload);
    },
  };
}
