// The metrics of `ns.metrics()`: the figures of `stats()` and `health()`, for Prometheus.
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { problemsOf, storeFailure } from './health.js';
import type { MonitoredServer } from './monitored-server.js';
import { type Labels, PrometheusText } from './prometheus-text.js';
import { agentStats, busyFor, statsOf, type Stats } from './stats.js';

function addThread(text: PrometheusText, prefix: string, supervisor: AgentSupervisor, labels: Labels): void {
  const stats = agentStats(supervisor);
  const add = (name: string, help: string, value: number): void => text.add(`${prefix}_${name}`, help, value, labels);
  add('running', 'Whether it takes turns.', Number(stats.state === 'running'));
  add('turns_total', 'Handlers, calls, timer runs and hooks begun.', stats.turns);
  add('queue_depth', 'Messages, calls and timer runs that wait for a turn.', stats.queueDepth);
  add('current_turn_seconds', 'The age of the oldest turn in progress, or 0.', busyFor(supervisor) / 1000);
  add('errors_total', 'Errors that no caller was given.', stats.errors);
  add('restarts_total', 'Attempts to start it again after a crash.', stats.restarts);
  add('dead_letters_total', 'Messages for it that will never be handled.', stats.deadLetters);
  add('heap_used_bytes', 'The heap in use in its thread.', stats.heapUsed);
  add('event_loop_utilization_ratio', 'The share of its life that its thread was busy.', stats.eventLoopUtilization);
  const { turnTimes } = supervisor.owner.status;
  text.addHistogram(`${prefix}_turn_duration_seconds`, 'How long its turns took.', turnTimes, labels);
}

function addStats(text: PrometheusText, { agents, actors, connections, deadLetters, dropped }: Stats): void {
  text.add('agents', 'The present agents.', agents.length);
  text.add('dead_letters_total', 'Messages that will never be handled.', deadLetters);
  text.add('dropped_messages_total', 'Messages dropped because a connection was full.', dropped);
  for (const { kind, active, queued, turns, errors } of actors) {
    text.add('actors_active', 'Actors in memory.', active, { kind });
    text.add('actors_queue_depth', 'Calls and reminders that wait for their actor.', queued, { kind });
    text.add('actors_turns_total', 'Calls and reminders begun.', turns, { kind });
    text.add('actors_errors_total', 'Errors that no caller was given.', errors, { kind });
  }
  for (const { from, to = '', kind, sent, waiting, dropped } of connections) {
    const labels = { from, to, pattern: kind };
    text.add('connection_sent_total', 'Messages accepted.', sent, labels);
    text.add('connection_queue_depth', 'Messages that wait in it.', waiting, labels);
    text.add('connection_dropped_total', 'Messages dropped because it was full.', dropped, labels);
  }
}

export function metricsOf(server: MonitoredServer): string {
  const { registry, actors, pools, store, cluster, host } = server;
  const text = new PrometheusText('threadtroupe_');
  text.add('health_problems', 'The problems that health() lists.', problemsOf(server).length);
  addStats(text, statsOf(server, host.owner));
  // An agent that is ending may have passed its name on. The later one counts.
  const agents = new Map(registry.agents.map((supervisor) => [supervisor.ref.name, supervisor]));
  for (const [agent, supervisor] of agents) addThread(text, 'agent', supervisor, { agent });
  for (const [index, supervisor] of actors.threads.supervisors.entries()) {
    addThread(text, 'actor_thread', supervisor, { thread: String(index + 1) });
  }
  for (const { name, waiting } of pools) {
    text.add('pool_queue_depth', 'Calls that wait for a free member.', waiting(), { pool: name });
  }
  if (store) text.add('store_failing', 'Whether the store is failing.', Number(storeFailure(server) !== undefined));
  if (cluster) {
    const { connected, peers } = cluster.status;
    text.add('cluster_connected', 'Whether there is a connection to NATS.', Number(connected));
    text.add('cluster_peers', 'The name servers that this one is talking to.', peers.length);
  }
  return text.toString();
}
