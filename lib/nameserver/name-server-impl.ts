// Builds the parts of one name server and joins them, and shuts them down in order. `NameServer` is the public class in
// front of it.
import { AsyncResource } from 'node:async_hooks';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { EventEmitter } from 'eventemitter3';
import { type GivenSettings, settingChecks, type Settings, settingsFrom } from '../agent/launch.js';
import { refuseInsideAgent } from '../agent/main-guard.js';
import { invalid } from '../base/errors.js';
import { type Check, type Checked, flag, func, integer, name } from '../base/options.js';
import { afterDeferredSteps } from '../base/time-slices.js';
import { setImmediate } from '../base/timers.js';
import { Cluster } from '../cluster/cluster.js';
import { joinCluster, type Membership } from '../cluster/membership.js';
import { BEST_EFFORT_MS } from '../cluster/name-leases.js';
import { warnOfEmptied } from '../codec/emptied.js';
import type { Revive } from '../codec/serializer.js';
import { Inspectors } from '../inspector/inspectors.js';
import type { InternalAddress } from '../messaging/address.js';
import { waitUntilIdle } from '../messaging/idle.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { natsOptions } from '../nats/options.js';
import type { KindNotice } from '../proxy/actor-kind.js';
import { serviceNameAt } from '../proxy/call-kinds.js';
import { application } from '../shipping/application.js';
import { storeOption, StoreThread } from '../store/store-thread.js';
import { ActorKinds } from '../supervision/actor-kinds.js';
import { AgentRegistry } from '../supervision/agent-registry.js';
import type { NameServerEvents } from '../supervision/events.js';
import { Reporter } from '../supervision/reporter.js';
import type { PoolRecord, ServerContext } from '../supervision/server-context.js';
import { shutDownAgents, type ShutdownResult } from '../supervision/shutdown.js';
import { now, realClock, until, within } from '../time/clock.js';
import { Deadlines } from '../time/deadlines.js';
import { VirtualClock } from '../time/virtual-clock.js';
import { loadTracer, type Tracer } from '../turns/tracer.js';
import { AddressTable } from '../wiring/address-table.js';
import { BufferTrimmer } from '../wiring/buffer-trimmer.js';
import type { Gateway } from '../wiring/gateway.js';
import type { LinkSide } from '../wiring/link-side.js';
import { ZeroMqGateway } from '../zeromq/gateway.js';
import { HostImpl } from './host-impl.js';

const context: Check<boolean | string> = (value, what) => {
  if (typeof value === 'boolean') return value;
  const location = value instanceof URL ? value.href : name(value, `${what}, if not true or false,`);
  return location.startsWith('file:') ? location : pathToFileURL(resolve(application().folder, location)).href;
};

export const serverChecks = {
  ...settingChecks,
  log: func,
  maxAgents: integer(1),
  actorThreads: integer(1, 1024),
  store: storeOption,
  context,
  signals: flag,
  nats: natsOptions,
  namespace: name,
  remoteControl: flag,
};

export interface ServerParts {
  id: string;
  membership: Membership | undefined;
  store: ServerContext['store'];
  options: Checked<typeof serverChecks>;
  tracer: Tracer | undefined;
  clock: SharedArrayBuffer | undefined;
}

/** Does what has to be awaited before a name server can be made. */
export async function prepareServer(
  call: string,
  options: ServerParts['options'],
  clock?: SharedArrayBuffer,
): Promise<ServerParts> {
  refuseInsideAgent(call);
  const { nats, namespace, remoteControl } = options;
  if (!nats && (namespace !== undefined || remoteControl)) {
    throw invalid(`${call}: namespace and remoteControl are for a cluster, and need the nats option`);
  }
  if (!nats && options.store?.shared) throw invalid(`${call}: store: 'nats' needs the nats option`);
  const [id, tracer] = [crypto.randomUUID(), await loadTracer(options.context ?? false)];
  const own = options.store && !options.store.shared ? await StoreThread.open(options.store) : undefined;
  try {
    const membership = nats && (await joinCluster(call, id, nats, namespace, options.store?.shared));
    const store = options.store && { ...options.store, thread: own ?? StoreThread.serving(membership!.store!) };
    return { id, options, clock, tracer, store, membership };
  } catch (error) {
    await own?.close();
    throw error;
  }
}

const DEFAULT_MAX_AGENTS = 1000;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** The name servers of this process, by id, so that their agents can reach each other. */
const liveNameServers = new Map<string, NameServerImpl>();

export class NameServerImpl implements ServerContext {
  readonly id: string;
  readonly defaults: GivenSettings;
  readonly settings: Settings;
  readonly maxAgents: number;
  readonly context: boolean | string;
  readonly tracer: Tracer | undefined;
  readonly scope = new AsyncResource('threadtroupe');
  readonly clock: SharedArrayBuffer | undefined;
  readonly deadlines: Deadlines;
  readonly reporter: Reporter;
  readonly registry: AgentRegistry = new AgentRegistry(this);
  readonly actors: ActorKinds;
  readonly pools = new Set<PoolRecord>();
  readonly inspectors: Inspectors = new Inspectors(this);
  readonly store: ServerContext['store'];
  readonly addresses: AddressTable;
  readonly trimmer = new BufferTrimmer();
  readonly lingering = new Map<LinkSide, () => void>();
  dropped = 0;
  readonly revive: Revive = (ref) => this.host.revive(ref);
  readonly host: HostImpl;
  readonly gateways: Gateway[] = [new ZeroMqGateway()];
  readonly cluster: Cluster | undefined;
  /** The last slot taken of each singleton job, outside a cluster. */
  readonly #slots = new Map<string, number>();
  readonly #stopWarnings: () => void;
  #shutdown: Promise<ShutdownResult> | undefined;

  constructor(emitter: EventEmitter<NameServerEvents>, { id, options, tracer, clock, membership, store }: ServerParts) {
    const { log, maxAgents = DEFAULT_MAX_AGENTS, context = false, signals, store: _, ...rest } = options;
    const { nats, namespace, remoteControl = false, actorThreads = availableParallelism(), ...defaults } = rest;
    this.id = id;
    this.addresses = new AddressTable(id);
    this.defaults = { ...defaults, remoteMessageBytes: membership?.nats.server.maxPayload };
    this.settings = settingsFrom(this.defaults);
    this.maxAgents = maxAgents;
    this.context = context;
    this.tracer = tracer;
    this.clock = clock;
    this.deadlines = new Deadlines(clock ? new VirtualClock(clock) : realClock);
    this.reporter = new Reporter(emitter, this.deadlines.clock, this.settings.logLevel, log);
    this.cluster = membership && new Cluster(this, membership, remoteControl);
    if (this.cluster) this.gateways.push(this.cluster);
    this.store = store;
    this.actors = new ActorKinds(this, actorThreads);
    this.host = new HostImpl(this);
    liveNameServers.set(this.id, this);
    this.#stopWarnings = warnOfEmptied((message) => this.reporter.logAbout('host', 'warning', message));
    if (signals) for (const signal of SIGNALS) process.on(signal, this.#onSignal);
  }

  nameServerWithId(server: string): NameServerImpl | undefined {
    return server === this.id ? this : liveNameServers.get(server);
  }

  neighbours(): NameServerImpl[] {
    return [...liveNameServers.values()];
  }

  tellHost(notice: KindNotice): void {
    this.host.directory.router.onNotice(notice);
  }

  nameServerAt({ server = this.id, kind, addr }: InternalAddress): ServerContext | undefined {
    const [home, key] = [this.nameServerWithId(server), this.cluster?.key];
    const service = kind === 'SERVE' ? serviceNameAt(addr) : undefined;
    if (service === undefined || !key || (home && home.cluster?.key !== key)) return home;
    // In a cluster, a service is wherever its name is.
    return [...liveNameServers.values()].find(({ cluster, registry }) => cluster?.key === key && registry.has(service));
  }

  async claimSlot(alias: string, slot: number): Promise<boolean> {
    if (this.cluster) return this.cluster.claimSlot(alias, slot);
    if (slot <= (this.#slots.get(alias) ?? -Infinity)) return false;
    this.#slots.set(alias, slot);
    return true;
  }

  /** A second call has the first one's result, but its own timeout still holds. */
  shutdown(timeout: number): Promise<ShutdownResult> {
    if (this.#shutdown) for (const supervisor of this.registry.supervisors) supervisor.beginShutdown(timeout);
    return (this.#shutdown ??= this.#shutDown(timeout));
  }

  async #shutDown(timeout: number): Promise<ShutdownResult> {
    const [deadline, { runtime }] = [now() + timeout, this.host];
    this.registry.close();
    this.actors.close();
    // From here on, a second signal ends the process as it would without this listener.
    for (const signal of SIGNALS) process.off(signal, this.#onSignal);
    const handsOver = this.cluster && this.actors.infos.length > 0;
    if (handsOver) await this.actors.handOver(timeout / 2);
    const result = await shutDownAgents(this, runtime, handsOver ? Math.ceil(until(deadline)) : timeout);
    // Lets the host handle what the agents sent last, as from `onStop`, unless a handler has held up the shutdown
    // already.
    const left = runtime.busyWith(false) === 'a turn' && until(deadline) < timeout / 2 ? 0 : until(deadline) / 2;
    await within(left, waitUntilIdle(runtime, false, left));
    this.host.end();
    const storeClosed = this.store?.thread.close();
    // While NATS is down, requests to its store wait for longer than a shutdown may.
    await (this.store?.shared ? within(BEST_EFFORT_MS, storeClosed!) : storeClosed);
    await this.actors.end();
    await Promise.all(this.gateways.map((gateway) => gateway.close(until(deadline))));
    for (const expire of this.lingering.values()) expire();
    // Last, so that a slow shutdown can be watched.
    await this.inspectors.close();
    liveNameServers.delete(this.id);
    this.#stopWarnings();
    this.deadlines.clear();
    this.trimmer.stop();
    // Dead letters are reported a moment after they are found.
    await new Promise(setImmediate);
    await afterDeferredSteps();
    return result;
  }

  readonly #onSignal = (): void => void this.shutdown(SHUTDOWN_TIMEOUT_MS);
}
