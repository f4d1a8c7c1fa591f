// What the page shows of the one agent that is selected: its endpoints and its timers.
import { ignore } from '../base/promises.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import type { TimerInfo } from '../schedule/types.js';
import type { AgentThread } from '../supervision/agent-thread.js';
import { now } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import { idOf, sum } from './readings.js';
import type { AgentDetail, EndpointDetail } from './snapshot.js';

const MOST_ENDPOINTS = 100;
const MOST_TIMERS = 50;

interface TimerQuestion {
  open: boolean;
  answer?: { total: number; next: TimerInfo[] };
  answeredAt: number;
}

function endpointDetail({ spec, bound, sides }: EndpointRecord): EndpointDetail {
  return {
    pattern: spec.kind,
    alias: spec.alias,
    bound,
    transport: spec.transport,
    peers: sum([...sides], ({ other }) => Number(!!other.endpoint)),
    incoming: sum([...sides], ({ ring }) => ring?.waiting),
    outgoing: sum([...sides], ({ other }) => other.ring?.waiting),
  };
}

export class Details {
  readonly #questions = new WeakMap<AgentThread, TimerQuestion>();

  constructor(private readonly nameServer: MonitoredServer) {}

  /** Nothing for a row that is no agent. */
  of(id: string): AgentDetail | undefined {
    const supervisor = this.nameServer.registry.agents.find((each) => idOf(each) === id);
    if (!supervisor) return undefined;
    const { owner, thread, state } = supervisor;
    const endpoints = owner.endpoints.filter(({ spec }) => spec.kind !== 'CALL' && spec.kind !== 'SERVE');
    return {
      endpoints: endpoints.slice(0, MOST_ENDPOINTS).map(endpointDetail),
      endpointCount: endpoints.length,
      timers: thread && state === 'running' ? this.#timersOf(thread) : undefined,
    };
  }

  /** Only its thread knows them, and that may be stuck. So this gives its last answer, with one question open at most. */
  #timersOf(thread: AgentThread): AgentDetail['timers'] {
    const question = this.#questions.get(thread) ?? { open: false, answeredAt: 0 };
    this.#questions.set(thread, question);
    if (!question.open) this.#ask(thread, question).catch(ignore);
    if (!question.answer) return undefined;
    // The agents' clock may be a virtual one.
    const wall = this.nameServer.deadlines.clock.wall();
    const next = question.answer.next.map(({ id, kind, next }) => ({ id, kind, time: +next, wait: +next - wall }));
    return { total: question.answer.total, next, age: Math.round(now() - question.answeredAt) };
  }

  async #ask(thread: AgentThread, question: TimerQuestion): Promise<void> {
    question.open = true;
    question.answer = await thread.control.remote.nextTimers(MOST_TIMERS);
    question.answeredAt = now();
    question.open = false;
  }
}
