// ZeroMQ refuses a publication for all subscribers if one is full, and does not say which, or whether it is slow or
// stuck. So a publisher waits for a time and then passes over the full ones. A subscriber of ours that is only behind
// says so, by a subscription, since that direction of the connection is still free.
import type { Connection } from '../messaging/connection.js';
import { DEFAULT_FLOW_CONTROL } from '../messaging/settings.js';
import { now } from '../time/clock.js';
import { type Bridge, STUCK_PEER_MS } from './bridge.js';
import { controlFrame } from './frames.js';

export const BEHIND = 'behind';
/** How often a subscriber repeats that it is behind. Several fit into `DEAF_MS`. */
const BEHIND_EVERY_MS = 1000;
/** Under an overflow that drops: the longest that full subscribers delay the others. */
const DROPPING_MS = 1000;
/** The same once the publisher's own queue is half full, since that would soon drop for everyone. */
const URGENT_MS = 20;
/** A longer gap between two tries means that this thread was busy and could hear nobody, so it counts only this much. */
const MAX_STEP_MS = 250;
const WARN_EVERY_MS = 10_000;

/** Decides how long a publisher waits for subscribers that have no room. */
export class FullSubscribers {
  readonly #bridge: Bridge;
  readonly #flowControl: typeof DEFAULT_FLOW_CONTROL;
  #behind = -Infinity;
  #warned = -Infinity;

  constructor(bridge: Bridge) {
    this.#bridge = bridge;
    this.#flowControl = { ...DEFAULT_FLOW_CONTROL, ...bridge.endpoint.spec.flowControl };
  }

  noteBehind(): void {
    this.#behind = now();
  }

  /** For one publication of this many bytes, from `connection`: asked after each refusal, whether to go on waiting. */
  keepWaiting(connection: Connection, bytes: number): () => boolean {
    let asked: number | undefined;
    let waited = 0;
    return () => {
      const [before, time] = [asked, now()];
      asked = time;
      if (before !== undefined) waited += Math.min(time - before, MAX_STEP_MS);
      // A lone subscriber holds up nobody else.
      if (this.#bridge.socket.peers < 2) return true;
      const { overflow, highWaterMark, highWaterBytes } = this.#flowControl;
      if (overflow === 'wait') {
        if (this.#behind > (before ?? time)) waited = 0;
        return this.#mayBeOurs() || waited < Math.min(STUCK_PEER_MS, this.#bridge.timeLeft);
      }
      const { waiting } = connection.link.reader!.ring;
      const urgent = waiting >= highWaterMark / 2 || waiting * bytes >= highWaterBytes / 2;
      return waited < Math.min(urgent ? URGENT_MS : DROPPING_MS, this.#bridge.timeLeft);
    };
  }

  /** Resolves to whether the others were given the publication. */
  async skipFull(frame: Buffer): Promise<boolean> {
    const { socket, endpoint } = this.#bridge;
    if (!(await socket.sendPastFull([frame]))) return false;
    // ZeroMQ does not tell how many more it misses.
    endpoint.owner.nameServer.dropped++;
    if (now() - this.#warned >= WARN_EVERY_MS) {
      this.#warned = now();
      this.#bridge.warn('a full subscriber held up the others, so it misses publications until it has caught up');
    }
    return true;
  }

  /** Whether the full subscriber may be a live one of ours, which loses nothing under `'wait'`. */
  #mayBeOurs(): boolean {
    const bridge = this.#bridge;
    const allHere =
      bridge.localPeers.peersOf(bridge).filter(({ socket }) => socket.peers > 0).length >= bridge.socket.peers;
    return allHere || now() - this.#behind < STUCK_PEER_MS;
  }
}

/** Gives a function for a subscriber to call with each delivery that waits for its agent. It returns that delivery. */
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
