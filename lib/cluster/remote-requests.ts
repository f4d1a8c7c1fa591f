// All that another process can ask of this one passes here. This is where `remoteControl` is enforced.
import { AgentError, invalid, quote } from '../base/errors.js';
import { unpack } from '../codec/packed.js';
import type { Office } from '../supervision/server-context.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import type { Exits } from './exits.js';
import type { Peer } from './peer.js';
import { Visit } from './incoming-tunnel.js';
import type { Question } from './wire.js';

function needControl({ trusted }: Peer, what: string): void {
  if (trusted) return;
  throw new AgentError(
    'FORBIDDEN',
    `${what} from another process is not allowed; use service() and bound addresses, ` +
      'or start the name server that hosts the agent with remoteControl: true',
  );
}

function admit(office: Office, peer: Peer, { tunnel, kind, addr, client }: Question & { type: 'dial' }): void {
  if (kind === 'SERVE' && serviceNameAt(addr) === undefined) needControl(peer, 'A call through a proxy');
  if (peer.tunnels.has(tunnel)) throw invalid('That tunnel is open already');
  const place = office.places.at(kind, addr);
  if ([place.binder, ...place.clients].some((post) => post?.bridged !== undefined)) {
    throw new AgentError('FORBIDDEN', `${quote(addr)} is not an address that was bound`);
  }
  new Visit(office, peer, tunnel, place, client);
}

export async function answer(office: Office, exits: Exits, question: Question, peer: Peer): Promise<unknown> {
  if (question.type === 'ping') return undefined;
  if (peer.calling) throw invalid('Only the side that began a session may ask');
  if (question.type === 'dial') return admit(office, peer, question);
  const registry = office.roster.localRegistry();
  if (question.type === 'addr') return registry.addr(question.name, question.alias);
  if (question.type === 'find') {
    needControl(peer, `A proxy to ${quote(question.name)}`);
    return registry.find(question.name, 0);
  }
  const ref = { ...question.agent, server: office.id, face: 'proxy' } as const;
  needControl(peer, `${question.type} of ${quote(ref.name)}`);
  if (question.type === 'exited') {
    return exits.wait(`${ref.id} ${ref.name}`, peer, async () => unpack(await registry.exited(ref), office.revive));
  }
  return question.type === 'kill' ? registry.kill(ref) : registry.shutdown(ref, question.timeout);
}
