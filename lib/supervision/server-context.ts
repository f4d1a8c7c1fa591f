// What supervisors, pools and the cluster need of the name server that they are part of.
import type { AsyncResource } from 'node:async_hooks';
import type { GivenSettings, Settings } from '../agent/launch.js';
import type { KindInfo, KindNotice } from '../proxy/actor-kind.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { KindLocation } from '../proxy/partitions.js';
import type { Store } from '../store/store.js';
import type { StoreSettings, StoreThread } from '../store/store-thread.js';
import type { ClusterGateway } from '../wiring/gateway.js';
import type { WiringContext } from '../wiring/wiring-context.js';
import type { ActorKinds } from './actor-kinds.js';
import type { AgentRegistry } from './agent-registry.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import type { Reporter } from './reporter.js';

/** What the owner of a kind's partitions asks of the actor threads. */
export interface KindThreads {
  /** Has the actors leave whose partitions are not open, and waits up to `ms` for that. */
  release(ms: number): Promise<void>;
  /** The share has gained partitions. */
  gained(): void;
}

/** A name server's share of a kind in a cluster. */
export interface SpreadKind {
  /** Gives its keys to the members that stay, if any do, within `ms`. */
  handOver(ms: number): Promise<void>;
  close(): Promise<void>;
}

export interface SpreadKinds {
  /** The cluster's store, which any member can read. */
  readonly store: Store;
  host(info: KindInfo, threads: KindThreads): Promise<SpreadKind>;
  locate(name: string): Promise<KindLocation>;
}

/** The part of a cluster that agents' names, singleton jobs and kinds of actor go through. */
export interface ClusterNames {
  readonly kinds: SpreadKinds;
  readonly names: {
    /** `admit` throws if the agent may not start after all. */
    claim(name: string, what: string, admit: () => void): Promise<void>;
    announce(name: string): Promise<void>;
    release(name: string): Promise<void>;
  };
  /** Extends the answers about this name server's agents to those of the others. */
  lookup(local: AgentLookup): AgentLookup;
}

export interface PoolRecord {
  readonly name: string;
  /** Those that have ended too. */
  readonly members: AgentSupervisor[];
  /** How many calls wait for a free member. */
  readonly waiting: () => number;
}

export interface ServerContext extends WiringContext {
  readonly defaults: GivenSettings;
  readonly settings: Settings;
  readonly maxAgents: number;
  /** The `context` option: a flag, or a module's URL. */
  readonly context: boolean | string;
  /** The async context in which the name server was started. */
  readonly scope: AsyncResource;
  readonly reporter: Reporter;
  readonly registry: AgentRegistry;
  readonly actors: ActorKinds;
  readonly pools: Set<PoolRecord>;
  readonly store: (StoreSettings & { thread: StoreThread }) | undefined;
  readonly cluster: (ClusterGateway & ClusterNames) | undefined;
  /** The name server with that id, if it is in this process. */
  nameServerWithId(server: string): ServerContext | undefined;
  /** The name servers of this process, this one among them. */
  neighbours(): ServerContext[];
  tellHost(notice: KindNotice): void;
  /** Whether the caller is the first to want this slot of a singleton cron job. */
  claimSlot(alias: string, slot: number): Promise<boolean>;
}
