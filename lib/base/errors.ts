// The library's two error classes, and helpers for making and showing errors.
import { inspect, types } from 'node:util';

/** Why an {@link AgentError} was raised. Codes are stable; messages are not. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'NAME_TAKEN'
  | 'NOT_FOUND'
  | 'START_FAILED'
  | 'CLOSURE'
  | 'UNSERIALIZABLE'
  | 'TOO_LARGE'
  | 'QUEUE_FULL'
  | 'TIMEOUT'
  | 'NO_RESPONDER'
  | 'CLOSED'
  | 'STOPPED'
  | 'AGENT_DIED'
  | 'DEADLOCK'
  | 'FORBIDDEN'
  | 'STORE_FAILED'
  | 'LIMIT';

/** Makes `instanceof` hold across copies of this package: a bundled application carries its own into each thread. */
export function shareIdentity(type: abstract new (...args: never[]) => object, name: string): void {
  const brand = Symbol.for(`threadtroupe.${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value !== null && brand in value;
    },
  });
}

function nameErrorType(type: abstract new (...args: never[]) => Error, name: string): void {
  Object.defineProperty(type.prototype, 'name', { value: name, writable: true, configurable: true });
  shareIdentity(type, name);
}

/** A refusal or failure of the framework itself. */
export class AgentError extends Error {
  /** What went wrong, for programs to branch on. */
  readonly code: ErrorCode;
  /** Set on the failure of a call to an actor in a cluster. `false`: its method has not run and never will. */
  declare readonly mayHaveRun?: boolean;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
nameErrorType(AgentError, 'AgentError');

/** How a request or service call fails: by `abortResponse`, or with origin `'netsvc'` for the framework's own. */
export class ServiceFailure extends Error {
  /** The service's own code, or one such as `'SERVER_APPLICATION_ERROR'`. */
  readonly code: string | number;
  /** What went wrong, in words. */
  readonly description: string;
  /** Who raised it. */
  readonly origin: string;
  /** Whatever else the service had to say. */
  readonly details: unknown;

  constructor(
    code: string | number,
    description: string,
    origin = '',
    details: unknown = '',
    options?: { cause?: unknown },
  ) {
    super(description, options);
    this.code = code;
    this.description = description;
    this.origin = origin;
    this.details = details;
  }
}
nameErrorType(ServiceFailure, 'ServiceFailure');

/** Any thrown value as text, with its stack, own fields and causes: what goes into a failure's `details`. */
export function exceptionDetails(error: unknown): string {
  return typeof error === 'string' ? error : inspect(error, { depth: 4 });
}

/** Holds for an error of another realm too, as Node's own are under Jest. */
export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

/** A thrown value in one line. */
export function summarize(error: unknown): string {
  return isError(error) ? `${error.name}: ${error.message}` : quote(error);
}

/** A user's value as it appears in a message: short, on one line, control characters escaped. */
export function quote(value: unknown): string {
  return inspect(value, { depth: 1, breakLength: Infinity, maxStringLength: 200, maxArrayLength: 10 });
}

export function invalid(message: string): AgentError {
  return new AgentError('INVALID_ARGUMENT', message);
}

/** The `code` of whatever was thrown, if it has one. */
export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is AgentError {
  return error instanceof AgentError && codes.includes(error.code);
}
