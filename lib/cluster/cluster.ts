// A name server's part in a cluster, and the gateway for endpoints whose peer is in another process. Its timer renews
// the leases, keeps sessions alive and reopens lost tunnels.
import { AgentError, hasCode, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { clearInterval, setInterval } from '../base/timers.js';
import { serverOf } from '../codec/agent-ref.js';
import type { InternalAddress } from '../messaging/address.js';
import { pollUntil } from '../messaging/idle.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import type { ClusterStatus } from '../monitoring/monitored-server.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { ServerContext } from '../supervision/server-context.js';
import { within } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { Gateway } from '../wiring/gateway.js';
import { ClusterKinds } from './cluster-kinds.js';
import { clusterLookup } from './lookup.js';
import type { Membership } from './membership.js';
import { BEST_EFFORT_MS, type NameLeases } from './name-leases.js';
import { OutgoingTunnel } from './outgoing-tunnel.js';
import { PeerTable } from './peer-table.js';
import type { Pipe } from './pipe.js';
import { TICKS_PER_LEASE } from './session.js';
import { claimSlot } from './slots.js';

/** Three renewals fit into a lease, so that two may fail. */
const TICKS_PER_RENEWAL = 3;

export class Cluster implements Gateway {
  readonly key: string;
  readonly names: NameLeases;
  readonly kinds: ClusterKinds;
  readonly #nameServer: ServerContext;
  readonly #membership: Membership;
  readonly #peers: PeerTable;
  /** The tunnels of users' endpoints, which are reopened when contact is lost. Those of calls are not. */
  readonly #outgoing = new Set<OutgoingTunnel>();
  readonly #reconnecting = new Set<string>();
  readonly #warned = new Set<string>();
  readonly #ticker: NodeJS.Timeout;
  #ticks = 0;

  constructor(nameServer: ServerContext, membership: Membership, remoteControl: boolean) {
    const { nats, names, key } = membership;
    const { reporter } = nameServer;
    this.key = key;
    this.names = names;
    this.kinds = new ClusterKinds(nameServer, membership);
    this.#nameServer = nameServer;
    this.#membership = membership;
    this.#peers = new PeerTable(nameServer, membership, remoteControl);
    this.#ticker = setInterval(() => this.#tick(), names.leaseMs / TICKS_PER_LEASE);
    names.onLost = (name) => this.#evict(name);
    names.onRetaken = (name, inTime) => {
      const message = inTime
        ? `The key-value store dropped the name ${quote(name)} during an outage; it was written again`
        : `The lease on the name ${quote(name)} ran out; it was taken again`;
      reporter.logAbout(name, 'warning', message);
    };
    nats.onStatus = (status, message) => {
      reporter.logAbout('host', ({ down: 'warning', up: 'info', error: 'error' } as const)[status], message);
      if (status !== 'up') return;
      names.renewAll();
      for (const { session } of this.#peers.all) session.resume();
    };
    this.#warnOfUnsafeBuckets();
  }

  get status(): ClusterStatus {
    const { namespace, nats } = this.#membership;
    return { namespace, connected: nats.connected, peers: [...new Set(this.#peers.all.map(({ server }) => server))] };
  }

  claimSlot(alias: string, slot: number): Promise<boolean> {
    return claimSlot(this.#membership.slots, alias, slot);
  }

  lookup(local: AgentLookup): AgentLookup {
    return clusterLookup(local, this.#peers);
  }

  serves({ peer, transport }: EndpointSpec): boolean {
    return !!peer && transport === 'inproc' && !this.#nameServer.nameServerAt(peer);
  }

  async open(endpoint: EndpointRecord): Promise<InternalAddress> {
    const address = endpoint.spec.peer!;
    const tunnel = new OutgoingTunnel(endpoint);
    if (endpoint.spec.kind === 'CALL') {
      // Left without a peer, the call fails as any does that finds nobody there.
      await this.#openCall(tunnel, address).catch((error: unknown) => {
        if (!hasCode(error, 'NO_RESPONDER', 'AGENT_DIED')) throw error;
      });
      return address;
    }
    const peer = await this.#peers.reach(address.server!);
    if (!peer) {
      throw new AgentError(
        'NOT_FOUND',
        `${quote(endpoint.owner.name)} cannot connect: the name server of that ${address.kind} address has shut down, ` +
          `or is not in the namespace ${quote(this.#membership.namespace)}. Get a new address with addr()`,
      );
    }
    await tunnel.open(peer);
    this.#outgoing.add(tunnel);
    return address;
  }

  async propagate({ entry }: EndpointRecord): Promise<void> {
    await Promise.all(this.#peers.all.map((peer) => peer.propagate(entry)));
  }

  async close(ms: number): Promise<void> {
    const { nats, names } = this.#membership;
    const pipes = (): Pipe[] => this.#peers.all.flatMap((peer) => [...peer.pipes.values()]);
    await pollUntil(() => !pipes().some(({ sender }) => sender?.unconfirmed), ms);
    clearInterval(this.#ticker);
    const released = names.releaseAll().then(() => true);
    const [answered] = nats.connected
      ? await Promise.all([within(BEST_EFFORT_MS, released), pollUntil(() => pipes().length === 0, BEST_EFFORT_MS)])
      : [];
    this.#peers.close();
    if (answered) await within(BEST_EFFORT_MS, nats.flush());
    await nats.close();
  }

  async #openCall(tunnel: OutgoingTunnel, { addr, server }: InternalAddress): Promise<void> {
    const service = serviceNameAt(addr);
    const host = service === undefined ? server : (await this.names.holderOf(service))?.server;
    const peer = host === undefined ? undefined : await this.#peers.reach(serverOf(host));
    if (peer) await tunnel.open(peer);
  }

  #tick(): void {
    const { nats, names } = this.#membership;
    this.#peers.tick();
    for (const tunnel of this.#outgoing) if (!tunnel.wanted) this.#outgoing.delete(tunnel);
    if (!nats.connected) return;
    this.#warnOfUnsafeBuckets();
    if (++this.#ticks % TICKS_PER_RENEWAL === 0) names.renewAll();
    this.kinds.tick();
    for (const { connected, server } of this.#outgoing) if (!connected) void this.#reconnect(server);
  }

  /** Runs at each tick, since a reconnection may lead to a server of another version. Each warning is logged once. */
  #warnOfUnsafeBuckets(): void {
    for (const { unsafeReason } of [this.names.bucket, this.#membership.slots]) {
      if (!unsafeReason || this.#warned.has(unsafeReason)) continue;
      this.#warned.add(unsafeReason);
      const message = `${unsafeReason}. Until then a name can be held twice, or a singleton job run twice`;
      this.#nameServer.reporter.logAbout('host', 'warning', message);
    }
  }

  async #reconnect(server: string): Promise<void> {
    if (this.#reconnecting.has(server)) return;
    this.#reconnecting.add(server);
    const peer = await this.#peers.reach(server).catch(ignore);
    this.#reconnecting.delete(server);
    if (!peer) return;
    for (const tunnel of this.#outgoing) {
      if (!tunnel.connected && tunnel.wanted && tunnel.server === server) tunnel.open(peer).catch(ignore);
    }
  }

  /** Shuts down an agent whose name another process has taken, since names are unique. */
  #evict(name: string): void {
    const { reporter, registry } = this.#nameServer;
    const supervisor = registry.supervisors.findLast(({ ref }) => ref.name === name);
    // Nobody looks a pool up by its name, so it may go on.
    const [kind, outcome] = supervisor ? ['Agent', ', and is shut down'] : ['Pool', ''];
    const message =
      `${kind} ${quote(name)} has lost the lease on its name to another process${outcome}. ` +
      `This process was paused, or cut off from NATS, for more than ${this.names.leaseMs} ms`;
    reporter.logAbout(name, 'error', message);
    reporter.emit('agentError', { agent: name, source: 'lease', error: new AgentError('NAME_TAKEN', message) });
    void supervisor?.shutdown(SHUTDOWN_TIMEOUT_MS);
  }
}
