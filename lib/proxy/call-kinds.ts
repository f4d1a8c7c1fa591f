// The three kinds of call to an agent, each with an endpoint that the agent binds at its start: calls that wait their
// turn, calls that skip the queue, and calls of exported methods. Only the last is open to a caller that is not trusted
// to run code.
import type { AgentRef } from '../codec/agent-ref.js';
import type { Place } from './live-arguments.js';

export const CALL_KINDS = ['queued', 'urgent', 'service'] as const;
export type CallKind = (typeof CALL_KINDS)[number];

/** A call as it travels, also between processes. Earlier versions know only `method` and `args`. */
export interface Call {
  method: string;
  args: unknown[];
  /** The method to call, if `method` is `NAMED`. */
  named?: string;
  /** Where the arguments had signals. */
  signals?: Place[];
  /** Where they have the ports of values that are passed by reference. */
  references?: Place[];
  /** Makes the call a stream. */
  highWaterMark?: number;
}

/** The `method` of a stream, or of an awaited call with a signal. A version without these refuses it, and runs nothing. */
export const NAMED = '#named';

/** The name of the agent, if this is the address of its service calls. */
export function serviceNameAt(addr: string): string | undefined {
  return addr.startsWith('service/') ? addr.slice('service/'.length) : undefined;
}

/** A service client reaches whichever agent has the name, and a proxy only the agent that it was made for. */
export function callAddr(callKind: CallKind, { name, id }: Pick<AgentRef, 'name' | 'id'>): string {
  return `${callKind}/${callKind === 'service' ? name : id}`;
}
