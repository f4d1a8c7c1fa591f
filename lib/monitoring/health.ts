// Finds the problems that `ns.health()` lists. All come from shared memory and the name server's own records, so no
// agent has to answer.
import { quote } from '../base/errors.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { now } from '../time/clock.js';
import type { MonitoredServer } from './monitored-server.js';
import { busyFor, stateOf } from './stats.js';

/** What `health()` returns. */
export interface Health {
  /** Whether there is no problem. */
  ok: boolean;
  /** A sentence for each. None has the content of a message. */
  problems: string[];
}

export interface Problem {
  text: string;
  supervisor?: AgentSupervisor;
}

/** A process that is given no work because it is unhealthy makes no commit, so a failure must also lapse by itself. */
const STORE_FAILURE_MS = 30_000;

export function isStuck(supervisor: AgentSupervisor): boolean {
  return busyFor(supervisor) > supervisor.settings.stuckAfter;
}

/** Why the store's latest request failed, unless a commit has succeeded since. */
export function storeFailure({ actors }: MonitoredServer): string | undefined {
  const statuses = actors.threads.supervisors.map(({ owner }) => owner.status);
  const since = Math.max(0, now() - STORE_FAILURE_MS, ...statuses.map(({ storeCommittedAt }) => storeCommittedAt));
  return statuses.find(({ storeFailedAt }) => storeFailedAt > since)?.storeFailure;
}

function problemOf(supervisor: AgentSupervisor): string | undefined {
  const { hostsActors, ref, owner } = supervisor;
  const title = (): string => (hostsActors ? `The ${ref.name}` : `Agent ${quote(ref.name)}`);
  if (stateOf(supervisor) === 'restarting') return `${title()} is restarting after a crash`;
  if (!isStuck(supervisor)) return undefined;
  const doing = owner.handling('names') ?? 'a turn';
  return `${title()} has been stuck in ${doing} for ${(busyFor(supervisor) / 1000).toFixed(1)} s`;
}

export function problemsOf(server: MonitoredServer): Problem[] {
  const problems: Problem[] = [];
  const failure = storeFailure(server);
  if (server.registry.closed) problems.push({ text: 'The name server is shutting down, or has shut down' });
  else if (server.cluster?.status.connected === false) problems.push({ text: 'The connection to NATS is lost' });
  if (failure !== undefined) problems.push({ text: `The store is failing: ${failure}` });
  for (const supervisor of server.registry.supervisors) {
    const text = problemOf(supervisor);
    if (text) problems.push({ text, supervisor });
  }
  return problems;
}

export function healthOf(server: MonitoredServer): Health {
  const problems = problemsOf(server).map(({ text }) => text);
  return { ok: problems.length === 0, problems };
}
