// What supervisors, pools and the cluster need of the name server that they are part of.
import type { AsyncResource } from 'node:async_hooks';
import type { GivenSettings, Settings } from '../agent/launch.js';
import type { KindNotice } from '../proxy/actor-kind.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { StoreSettings, StoreThread } from '../store/store-thread.js';
import type { ClusterGateway } from '../wiring/gateway.js';
import type { WiringContext } from '../wiring/wiring-context.js';
import type { ActorKinds } from './actor-kinds.js';
import type { AgentRegistry } from './agent-registry.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import type { Reporter } from './reporter.js';

/** The part of a cluster that agents' names and singleton jobs go through. */
export interface ClusterNames {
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
