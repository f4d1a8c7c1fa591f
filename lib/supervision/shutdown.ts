// Ends all of a name server's agents together. First all become idle, so that none loses a peer that it still has work
// for. Then they stop, loggers and actor threads last.
import type { MessagingRuntime } from '../messaging/runtime.js';
import { now, until, within } from '../time/clock.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import { waitForQuiescence } from './quiescence.js';
import type { ServerContext } from './server-context.js';

/** How a shutdown went. */
export interface ShutdownResult {
  /** The agents that had not ended in time, and were killed. */
  forced: string[];
}

/** Of the time left to stop in, how long loggers wait for the agents that write to them. */
const WRITERS_SHARE = 0.8;
/** Of the time left once all are idle, how long agents wait for the actors' `onDeactivate`. */
const HOOKS_SHARE = 0.6;

/** Whether others may need it in their `onStop`. */
function endsLast(supervisor: AgentSupervisor): boolean {
  return supervisor.hostsActors || supervisor.collectsLogs || [...supervisor.children].some(endsLast);
}

/** Actors end too if the registry is closed. */
export async function shutDownAgents(
  nameServer: ServerContext,
  host: MessagingRuntime,
  timeout: number,
): Promise<ShutdownResult> {
  const { registry } = nameServer;
  const [deadline, drained] = [now() + timeout, now() + timeout / 2];
  const first = registry.closed ? registry.supervisors : registry.agents;
  for (const supervisor of first) supervisor.beginShutdown(timeout);
  // A handler in the host may be the one that waits for this.
  for (const { mailbox } of host.endpoints.values()) mailbox.exemptCurrentTurn();
  let { busy, blocked } = await waitForQuiescence(nameServer, host, false, timeout / 2);
  // A turn that seems blocked on a send may be working after all, and calls may wait behind it.
  while (busy.length === 0 && blocked.length > 0 && until(drained) > 0) {
    const waits = blocked.map(async ({ thread }) => thread?.control.remote.unblock(until(drained)));
    await within(until(drained), Promise.allSettled(waits));
    if (until(drained) > 0) ({ busy, blocked } = await waitForQuiescence(nameServer, host, false, until(drained)));
  }
  if (busy.length > 0 && timeout > 0) {
    const message = `The shutdown goes on after ${timeout / 2} ms, though ${busy.join('; ')}`;
    nameServer.reporter.logAbout('host', 'warning', message);
  }
  if (first.some(({ hostsActors }) => hostsActors)) {
    await nameServer.actors.runDeactivationHooks(until(deadline) * HOOKS_SHARE);
    if (busy.length === 0) await waitForQuiescence(nameServer, host, false, until(drained));
  }
  const roots = first.filter(({ parent }) => !parent);
  const descendants = registry.supervisors.filter((each) => roots.some((root) => each.isUnder(root)));
  const supervisors = new Set([...first, ...descendants]);
  const last = roots.filter(endsLast);
  const writers = roots.filter((root) => !last.includes(root));
  const written = Promise.all(writers.map((supervisor) => supervisor.shutdown(until(deadline), until(drained))));
  if (last.length > 0) await within(until(deadline) * WRITERS_SHARE, written);
  for (const supervisor of last) void supervisor.shutdown(until(deadline));
  await Promise.all([...supervisors].map(({ exited }) => exited));
  return { forced: [...supervisors].filter(({ forced }) => forced).map(({ ref }) => ref.name) };
}
