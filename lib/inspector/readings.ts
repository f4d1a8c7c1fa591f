// Reads the present figures of each agent, pool, kind and actor thread, from shared memory.
import { TurnTimes } from '../link/turn-times.js';
import { isStuck } from '../monitoring/health.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import { agentStats, busyFor } from '../monitoring/stats.js';
import type { ActorStats } from '../proxy/kind-counters.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import type { PoolRecord } from '../supervision/server-context.js';
import { ACTOR_THREADS, type Row } from './snapshot.js';

/** A row, with running totals in place of what takes two readings to know. */
export interface Reading extends Omit<Row, 'rate' | 'trend' | 'turnTime'> {
  turns: number;
  times?: TurnTimes;
}

/** A younger turn is likely to be over before anyone reads its name. */
const NAMED_AFTER_MS = 50;

export const idOf = ({ ref }: AgentSupervisor): string => `agent:${ref.id}`;
const poolId = ({ name }: PoolRecord): string => `pool:${name}`;

export function sum<T>(list: T[], value: (each: T) => number | undefined): number {
  return list.reduce((total, each) => total + (value(each) ?? 0), 0);
}

export function inTrouble({ state }: Pick<Row, 'state'>): boolean {
  return state === 'stuck' || state === 'restarting';
}

function readThread(supervisor: AgentSupervisor, pool: string | undefined): Reading {
  const { name, state, turns, queueDepth, heapUsed, restarts, errors } = agentStats(supervisor);
  const { hostsActors, parent, owner } = supervisor;
  const age = Math.round(busyFor(supervisor));
  return {
    id: idOf(supervisor),
    name,
    type: hostsActors ? 'thread' : 'agent',
    state: state !== 'restarting' && isStuck(supervisor) ? 'stuck' : state,
    group: hostsActors ? ACTOR_THREADS : pool,
    parent: parent && idOf(parent),
    turns,
    times: owner.status.turnTimes.copy(),
    queue: queueDepth,
    heap: heapUsed,
    restarts,
    errors,
    busyFor: age,
    doing: age >= NAMED_AFTER_MS ? (owner.handling('keys') ?? 'a turn') : undefined,
  };
}

function readPool(pool: PoolRecord): Reading {
  // Members that have ended count too, so that the totals never fall.
  const members = pool.members.map((member) => readThread(member, undefined));
  return {
    id: poolId(pool),
    name: pool.name,
    type: 'pool',
    state:
      members.find(inTrouble)?.state ?? members.find(({ state }) => state === 'running')?.state ?? members[0].state,
    turns: sum(members, ({ turns }) => turns),
    times: members.reduce((all, { times }) => all.add(times!), new TurnTimes()),
    queue: pool.waiting() + sum(members, ({ queue }) => queue),
    heap: sum(members, ({ heap }) => heap),
    restarts: sum(members, ({ restarts }) => restarts),
    errors: sum(members, ({ errors }) => errors),
    size: pool.members.filter(({ gone }) => !gone).length,
  };
}

function readKind({ kind, active, queued, turns, errors }: ActorStats): Reading {
  return { id: `kind:${kind}`, name: kind, type: 'kind', state: 'running', turns, queue: queued, errors, size: active };
}

export function readAll({ registry, pools, actors }: MonitoredServer): Reading[] {
  const poolOf = new Map([...pools].flatMap((pool) => pool.members.map((member) => [member, poolId(pool)] as const)));
  const threads = registry.supervisors.map((supervisor) => readThread(supervisor, poolOf.get(supervisor)));
  return [...Array.from(pools, readPool), ...actors.stats().map(readKind), ...threads];
}
