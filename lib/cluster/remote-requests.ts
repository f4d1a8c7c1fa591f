// All that another process can ask of this one passes here. This is where `remoteControl` is enforced.
import { AgentError, invalid, quote } from '../base/errors.js';
import { unpack } from '../codec/packed.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import type { ServerContext } from '../supervision/server-context.js';
import type { ExitWatchers } from './exit-watchers.js';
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
