// All that another process can ask of this one passes here. This is where `remoteControl` is enforced.
import { AgentError, invalid, quote } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import { unpack } from '../codec/packed.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import type { ServerContext } from '../supervision/server-context.js';
import { IncomingTunnel } from './incoming-tunnel.js';
import type { Peer } from './peer.js';
import type { Question } from './wire.js';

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

function requireControl({ trusted }: Peer, what: string): void {
  if (trusted) return;
  throw new AgentError(
    'FORBIDDEN',
    `${what} from another process is not allowed; use service() and bound addresses, ` +
      'or start the name server that hosts the agent with remoteControl: true',
  );
}

function admit(
  nameServer: ServerContext,
  peer: Peer,
  { tunnel, kind, addr, client }: Question & { type: 'dial' },
): void {
  if (kind === 'SERVE' && serviceNameAt(addr) === undefined) requireControl(peer, 'A call through a proxy');
  if (peer.tunnels.has(tunnel)) throw invalid('That tunnel is open already');
  const entry = nameServer.addresses.at(kind, addr);
  if ([entry.binder, ...entry.clients].some((endpoint) => endpoint?.gatewayOpened !== undefined)) {
    throw new AgentError('FORBIDDEN', `${quote(addr)} is not an address that was bound`);
  }
  new IncomingTunnel(nameServer, peer, tunnel, entry, client);
}

export async function answer(
  nameServer: ServerContext,
  exits: ExitWatchers,
  question: Question,
  peer: Peer,
): Promise<unknown> {
  if (question.type === 'ping') return undefined;
  if (peer.initiator) throw invalid('Only the side that began a session may ask');
  if (question.type === 'dial') return admit(nameServer, peer, question);
  const lookup = nameServer.registry.localLookup();
  if (question.type === 'addr') return lookup.addr(question.name, question.alias);
  if (question.type === 'find') {
    requireControl(peer, `A proxy to ${quote(question.name)}`);
    return lookup.find(question.name, 0);
  }
  const ref = { ...question.agent, server: nameServer.id, face: 'proxy' } as const;
  requireControl(peer, `${question.type} of ${quote(ref.name)}`);
  if (question.type === 'exited') {
    return exits.wait(`${ref.id} ${ref.name}`, peer, async () => unpack(await lookup.exited(ref), nameServer.revive));
  }
  return question.type === 'kill' ? lookup.kill(ref) : lookup.shutdown(ref, question.timeout);
}
