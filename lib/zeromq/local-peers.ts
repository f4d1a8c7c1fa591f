// The sockets of this process at one address. ZeroMQ acknowledges nothing, but when both ends are here the messages
// between them can be counted, which lets a shutdown or `settle()` wait for them.
import { now } from '../time/clock.js';
import type { Bridge } from './bridge.js';
import { canonical } from './locations.js';

/** After this long without progress, a message is taken to be lost, or stuck behind a full receiver. */
const STALL_MS = 1000;

const byAddress = new Map<string, LocalPeers>();

export class LocalPeers {
  readonly bridges = new Set<Bridge>();
  /** Pullers that are closing. The pushers here send nothing until they have gone. */
  readonly closingPullers = new Set<Bridge>();
  #inTransit = 0;
  #progressedAt = -Infinity;

  private constructor(readonly key: string) {}

  static at(url: string): LocalPeers | undefined {
    return byAddress.get(canonical(url));
  }

  static join(url: string, bridge: Bridge): LocalPeers {
    const key = canonical(url);
    const localPeers = byAddress.get(key) ?? new LocalPeers(key);
    byAddress.set(key, localPeers);
    localPeers.bridges.add(bridge);
    return localPeers;
  }

  leave(bridge: Bridge): void {
    this.bridges.delete(bridge);
    if (this.closingPullers.delete(bridge)) for (const { socket } of this.bridges) socket.notify();
    if (this.bridges.size === 0) byAddress.delete(this.key);
  }

  /** Messages sent to a socket here and not arrived. After a stall they count as lost, unless a receiver is full. */
  get inTransit(): number {
    if (
      this.#inTransit > 0 &&
      !this.progressing &&
      ![...this.bridges].some(({ counterpart }) => counterpart.unsent > 0)
    )
      this.#inTransit = 0;
    return this.#inTransit;
  }

  count(change: number): void {
    this.#inTransit = Math.max(0, this.inTransit + change);
    this.#progressedAt = now();
  }

  get progressing(): boolean {
    return now() - this.#progressedAt < STALL_MS;
  }
}
