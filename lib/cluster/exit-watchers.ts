// The peers that wait for an agent of this process to end.
import { type Deferred, deferred } from '../base/promises.js';
import type { Peer } from './peer.js';

/** A promise cannot be stopped waiting for, so each agent's is awaited once here, and peers come and go on a list. */
export class ExitWatchers {
  readonly #waiting = new Map<string, Map<Peer, Deferred<unknown>>>();

  /** `exited` is called only if nobody has asked about that agent yet. */
  wait(agent: string, peer: Peer, exited: () => Promise<unknown>): Promise<unknown> {
    const peers = this.#waiting.get(agent) ?? this.#watch(agent, exited());
    if (!peers.has(peer)) peers.set(peer, deferred());
    return peers.get(peer)!.promise;
  }

  forget(peer: Peer): void {
    for (const peers of this.#waiting.values()) peers.delete(peer);
  }

  #watch(agent: string, exit: Promise<unknown>): Map<Peer, Deferred<unknown>> {
    const peers = new Map<Peer, Deferred<unknown>>();
    const tell = (): void => {
      this.#waiting.delete(agent);
      for (const { resolve } of peers.values()) resolve(exit);
    };
    this.#waiting.set(agent, peers);
    exit.then(tell, tell);
    return peers;
  }
}
