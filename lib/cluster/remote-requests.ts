// Answers the questions that other name servers ask of this one. This is where `remoteControl` is enforced.
import { AgentError, invalid, quote } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import { unpack } from '../codec/packed.js';
import { callAddr, serviceNameAt } from '../proxy/call-kinds.js';
import type { ServerContext } from '../supervision/server-context.js';
import { IncomingTunnel } from './incoming-tunnel.js';
import type { Peer } from './peer.js';
import type { Question } from './wire.js';

function requireControl({ trusted }: Peer, what: string): void {
  if (trusted) return;
  throw new AgentError(
    'FORBIDDEN',
    `${what} from another process is not allowed; use service() and bound addresses, ` +
      'or start the name server that hosts the agent with remoteControl: true',
  );
}

export class RemoteRequests {
  /** The peers that wait for each agent to exit. A `then` cannot be undone, so each agent's exit gets only one. */
  readonly #exitWatchers = new Map<string, Map<Peer, Deferred<unknown>>>();

  constructor(readonly nameServer: ServerContext) {}

  async answer(question: Question, peer: Peer): Promise<unknown> {
    if (question.type === 'ping') return undefined;
    if (peer.initiator) throw invalid('Only the side that began a session may ask');
    if (question.type === 'dial') return this.#openTunnel(peer, question);
    const { registry, id: server, revive } = this.nameServer;
    const lookup = registry.localLookup();
    if (question.type === 'addr') return lookup.addr(question.name, question.alias);
    if (question.type === 'find') {
      requireControl(peer, `A proxy to ${quote(question.name)}`);
      return lookup.find(question.name, 0);
    }
    const ref = { ...question.agent, server, face: 'proxy' } as const;
    requireControl(peer, `${question.type} of ${quote(ref.name)}`);
    if (question.type === 'kill') return lookup.kill(ref);
    if (question.type === 'shutdown') return lookup.shutdown(ref, question.timeout);
    const key = `${ref.id} ${ref.name}`;
    const exited = async (): Promise<unknown> => unpack(await lookup.exited(ref), revive);
    const watchers = this.#exitWatchers.get(key) ?? this.#watchExit(key, exited());
    if (!watchers.has(peer)) watchers.set(peer, deferred());
    return watchers.get(peer)!.promise;
  }

  /** Call when a peer's session has ended. */
  forget(peer: Peer): void {
    for (const watchers of this.#exitWatchers.values()) watchers.delete(peer);
  }

  #openTunnel(peer: Peer, { tunnel, kind, addr, client }: Question & { type: 'dial' }): void {
    // An actor thread's queued calls reach only the methods of actors.
    const isForActors = this.nameServer.actors.threads.supervisors.some(({ ref }) => callAddr('queued', ref) === addr);
    if (kind === 'SERVE' && serviceNameAt(addr) === undefined && !isForActors)
      requireControl(peer, 'A call through a proxy');
    if (peer.tunnels.has(tunnel)) throw invalid('That tunnel is open already');
    const entry = this.nameServer.addresses.at(kind, addr);
    if ([entry.binder, ...entry.clients].some((endpoint) => endpoint?.gatewayOpened !== undefined)) {
      throw new AgentError('FORBIDDEN', `${quote(addr)} is not an address that was bound`);
    }
    new IncomingTunnel(this.nameServer, peer, tunnel, entry, client);
  }

  #watchExit(key: string, exit: Promise<unknown>): Map<Peer, Deferred<unknown>> {
    const watchers = new Map<Peer, Deferred<unknown>>();
    const answerAll = (): void => {
      this.#exitWatchers.delete(key);
      for (const { resolve } of watchers.values()) resolve(exit);
    };
    this.#exitWatchers.set(key, watchers);
    exit.then(answerAll, answerAll);
    return watchers;
  }
}
