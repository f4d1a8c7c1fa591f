// Log levels and records.
import { oneOf } from '../base/options.js';

const LEVELS = ['debug', 'info', 'warning', 'error'] as const;

/** How much a record matters. */
export type LogLevel = (typeof LEVELS)[number];

/** One line of an agent's log. */
export interface LogRecord {
  /** The name of the agent, or the kind of the actor, that it is from or about. */
  agent: string;
  /** The actor's key. */
  key?: string;
  /** How much it matters. */
  level: LogLevel;
  /** When it was made. */
  time: Date;
  /** The text, as it was given. */
  message: string;
}

export const logLevel = oneOf(LEVELS);

export function reaches(level: LogLevel, threshold: LogLevel): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(threshold);
}
