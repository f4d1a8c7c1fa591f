import type { Kind } from '../messaging/kinds.js';
import type { Member } from '../supervision/agent-supervisor.js';
import type { Office } from '../supervision/server-context.js';
import type { End } from '../wiring/link-side.js';
import type { Party } from '../wiring/owner-record.js';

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
  /** The present connections of the host and the agents. Proxy and service calls are left out. */
  connections: ConnectionStats[];
  /** All dead letters so far, of agents that have ended too. */
  deadLetters: number;
  /** All that `overflow` has dropped so far, on connections that have ended too. */
  dropped: number;
}

function stateOf({ state, started, party, thread }: Member): AgentStats['state'] {
  if (state === 'waiting' || (state === 'starting' && started)) return 'restarting';
  return party.stopped && thread && state === 'running' ? 'stopped' : state;
}

function agentStats(member: Member): AgentStats {
  const { ref, party, thread, errors, restarts } = member;
  const waiting = [...party.ends.values()].reduce((sum, { ring }) => sum + (ring?.waiting ?? 0), 0);
  return {
    name: ref.name,
    state: stateOf(member),
    turns: member.pastTurns + party.vitals.turns,
    queueDepth: waiting + (thread ? party.vitals.jobs : 0),
    errors,
    restarts,
    deadLetters: party.deadLetters,
    eventLoopUtilization: thread?.utilization || 0,
  };
}

/** The ends from which the parties send on endpoints of the user's, and from which their sockets send to them. */
export function sendingEnds(parties: Party[]): End[] {
  const own = parties.flatMap((party) => [...party.ends.values()]);
  const ends = own.flatMap((end) => (end.post!.spec.transport !== 'inproc' && end.other.post ? [end, end.other] : end));
  return ends.filter(({ post, other }) => other.ring && post!.spec.kind !== 'CALL' && post!.spec.kind !== 'SERVE');
}

function connectionStats({ name, post, other }: End): ConnectionStats {
  const { kind, alias } = post!.spec;
  const to = post!.place.vacant.has(other) ? undefined : other.name;
  return { from: name, to, kind: kind as Kind, alias, ...other.ring!.counts() };
}

/** All from shared memory and the name server's own counts, so no agent has to answer. */
export function statsOf({ roster, reporter, dropped }: Office, host: Party): Stats {
  const { members } = roster;
  const connections = sendingEnds([host, ...members.map(({ party }) => party)]).map(connectionStats);
  return {
    agents: members.map(agentStats),
    connections,
    deadLetters: reporter.deadLetters,
    dropped: connections.reduce((sum, connection) => sum + connection.dropped, dropped),
  };
}
