// Extends a name server's look-ups to the cluster: what it does not know of an agent, it asks of the agent's host.
import { AgentError, hasCode, quote } from '../base/errors.js';
import { sleep } from '../base/timers.js';
import { type AgentRef, checkedRef, serverOf } from '../codec/agent-ref.js';
import { type Packed, packThrown } from '../codec/packed.js';
import { type Address, address } from '../messaging/address.js';
import type { AgentLookup } from '../proxy/directory.js';
import { now, until, within } from '../time/clock.js';
import type { Peer } from './peer.js';
import type { PeerTable } from './peer-table.js';

const FIND_POLL_MS = 50;
/** However short the timeout, the holder of a name has this long to answer. */
const MIN_FIND_MS = 1000;

/** Resolves to nothing if the agent or its process has ended since the name was looked up. */
async function findAt(host: Peer, name: string): Promise<AgentRef | undefined> {
  try {
    return { ...checkedRef(await host.ask({ type: 'find', name })), server: host.server };
  } catch (error) {
    if (hasCode(error, 'AGENT_DIED', 'NOT_FOUND')) return undefined;
    throw error;
  }
}

export function clusterLookup(local: AgentLookup, peers: PeerTable): AgentLookup {
  const { nameServer, membership } = peers;
  const [{ registry }, { names }] = [nameServer, membership];

  const agents = async (): Promise<string[]> => {
    const others = registry.closed ? [] : await names.remoteAgents();
    return [...new Set([...(await local.agents()), ...others.sort()])];
  };

  const hostOf = async (name: string, mustHaveStarted: boolean): Promise<Peer | undefined> => {
    const holder = registry.closed ? undefined : await names.holderOf(name);
    if (!holder || holder.server === nameServer.id || (mustHaveStarted && !holder.started)) return undefined;
    return peers.reach(holder.server);
  };

  const throwNotFound = async (call: string, name: string, when = ''): Promise<never> => {
    const known = quote(await agents());
    throw new AgentError('NOT_FOUND', `${call}: the cluster has no agent ${quote(name)}${when}, only ${known}`);
  };

  const agent = ({ name, id }: AgentRef): { name: string; id: string } => ({ name, id: id ?? 'none' });

  /** An `exited` question stays open for as long as its agent lives, so all proxies to one agent share it. */
  const exits = new Map<string, Promise<Packed>>();
  const exitAt = async (host: Peer, ref: AgentRef): Promise<Packed> => {
    const exit = await host.ask({ type: 'exited', agent: agent(ref) }).catch((error: unknown) => {
      if (hasCode(error, 'AGENT_DIED')) return { agent: ref.name, reason: 'crashed', error };
      throw error;
    });
    return packThrown(exit);
  };

  return {
    agents,
    async find(name, timeout) {
      for (const deadline = now() + timeout; ;) {
        const left = Math.round(until(deadline));
        if (registry.has(name)) return local.find(name, left);
        const host = await hostOf(name, true);
        const found = host && (await within(Math.max(left, MIN_FIND_MS), findAt(host, name)));
        if (found) return found;
        if (now() >= deadline || registry.closed) return throwNotFound('proxy', name, ` after ${timeout} ms`);
        await sleep(Math.min(left, FIND_POLL_MS));
      }
    },
    async addr(name, alias) {
      if (registry.has(name)) return local.addr(name, alias);
      const host = (await hostOf(name, false)) ?? (await throwNotFound('addr', name));
      return address(await host.ask({ type: 'addr', name, alias }), `addr: the answer of ${quote(name)}`) as Address;
    },
    async shutdown(ref, timeout) {
      if (nameServer.nameServerWithId(ref.server)) return local.shutdown(ref, timeout);
      await (await peers.reach(serverOf(ref.server)))?.ask({ type: 'shutdown', agent: agent(ref), timeout });
    },
    async kill(ref) {
      if (nameServer.nameServerWithId(ref.server)) return local.kill(ref);
      await (await peers.reach(serverOf(ref.server)))?.ask({ type: 'kill', agent: agent(ref) });
    },
    async exited(ref) {
      const host = nameServer.nameServerWithId(ref.server) ? undefined : await peers.reach(serverOf(ref.server));
      if (!host) return local.exited(ref);
      const key = `${host.server} ${ref.id} ${ref.name}`;
      const exit = exits.get(key) ?? exitAt(host, ref).finally(() => exits.delete(key));
      exits.set(key, exit);
      return exit;
    },
  };
}
