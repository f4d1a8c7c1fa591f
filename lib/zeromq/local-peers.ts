import { realClock } from '../time/clock.js';
import type { Bridge } from './bridge.js';
import { canonical } from './locations.js';

/** After this long without movement, a message is taken to be lost, or stuck behind a full receiver. */
const STALL_MS = 1000;

const lines = new Map<string, LocalPeers>();

/**
 * The sockets of this process at one address. ZeroMQ acknowledges nothing, but here both ends can be seen, and a count
 * of what is between them lets a shutdown or `settle()` wait for it.
 */
export class LocalPeers {
  readonly bridges = new Set<Bridge>();
  /** Pullers that are closing. The pushers here send nothing until they have gone. */
  readonly leaving = new Set<Bridge>();
  readonly #key: string;
  #underway = 0;
  #moved = -Infinity;

  private constructor(key: string) {
    this.#key = key;
  }

  static at(url: string): LocalPeers | undefined {
    return lines.get(canonical(url));
  }

  static join(url: string, bridge: Bridge): LocalPeers {
    const key = canonical(url);
    const localPeers = lines.get(key) ?? new LocalPeers(key);
    lines.set(key, localPeers);
    localPeers.bridges.add(bridge);
    return localPeers;
  }

  leave(bridge: Bridge): void {
    this.bridges.delete(bridge);
    if (this.leaving.delete(bridge)) for (const { socket } of this.bridges) socket.stir();
    if (this.bridges.size === 0) lines.delete(this.#key);
  }

  /** The open sockets at the other end from this one. */
  across({ endpoint }: Bridge): Bridge[] {
    return [...this.bridges].filter((other) => other.endpoint.bound !== endpoint.bound && !other.socket.closed);
  }

  /** Messages that were sent to a socket here and have not come. Those that nothing holds up are soon written off. */
  get underway(): number {
    if (this.#underway > 0 && !this.moving && ![...this.bridges].some(({ twin }) => twin.unsent > 0))
      this.#underway = 0;
    return this.#underway;
  }

  count(change: number): void {
    this.#underway = Math.max(0, this.underway + change);
    this.#moved = realClock.monotonic();
  }

  get moving(): boolean {
    return realClock.monotonic() - this.#moved < STALL_MS;
  }
}
