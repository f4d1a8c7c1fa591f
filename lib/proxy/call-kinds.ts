// The three kinds of call to an agent, each with an endpoint that the agent binds at its start: calls that wait their
// turn, calls that skip the queue, and calls of exported methods. Only the last is open to a caller that is not trusted
// to run code.
import type { AgentRef } from '../codec/agent-ref.js';

export const CALL_KINDS = ['queued', 'urgent', 'service'] as const;
export type CallKind = (typeof CALL_KINDS)[number];

export interface Call {
  method: string;
  args: unknown[];
}

/** Not a method: tells the agent that the caller of a `recv` or `sendRecv` has aborted it. */
export const ABORT = '#abort';

/** The name of the agent, if this is the address of its service calls. */
export function serviceNameAt(addr: string): string | undefined {
  return addr.startsWith('service/') ? addr.slice('service/'.length) : undefined;
}

/** A service client reaches whichever agent has the name, and a proxy only the agent that it was made for. */
export function callAddr(callKind: CallKind, { name, id }: Pick<AgentRef, 'name' | 'id'>): string {
  return `${callKind}/${callKind === 'service' ? name : id}`;
}
