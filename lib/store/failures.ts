// The errors that every store gives, and their form on the way between threads.
import { AgentError, type ErrorCode, isError, quote } from '../base/errors.js';
import type { ActorId } from './store.js';

export interface Failure {
  code: ErrorCode;
  message: string;
}

export function describeActor({ kind, key }: ActorId): string {
  return `actor ${quote(key)} of kind ${quote(kind)}`;
}

export function conflict(actor: ActorId): AgentError {
  return new AgentError('STORE_FAILED', `The record of ${describeActor(actor)} has changed since it was loaded`);
}

export function storeClosed(): AgentError {
  return new AgentError('STORE_FAILED', 'The store is closed');
}

/** Keeps an `AgentError`, and makes one of anything else, which it puts after `context`. */
export function explain(error: unknown, code: ErrorCode, context: string): AgentError {
  if (error instanceof AgentError) return error;
  return new AgentError(code, `${context}: ${isError(error) ? error.message : quote(error)}`, { cause: error });
}

export function toFailure(error: unknown): Failure {
  const { code, message } = explain(error, 'STORE_FAILED', 'The store failed');
  return { code, message };
}

export function fromFailure({ code, message }: Failure): AgentError {
  return new AgentError(code, message);
}
