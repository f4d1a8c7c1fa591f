// Decides how long a publisher waits for subscribers that have no room. ZeroMQ refuses a publication for all if one is
// full, and does not say which, or whether it is slow or stuck. So the publisher waits for a time, then skips the full
// ones. A threadtroupe subscriber that is only slow says so by a subscription, the one direction that is still free.
import type { Connection } from '../messaging/connection.js';
import { DEFAULT_FLOW_CONTROL } from '../messaging/settings.js';
import { now } from '../time/clock.js';
import { type Bridge, STUCK_PEER_MS } from './bridge.js';
import { controlFrame } from './frames.js';

export const BEHIND = 'behind';
/** How often a subscriber repeats that it is behind. Several fit into `STUCK_PEER_MS`. */
const BEHIND_EVERY_MS = 1000;
/** Under an overflow that drops: the longest that full subscribers delay the others. */
const DROPPING_MS = 1000;
/** The same once the publisher's own queue is half full, since that would soon drop for everyone. */
const URGENT_MS = 20;
/** A longer gap between two tries means that this thread was busy and read no signals, so it counts only this much. */
const MAX_STEP_MS = 250;
const WARN_EVERY_MS = 10_000;

export class FullSubscribers {
  readonly #flowControl: typeof DEFAULT_FLOW_CONTROL;
  #behindAt = -Infinity;
  #warnedAt = -Infinity;

  constructor(readonly bridge: Bridge) {
    this.#flowControl = { ...DEFAULT_FLOW_CONTROL, ...bridge.endpoint.spec.flowControl };
  }

  noteBehind(): void {
    this.#behindAt = now();
  }

  /** Gives the function that one publication calls after each refusal, to ask whether to go on waiting. */
  keepWaiting(connection: Connection, bytes: number): () => boolean {
    let asked: number | undefined;
    let waited = 0;
    return () => {
      const [before, time] = [asked, now()];
      asked = time;
      if (before !== undefined) waited += Math.min(time - before, MAX_STEP_MS);
      // A lone subscriber holds up nobody else.
      if (this.bridge.socket.peers < 2) return true;
      const { overflow, highWaterMark, highWaterBytes } = this.#flowControl;
      if (overflow === 'wait') {
        if (this.#behindAt > (before ?? time)) waited = 0;
        return this.#mayBeOurs() || waited < Math.min(STUCK_PEER_MS, this.bridge.timeLeft);
      }
      const { waiting } = connection.link.reader!.ring;
      const urgent = waiting >= highWaterMark / 2 || waiting * bytes >= highWaterBytes / 2;
      return waited < Math.min(urgent ? URGENT_MS : DROPPING_MS, this.bridge.timeLeft);
    };
  }

  /** Publishes to the subscribers that have room, and resolves to whether that worked. */
  async skipFull(frame: Buffer): Promise<boolean> {
    const { socket, endpoint } = this.bridge;
    if (!(await socket.sendPastFull([frame]))) return false;
    // Counted once, since ZeroMQ does not tell how many more publications a skipped subscriber misses.
    endpoint.owner.nameServer.dropped++;
    if (now() - this.#warnedAt >= WARN_EVERY_MS) {
      this.#warnedAt = now();
      this.bridge.warn('a full subscriber held up the others, so it misses publications until it has caught up');
    }
    return true;
  }

  /** Whether the full subscriber may be a live threadtroupe one, which must lose nothing under `'wait'`. */
  #mayBeOurs(): boolean {
    const connectedHere = this.bridge.peersHere.filter(({ socket }) => socket.peers > 0);
    return connectedHere.length >= this.bridge.socket.peers || now() - this.#behindAt < STUCK_PEER_MS;
  }
}

/** Gives a subscriber a function that wraps each delivery that has to wait, and signals `BEHIND` until it is done. */
export function behindSignal({ socket }: Bridge): (delivery: Promise<void>) => Promise<void> {
  let [waiting, signalling] = [false, false];
  const signal = async (): Promise<void> => {
    signalling = true;
    while (waiting && !socket.closed) {
      for (const on of [true, false]) socket.subscribe(controlFrame(BEHIND), on);
      await socket.sleep(BEHIND_EVERY_MS);
    }
    signalling = false;
  };
  return (delivery) => {
    waiting = true;
    if (!signalling) void signal();
    return delivery.finally(() => (waiting = false));
  };
}
