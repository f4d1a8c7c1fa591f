// Waits for the host, all agents and all gateways to be idle at the same time, for a shutdown or the test kit.
import { quote } from '../base/errors.js';
import { startInSlice } from '../base/time-slices.js';
import { type IdleReport, waitUntilIdle } from '../messaging/idle.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { now, until, within } from '../time/clock.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import type { ServerContext } from './server-context.js';

export interface Quiescence {
  /** Who was still doing what when time ran out; empty if all became idle. */
  busy: string[];
  /** The agents whose turn may be waiting for a send. They do not count as busy. */
  blocked: AgentSupervisor[];
  /** The earliest deadline anywhere. */
  next: number;
}

/** How long past the deadline the test kit waits for a thread to say what it is doing. */
const ANSWER_MS = 250;

async function idleReportOf(supervisor: AgentSupervisor, exact: boolean, ms: number): Promise<IdleReport> {
  const { thread, owner } = supervisor;
  if (supervisor.state === 'waiting' && supervisor.children.size === 0)
    return { busy: undefined, progress: -supervisor.restarts, next: undefined };
  const timeout = exact ? ms + ANSWER_MS : ms;
  const answer = thread && within(timeout, thread.control.remote.waitUntilIdle(exact, ms)).catch(() => undefined);
  const report = (await answer) ?? { busy: 'code that does not yield', progress: NaN, next: undefined };
  // An agent that is starting or ending is busy, unless it waits in a hook or for a child to end.
  const waits = owner.status.oldestTurn !== 0 || [...supervisor.children].some(({ state }) => state === 'ending');
  const changing = supervisor.state !== 'running' && (!exact || !supervisor.thread || !waits);
  if (!report.busy && !changing) return report;
  return { ...report, busy: owner.handling() ?? (changing ? supervisor.state : report.busy) };
}

/**
 * Waits up to `ms`; `exact` is as for `MessagingRuntime.busyWith`. Threads answer at different moments, so a message
 * could pass unseen between two of them. It therefore takes two rounds with no progress in between.
 */
export async function waitForQuiescence(
  nameServer: ServerContext,
  host: MessagingRuntime,
  exact: boolean,
  ms: number,
): Promise<Quiescence> {
  const { registry, gateways } = nameServer;
  const deadline = now() + ms;
  for (let before = ''; ;) {
    const { supervisors } = registry;
    const left = until(deadline);
    const reports = await Promise.all([
      waitUntilIdle(host, exact, left),
      ...supervisors.map((each) => startInSlice(() => idleReportOf(each, exact, until(deadline)))),
      ...gateways.flatMap((gateway) => gateway.waitUntilIdle?.(exact, left) ?? []),
    ]);
    const agents = supervisors.map(({ ref }) => `agent ${quote(ref.name)}`);
    const names = ['the host', ...agents, ...gateways.map(() => 'a transport')];
    const busy = reports.flatMap((report, index) =>
      report.busy ? [`${names[index]} is busy with ${report.busy}`] : [],
    );
    const next = Math.min(...reports.map((report) => report.next ?? Infinity));
    const blocked = supervisors.filter((_supervisor, index) => reports[index + 1].blocked);
    const counters = reports.map(({ progress }, index) => `${supervisors[index - 1]?.ref.id}:${progress}`);
    const unchanged = counters.join() === before && registry.supervisors.length === supervisors.length;
    if (unchanged && busy.length === 0) return { busy, blocked, next };
    // Only a second round can tell idleness from progress, so the test kit gets one even when time has run out.
    if (until(deadline) === 0 && (busy.length > 0 || before !== '' || !exact)) {
      const moving = names.filter((_name, index) => !before.split(',').includes(counters[index]));
      return { busy: busy.length > 0 ? busy : [`messages keep moving among ${moving.join(', ')}`], blocked, next };
    }
    before = busy.length === 0 ? counters.join() : '';
  }
}
