// The agents of one name server, by name and id. It admits new ones, and answers lookups from the host and from agents.
import type { Launch } from '../agent/launch.js';
import { AgentError, quote } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import type { AgentRef } from '../codec/agent-ref.js';
import { packThrown } from '../codec/packed.js';
import type { Address } from '../messaging/address.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import { ownFlags } from '../shipping/flags.js';
import { within } from '../time/clock.js';
import { AgentSupervisor } from './agent-supervisor.js';
import type { ServerContext } from './server-context.js';

/** How many ended agents can still answer `exited` on a proxy that had not asked before. */
const REMEMBERED_EXITS = 1000;

export class AgentRegistry {
  closed = false;
  /** Holds a name from the `runAgent` call on. */
  readonly #byName = new Map<string, AgentSupervisor>();
  readonly #byId = new Map<string, AgentSupervisor>();
  readonly #reserved = new Set<string>();
  readonly #exits = new Map<string, ExitEvent>();
  readonly #searches = new Set<{ name: string; found: (supervisor: AgentSupervisor | undefined) => void }>();
  #lastId = 0;

  constructor(private readonly nameServer: ServerContext) {}

  /** Includes agents that are starting or ending, and actor threads. */
  get supervisors(): AgentSupervisor[] {
    return [...this.#byId.values()];
  }

  /** Like `supervisors`, without actor threads. */
  get agents(): AgentSupervisor[] {
    return this.supervisors.filter(({ hostsActors }) => !hostsActors);
  }

  async start(launch: Launch, parent?: AgentSupervisor): Promise<AgentSupervisor> {
    const { cluster } = this.nameServer;
    const name = launch.name ?? `agent-${crypto.randomUUID().slice(0, 13)}`;
    const what = `runAgent(${quote(name)})`;
    const parentThread = parent?.thread;
    const admit = (): void => {
      if (parent && parent.thread !== parentThread) throw new AgentError('STOPPED', `${what}: its parent has ended`);
      if (!parent && this.closed) throw new AgentError('STOPPED', `${what}: the name server has shut down`);
      this.#checkFree(name, what);
      this.#checkRoom(what);
    };
    admit();
    if (cluster) await cluster.names.claim(name, what, admit);
    const supervisor = this.addUnnamed({ ...launch, name }, parent);
    this.#byName.set(name, supervisor);
    this.#checkHeapLimit(supervisor);
    await supervisor.start();
    await cluster?.names.announce(name);
    return supervisor;
  }

  /** Adds an agent that no lookup by name finds. The caller starts it. */
  addUnnamed(launch: Launch, parent?: AgentSupervisor): AgentSupervisor {
    const ref: AgentRef = { server: this.nameServer.id, name: launch.name!, id: String(++this.#lastId), face: 'proxy' };
    const supervisor = new AgentSupervisor(this.nameServer, ref, launch, parent);
    this.#byId.set(ref.id!, supervisor);
    return supervisor;
  }

  /** Holds the name of a pool or a kind until the returned function is called. Other processes may share a kind's. */
  async reserve(name: string, what: string, inCluster = true): Promise<() => Promise<void>> {
    const cluster = inCluster ? this.nameServer.cluster : undefined;
    this.#checkFree(name, what);
    if (cluster) await cluster.names.claim(name, what, () => this.#checkFree(name, what));
    this.#reserved.add(name);
    return async () => {
      this.#reserved.delete(name);
      await cluster?.names.release(name);
    };
  }

  started(supervisor: AgentSupervisor): void {
    for (const { name, found } of this.#searches) if (name === supervisor.ref.name) found(supervisor);
    this.nameServer.reporter.emit('start', { agent: supervisor.ref.name });
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  async freeName({ ref, hostsActors }: AgentSupervisor): Promise<void> {
    if (hostsActors) return;
    this.#byName.delete(ref.name);
    await this.nameServer.cluster?.names.release(ref.name);
  }

  forget({ ref }: AgentSupervisor, exit: ExitEvent): void {
    this.#byId.delete(ref.id!);
    this.#exits.set(ref.id!, exit);
    if (this.#exits.size > REMEMBERED_EXITS) this.#exits.delete(this.#exits.keys().next().value!);
  }

  /** For the shutdown: admits no more agents, and ends the waits for names that will now not come. */
  close(): void {
    this.closed = true;
    for (const { found } of this.#searches) found(undefined);
  }

  /** How the agent ends, or ended; nothing if that is long ago. */
  exitOf({ server, id }: AgentRef): Promise<ExitEvent> | undefined {
    const registry = this.#registryOf(server);
    if (!registry) return undefined;
    const exit = registry.#exits.get(id!);
    return exit ? Promise.resolve(exit) : registry.#byId.get(id!)?.exited;
  }

  /** The lookups as one agent, or without `caller` the host, sees them. */
  lookup(caller?: AgentSupervisor): AgentLookup {
    const local = this.localLookup(caller);
    return this.nameServer.cluster?.lookup(local) ?? local;
  }

  /** Like `lookup`, without the rest of the cluster. */
  localLookup(caller?: AgentSupervisor): AgentLookup {
    const end = async (ref: AgentRef, how: (supervisor: AgentSupervisor) => Promise<unknown>): Promise<void> => {
      const registry = this.#registryOf(ref.server);
      const supervisor = registry && registry.#byId.get(ref.id!);
      if (!supervisor) return;
      const exited = how(supervisor);
      // An agent that ends itself or an ancestor must not wait, since that end waits for its turn.
      if (!caller?.isUnder(supervisor)) await exited;
    };
    return {
      agents: async () => [...this.#byName].filter(([, { started }]) => started).map(([name]) => name),
      find: async (name, timeout) => (await this.#find(name, timeout, caller)).ref,
      addr: async (name, alias) => this.#addr(name, alias),
      shutdown: (ref, timeout) => end(ref, (supervisor) => supervisor.shutdown(timeout)),
      kill: (ref) => end(ref, (supervisor) => supervisor.kill()),
      exited: async (ref) => {
        const exit = await this.exitOf(ref);
        if (exit) return packThrown(exit);
        throw new AgentError('NOT_FOUND', `Agent ${quote(ref.name)} has ended, too long ago to say how`);
      },
    };
  }

  #checkRoom(what: string): void {
    const { maxAgents } = this.nameServer;
    if (this.#byName.size < maxAgents) return;
    if (maxAgents === 0)
      throw new AgentError('FORBIDDEN', `${what}: connectNameServer hosts no agents; use runNameServer`);
    throw new AgentError('LIMIT', `${what}: there are ${maxAgents} agents, which is maxAgents; raise it or end some`);
  }

  #checkFree(name: string, what: string): void {
    if (!this.#byName.has(name) && !this.#reserved.has(name)) return;
    throw new AgentError('NAME_TAKEN', `${what}: that name is in use; shut its owner down or choose another`);
  }

  #registryOf(server: string): AgentRegistry | undefined {
    return this.nameServer.nameServerWithId(server)?.registry;
  }

  async #find(name: string, timeout: number, caller: AgentSupervisor | undefined): Promise<AgentSupervisor> {
    const known = this.#byName.get(name);
    // A starting agent is given to itself and its descendants at once, since its start may be waiting for them.
    if (known && (known.started || caller?.isUnder(known))) return known;
    const { promise, resolve: found } = deferred<AgentSupervisor | undefined>();
    const search = { name, found };
    this.#searches.add(search);
    const supervisor = await within(this.closed ? 0 : timeout, promise);
    this.#searches.delete(search);
    return supervisor ?? this.#unknown('proxy', name, ` after ${timeout} ms`);
  }

  #addr(name: string, alias: string): Address {
    const { owner } = this.#byName.get(name) ?? this.#unknown('addr', name);
    const bound = owner.endpoints.filter(
      (endpoint) => endpoint.bound && endpoint.state !== 'closing' && endpoint.spec.alias !== undefined,
    );
    const endpoint = bound.find(({ spec }) => spec.alias === alias);
    if (endpoint) return endpoint.address as Address;
    const aliases = quote(bound.map(({ spec }) => spec.alias));
    throw new AgentError('NOT_FOUND', `addr: agent ${quote(name)} has not bound ${quote(alias)}, only ${aliases}`);
  }

  #unknown(call: string, name: string, when = ''): never {
    const names = quote([...this.#byName.keys()]);
    throw new AgentError('NOT_FOUND', `${call}: there is no agent ${quote(name)}${when}; the agents are ${names}`);
  }

  #checkHeapLimit({ ref, settings }: AgentSupervisor): void {
    if (settings.resourceLimits?.maxOldGenerationSizeMb === undefined) return;
    const flag = ownFlags().find(({ name }) => /^--max-(old-space|semi-space|heap)-size/.test(name));
    if (!flag) return;
    const message = `The host's ${flag.name} overrides resourceLimits; start Node without it`;
    this.nameServer.reporter.logAbout(ref.name, 'warning', message);
  }
}
