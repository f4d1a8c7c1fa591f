// The events that a name server emits.
import type { LogRecord } from '../agent/log-record.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { ExitEvent } from '../proxy/exit-event.js';

/** An agent has started. */
export interface StartEvent {
  /** Its name. */
  agent: string;
}

/** A crashed agent is being started again. */
export interface RestartEvent {
  /** Its name. */
  agent: string;
  /** Counts from 1 within the `within` of its `restart` option. */
  attempt: number;
  /** Why it crashed, or why the last attempt failed. */
  error: unknown;
  /** For an actor thread: how many actors it had in memory. */
  actors?: number;
}

/** A handler, timer action or hook threw, and the agent carries on. */
export interface AgentErrorEvent {
  /** Its name, the actor's kind, or `'host'`. */
  agent: string;
  /** The actor's key. */
  key?: string;
  /** What threw. */
  source: string;
  /** What was thrown. */
  error: unknown;
}

/** A message was sent and will never be handled to its end. */
export interface DeadLetterEvent {
  /** Who should have handled it, for an actor its kind; its sender if no receiver ever came. */
  agent: string;
  /** Its content; `undefined` if it was sent with `transfer`. */
  message: unknown;
  /** Why. */
  reason: DeadLetterReason;
}

/** The events of a name server. */
export interface NameServerEvents {
  /** An agent has started. */
  start: (event: StartEvent) => void;
  /** An agent has ended for good. */
  exit: (event: ExitEvent) => void;
  /** A crashed agent is being started again. */
  restart: (event: RestartEvent) => void;
  /** A handler, action or hook threw. Logged if nobody listens. */
  agentError: (event: AgentErrorEvent) => void;
  /** A message will never be handled. Logged if nobody listens. */
  deadLetter: (event: DeadLetterEvent) => void;
  /** A record was logged. */
  log: (record: LogRecord) => void;
}
