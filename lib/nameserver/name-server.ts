// The public name server, and the functions that start one.
import { inspect } from 'node:util';
import { EventEmitter } from 'eventemitter3';
import type { Actor } from '../actor/actor.js';
import { type ActorOptions, prepareKind } from '../actor/options.js';
import type { Agent, AgentDirectory } from '../agent/agent.js';
import { prepareLaunch } from '../agent/launch.js';
import type { AgentOptions, WithAttributes } from '../agent/options.js';
import type { AgentProxy, ServiceClient } from '../agent/proxy-types.js';
import { invalid } from '../base/errors.js';
import { optionsOf } from '../base/options.js';
import type { InspectOptions, Inspector } from '../inspector/types.js';
import type { ImportResult } from '../jetstream/import.js';
import type { Address } from '../messaging/address.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { type Health, healthOf } from '../monitoring/health.js';
import { metricsOf } from '../monitoring/metrics.js';
import { type Stats, statsOf } from '../monitoring/stats.js';
import { topologyOf } from '../monitoring/topology.js';
import { startPool } from '../pool/pool.js';
import type { Pool, PoolOptions } from '../pool/types.js';
import { actorsOf } from '../proxy/actor-ref.js';
import type { Actors } from '../proxy/actor-types.js';
import type { NameServerEvents } from '../supervision/events.js';
import { shutDownAgents, type ShutdownResult } from '../supervision/shutdown.js';
import { timeoutOption, type TimeoutOptions } from '../time/duration.js';
import { importStore } from './import-store.js';
import { NameServerImpl, prepareServer, serverChecks, type ServerParts } from './name-server-impl.js';
import type { ConnectOptions, Host, NameServerOptions } from './types.js';

/** Starts agents, knows them by name, introduces them to each other and supervises them. See `runNameServer`. */
export class NameServer extends EventEmitter<NameServerEvents> implements AgentDirectory, AsyncDisposable {
  /** The calling thread as an endpoint. */
  readonly host: Host;
  readonly #impl: NameServerImpl;

  /** @internal */
  constructor(parts: ServerParts) {
    super();
    this.#impl = new NameServerImpl(this, parts);
    this.host = this.#impl.host.api;
  }

  /** @internal */
  static implOf(server: NameServer): NameServerImpl {
    return server.#impl;
  }

  /** Starts an agent in a thread of its own, and resolves to its proxy once `onInit` and `beforeLoop` are done. */
  runAgent<A extends Agent = Agent, Attributes extends object = object>(
    name?: string,
    options?: AgentOptions<A, Attributes>,
  ): Promise<AgentProxy<WithAttributes<A, Attributes>>>;
  /** The same, under a generated name. */
  runAgent<A extends Agent = Agent, Attributes extends object = object>(
    options: AgentOptions<A, Attributes>,
  ): Promise<AgentProxy<WithAttributes<A, Attributes>>>;
  async runAgent(name?: unknown, options?: unknown): Promise<unknown> {
    const { ref, exited } = await this.#impl.registry.start(prepareLaunch(name, options));
    return this.#impl.host.directory.proxyOf(ref, exited);
  }

  /** Starts `size` agents, named `name-1` and so on, and resolves to one proxy that spreads calls over them. */
  runPool<A extends Agent = Agent, Attributes extends object = object>(
    name: string,
    options: PoolOptions<A, Attributes>,
  ): Promise<Pool<WithAttributes<A, Attributes>>> {
    return startPool(this.#impl, this.#impl.host.caller, name, options) as Promise<Pool<WithAttributes<A, Attributes>>>;
  }

  /** Makes a kind of actor available. Its actors share the `actorThreads`, and each is made when it is first called. */
  async runActors<A extends Actor>(kind: string, options: ActorOptions<A>): Promise<Actors<A>> {
    await this.#impl.actors.run(prepareKind(kind, options));
    return actorsOf(this.#impl.host.directory.routeTo(kind)) as Actors<A>;
  }

  /** The actors of that kind. Waits up to `timeout` (3 s) for it to be run. */
  actors<A = Record<string, (...args: unknown[]) => unknown>>(
    kind: string,
    options?: TimeoutOptions,
  ): Promise<Actors<A>> {
    return this.#impl.host.directory.actors(kind, options) as Promise<Actors<A>>;
  }

  /** The names of the agents that have started and not ended. */
  agents(): Promise<string[]> {
    return this.#impl.registry.lookup().agents();
  }

  /** A proxy to the agent of that name. Waits up to `timeout` (3 s) for it to appear. */
  proxy<A = Agent>(name: string, options?: TimeoutOptions): Promise<AgentProxy<A>> {
    return this.#impl.host.directory.proxy(name, options) as Promise<AgentProxy<A>>;
  }

  /** The address that the agent bound under `alias`. */
  addr<Message = unknown, Reply = unknown>(name: string, alias: string): Promise<Address<Message, Reply>> {
    return this.#impl.host.directory.addr(name, alias) as Promise<Address<Message, Reply>>;
  }

  /** A client for the methods that the agent of that name exports. Each call may take `timeout` (30 s). */
  service<S = Record<string, (...args: unknown[]) => unknown>>(
    name: string,
    options?: TimeoutOptions,
  ): ServiceClient<S> {
    return this.#impl.host.directory.service(name, options) as ServiceClient<S>;
  }

  /** Writes a consistent copy of the store's file, while work goes on. To restore it, give the copy as `store.path`. */
  async backup(path: string): Promise<void> {
    const { store } = this.#impl;
    if (!store) throw invalid("backup needs the store option, as in runNameServer({ store: { path: 'actors.db' } })");
    if (store.shared)
      throw invalid("backup copies a file; with store: 'nats', back up the stream with the tools of NATS");
    await store.thread.backup(path);
  }

  /** Copies the actors of a store's file into the cluster's store. Call it before any process runs their kinds. */
  importStore(path: string): Promise<ImportResult> {
    return importStore(this.#impl, path);
  }

  /** Figures for each agent and connection. No agent is asked, so it answers while one is stuck. */
  stats(): Stats {
    return statsOf(this.#impl, this.#impl.host.owner);
  }

  /** The figures as Prometheus text. No agent is asked. */
  metrics(): string {
    return metricsOf(this.#impl);
  }

  /** Whether an agent is restarting or stuck, NATS is lost or the store is failing. No agent is asked. */
  health(): Health {
    return healthOf(this.#impl);
  }

  /** Serves a read-only page that shows the running system, until it is closed or the name server shuts down. */
  inspect(options?: InspectOptions): Promise<Inspector> {
    return this.#impl.inspectors.open(options);
  }

  /** Who is connected to whom, as a Mermaid flowchart. */
  topology(): string {
    return topologyOf(this.#impl.registry.agents, this.#impl.host.owner);
  }

  /** Ends all agents as `shutdown` does, and keeps the name server and its actors. */
  async shutdownAgents(options?: TimeoutOptions): Promise<ShutdownResult> {
    const { timeout = SHUTDOWN_TIMEOUT_MS } = timeoutOption(options, 'shutdownAgents');
    return shutDownAgents(this.#impl, this.#impl.host.runtime, timeout);
  }

  /**
   * Stops timers, lets what has been sent be handled for up to half of `timeout` (10 s), runs `onStop` and ends the
   * threads. At `timeout`, what is left is killed.
   */
  async shutdown(options?: TimeoutOptions): Promise<ShutdownResult> {
    const { timeout = SHUTDOWN_TIMEOUT_MS } = timeoutOption(options, 'shutdown');
    return this.#impl.shutdown(timeout);
  }

  /** @internal Without this, chai prints a name server by calling its `inspect`. */
  [inspect.custom](): string {
    return '[NameServer]';
  }

  /** Shuts down, at the end of an `await using` block. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }
}

const serverOptions = optionsOf(serverChecks);

/** Starts a name server in the calling thread. Several can live side by side. */
export async function runNameServer(options?: NameServerOptions): Promise<NameServer> {
  return new NameServer(await prepareServer('runNameServer', serverOptions(options, 'runNameServer')));
}

const { nats, namespace, log, logLevel, context, signals, serializer, linger, limits } = serverChecks;
const connectOptions = optionsOf({ nats, namespace, log, logLevel, context, signals, serializer, linger, limits });

/** Attaches to a cluster without hosting agents. Its `shutdown` detaches, and leaves the cluster running. */
export async function connectNameServer(options: ConnectOptions): Promise<NameServer> {
  const checked = connectOptions(options, 'connectNameServer');
  if (!checked.nats)
    throw invalid("connectNameServer needs the nats option: { nats: { servers: 'nats://host:4222' } }");
  return new NameServer(await prepareServer('connectNameServer', { ...checked, maxAgents: 0 }));
}
