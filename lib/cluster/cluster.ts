import { AgentError, hasCode, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { serverOf } from '../codec/agent-ref.js';
import type { InternalAddress } from '../messaging/address.js';
import { pollUntil } from '../messaging/idle.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { ServerContext } from '../supervision/server-context.js';
import { within } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { Gateway } from '../wiring/gateway.js';
import { clusterLookup } from './lookup.js';
import type { Membership } from './membership.js';
import { OutgoingTunnel } from './outgoing-tunnel.js';
import { PeerTable } from './peer-table.js';
import { TICKS_PER_LEASE } from './session.js';
import { claimSlot } from './slots.js';

/** Three renewals fit into a lease, so that two may fail. */
const TICKS_PER_RENEWAL = 3;
/** How long a start or an end waits for news to spread, if no message depends on it. */
const BEST_EFFORT_MS = 1000;

/** A name server's part in a cluster: its names, and the gateway for endpoints whose peer is in another process. */
export class Cluster implements Gateway {
  readonly key: string;
  readonly #nameServer: ServerContext;
  readonly #membership: Membership;
  readonly #peers: PeerTable;
  /** Those of users' endpoints, which connect again whenever contact is lost. */
  readonly #outgoing = new Set<OutgoingTunnel>();
  readonly #reconnecting = new Set<string>();
  readonly #warned = new Set<string>();
  readonly #ticker: NodeJS.Timeout;
  #ticks = 0;

  constructor(nameServer: ServerContext, membership: Membership, remoteControl: boolean) {
    const { nats, names, leaseMs, key } = membership;
    const { reporter } = nameServer;
    this.key = key;
    this.#nameServer = nameServer;
    this.#membership = membership;
    this.#peers = new PeerTable(nameServer, membership, remoteControl, (message) =>
      reporter.logAbout('host', 'warning', message),
    );
    this.#ticker = setInterval(() => this.#tick(), leaseMs / TICKS_PER_LEASE);
    names.observer = {
      lapsed: (name) =>
        reporter.logAbout(name, 'warning', `The lease on the name ${quote(name)} ran out; it was taken again`),
      missed: (name) =>
        reporter.logAbout(
          name,
          'warning',
          `The key-value store dropped the name ${quote(name)} during an outage; it was written again`,
        ),
      lost: (name) => this.#evict(name),
    };
    nats.onStatus = (status, message) => {
      reporter.logAbout('host', ({ down: 'warning', up: 'info', error: 'error' } as const)[status], message);
      if (status !== 'up') return;
      names.renewAll();
      for (const { session } of this.#peers.all) session.resume();
    };
    this.#warnOfUnsafeBuckets();
  }

  /** `admit` throws if the agent may not start after all. */
  async claimName(name: string, what: string, admit: () => void): Promise<void> {
    await this.#membership.names.claim(name, what);
    try {
      admit();
    } catch (error) {
      await this.releaseName(name);
      throw error;
    }
  }

  announceName(name: string): Promise<void> {
    return this.#membership.names.announce(name);
  }

  async releaseName(name: string): Promise<void> {
    const released = this.#membership.names.release(name);
    if (this.#membership.nats.connected) await within(BEST_EFFORT_MS, released);
  }

  claimSlot(alias: string, slot: number): Promise<boolean> {
    return claimSlot(this.#membership.slots, alias, slot);
  }

  lookup(local: AgentLookup): AgentLookup {
    return clusterLookup(local, this.#nameServer, this.#membership.names, this.#peers.reach);
  }

  serves({ peer, transport }: EndpointSpec): boolean {
    return !!peer && transport === 'inproc' && !this.#nameServer.nameServerAt(peer);
  }

  async open(endpoint: EndpointRecord): Promise<InternalAddress> {
    const location = endpoint.spec.peer!;
    const tunnel = new OutgoingTunnel(endpoint);
    if (endpoint.spec.kind === 'CALL') {
      // Left without a peer, the call fails as any does that finds nobody there.
      await this.#openCall(tunnel, location).catch((error: unknown) => {
        if (!hasCode(error, 'NO_RESPONDER', 'AGENT_DIED')) throw error;
      });
      return location;
    }
    const peer = await this.#peers.reach(location.server!);
    if (!peer) {
      throw new AgentError(
        'NOT_FOUND',
        `${quote(endpoint.owner.name)} cannot connect: the name server of that ${location.kind} address has shut down, ` +
          `or is not in the namespace ${quote(this.#membership.namespace)}. Get a new address with addr()`,
      );
    }
    await tunnel.open(peer);
    this.#outgoing.add(tunnel);
    return location;
  }

  /** Resolves when the endpoint's peers in other processes know how things stand with it, or are given up. */
  async propagate(endpoint: EndpointRecord): Promise<void> {
    const waits = this.#peers.all.map(async (peer) => {
      const tunnels = [...peer.tunnels.values()].filter((tunnel) => tunnel.serves(endpoint));
      for (const tunnel of tunnels) tunnel.sendStatus();
      if (tunnels.length > 0) await peer.ask({ type: 'ping' }).catch(ignore);
    });
    await Promise.all(waits);
  }

  async close(ms: number): Promise<void> {
    const { nats, names } = this.#membership;
    const pipes = (): { unconfirmed: boolean }[] => this.#peers.all.flatMap((peer) => [...peer.pipes.values()]);
    await pollUntil(() => !pipes().some(({ unconfirmed }) => unconfirmed), ms);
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
    const host = service === undefined ? server : (await this.#membership.names.holderOf(service))?.server;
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
    for (const tunnel of this.#outgoing)
      if (!tunnel.connected) void this.#reconnect(tunnel.endpoint.spec.peer!.server!);
  }

  /** Each once. Another server, of another version, may be in use by now. */
  #warnOfUnsafeBuckets(): void {
    for (const warning of this.#membership.bucketWarnings()) {
      if (this.#warned.has(warning)) continue;
      this.#warned.add(warning);
      this.#nameServer.reporter.logAbout(
        'host',
        'warning',
        `${warning}. Until then a name can be held twice, or a singleton job run twice`,
      );
    }
  }

  async #reconnect(server: string): Promise<void> {
    if (this.#reconnecting.has(server)) return;
    this.#reconnecting.add(server);
    const peer = await this.#peers.reach(server).catch(ignore);
    this.#reconnecting.delete(server);
    if (!peer) return;
    for (const tunnel of this.#outgoing) {
      if (!tunnel.connected && tunnel.wanted && tunnel.endpoint.spec.peer!.server === server)
        tunnel.open(peer).catch(ignore);
    }
  }

  /** Names are unique, so the agent that has lost its own must go. */
  #evict(name: string): void {
    const { reporter, registry } = this.#nameServer;
    const supervisor = registry.supervisors.findLast(({ ref }) => ref.name === name);
    // Nobody looks a pool up by its name, so it may go on.
    const [kind, outcome] = supervisor ? ['Agent', ', and is shut down'] : ['Pool', ''];
    const message =
      `${kind} ${quote(name)} has lost the lease on its name to another process${outcome}. ` +
      `This process was paused, or cut off from NATS, for more than ${this.#membership.leaseMs} ms`;
    reporter.logAbout(name, 'error', message);
    reporter.emit('agentError', { agent: name, source: 'lease', error: new AgentError('NAME_TAKEN', message) });
    void supervisor?.shutdown(SHUTDOWN_TIMEOUT_MS);
  }
}
