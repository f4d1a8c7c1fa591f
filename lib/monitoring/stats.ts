// The figures of `ns.stats()`. All come from shared memory and the name server's own counts, so no agent has to answer.
import type { TurnTime } from '../link/turn-times.js';
import type { Kind } from '../messaging/kinds.js';
import type { ActorStats } from '../proxy/kind-counters.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import type { ServerContext } from '../supervision/server-context.js';
import { now } from '../time/clock.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { OwnerRecord } from '../wiring/owner-record.js';

/** One agent's figures, since its first start. */
export interface AgentStats {
  /** Its name. */
  name: string;
  /** `'restarting'` from a crash until its new thread takes turns. */
  state: 'starting' | 'running' | 'restarting' | 'stopped' | 'ending';
  /** Handlers, calls, timer runs and hooks begun. */
  turns: number;
  /** Messages, calls and timer runs that wait for a turn. */
  queueDepth: number;
  /** Its `agentError` events. */
  errors: number;
  /** Attempts to start it again. */
  restarts: number;
  /** Its `deadLetter` events. */
  deadLetters: number;
  /** The share of its present thread's life that the event loop was busy, from 0 to 1. */
  eventLoopUtilization: number;
  /** The bytes in use in its thread's heap, sampled as turns end. 0 while it has no thread. */
  heapUsed: number;
  /** How long its turns took. `max` counts a turn in progress too. */
  turnTime: TurnTime;
}

/** One direction of one connection. */
export interface ConnectionStats {
  /** The sender's name. */
  from: string;
  /** The receiver's name; absent while a connected pusher has no puller. */
  to: string | undefined;
  /** The kind of the sender's endpoint. */
  kind: Kind;
  /** The alias of the sender's endpoint. */
  alias: string | undefined;
  /** Messages accepted: the sum of the next three. */
  sent: number;
  /** Those that have left the connection. */
  received: number;
  /** Those that are in it. */
  waiting: number;
  /** Those that `overflow` dropped. */
  dropped: number;
}

/** What `stats()` returns. */
export interface Stats {
  /** The present agents. */
  agents: AgentStats[];
  /** The kinds of actor. */
  actors: ActorStats[];
  /** The present connections of the host and the agents. Proxy and service calls are left out. */
  connections: ConnectionStats[];
  /** All dead letters so far, of agents that have ended too. */
  deadLetters: number;
  /** All that `overflow` has dropped so far, on connections that have ended too. */
  dropped: number;
}

export function stateOf({ state, started, owner, thread }: AgentSupervisor): AgentStats['state'] {
  if (state === 'waiting' || (state === 'starting' && started)) return 'restarting';
  return owner.stopped && thread && state === 'running' ? 'stopped' : state;
}

/** The age of its oldest turn in progress, in milliseconds; 0 for none. */
export function busyFor({ thread, owner }: AgentSupervisor): number {
  const began = thread ? owner.status.oldestTurn : 0;
  return began === 0 ? 0 : Math.max(0, now() - began);
}

export function agentStats(supervisor: AgentSupervisor): AgentStats {
  const { ref, owner, thread, errors, restarts } = supervisor;
  const waiting = [...owner.sides.values()].reduce((sum, { ring }) => sum + (ring?.waiting ?? 0), 0);
  const turnTime = owner.status.turnTimes.summary();
  return {
    name: ref.name,
    state: stateOf(supervisor),
    turns: supervisor.pastTurns + owner.status.turns,
    queueDepth: waiting + (thread ? owner.status.jobs : 0),
    errors,
    restarts,
    deadLetters: owner.deadLetters,
    eventLoopUtilization: thread?.utilization || 0,
    heapUsed: thread ? owner.status.heapUsed : 0,
    turnTime: { ...turnTime, max: Math.max(turnTime.max, busyFor(supervisor)) },
  };
}

/** The link sides that send users' messages: the owners' own, and those of the gateways that send to them. */
export function sendingSides(owners: OwnerRecord[]): LinkSide[] {
  const own = owners.flatMap((owner) => [...owner.sides.values()]);
  const sides = own.flatMap((side) =>
    side.endpoint!.spec.transport !== 'inproc' && side.other.endpoint ? [side, side.other] : side,
  );
  return sides.filter(
    ({ endpoint, other }) => other.ring && endpoint!.spec.kind !== 'CALL' && endpoint!.spec.kind !== 'SERVE',
  );
}

function connectionStats({ name, endpoint, other }: LinkSide): ConnectionStats {
  const { kind, alias } = endpoint!.spec;
  const to = endpoint!.entry.awaitingPuller.has(other) ? undefined : other.name;
  return { from: name, to, kind: kind as Kind, alias, ...other.ring!.counts() };
}

export function statsOf({ registry, reporter, dropped, actors }: ServerContext, host: OwnerRecord): Stats {
  const supervisors = registry.agents;
  const connections = sendingSides([host, ...supervisors.map(({ owner }) => owner)]).map(connectionStats);
  const stats = {
    agents: supervisors.map(agentStats),
    actors: actors.stats(),
    connections,
    deadLetters: reporter.deadLetters,
    dropped: connections.reduce((sum, connection) => sum + connection.dropped, dropped),
  };
  // A program without actors that compares or prints its statistics sees the same as before there were any.
  return Object.defineProperty(stats, 'actors', { enumerable: stats.actors.length > 0 });
}
