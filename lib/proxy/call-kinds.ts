import type { AgentRef } from '../codec/agent-ref.js';

/**
 * The three ways into an agent, each an endpoint that it binds at start: calls that wait their turn, calls that skip
 * the queue, and calls of exported methods. Only the last may be reached by someone who is not trusted with code.
 */
export const CALL_KINDS = ['queued', 'urgent', 'service'] as const;
export type CallKind = (typeof CALL_KINDS)[number];

export interface Call {
  method: string;
  args: unknown[];
}

/** Not a method: tells the agent that the caller of a `recv` or `sendRecv` has aborted it. */
export const ABORT = '#abort';

/** The name of the agent, if this is the address of a service lane. */
export function serviceNameAt(addr: string): string | undefined {
  return addr.startsWith('service/') ? addr.slice('service/'.length) : undefined;
}

/** A service follows the name; a proxy is for one agent only. */
export function callAddr(callKind: CallKind, { name, id }: Pick<AgentRef, 'name' | 'id'>): string {
  return `${callKind}/${callKind === 'service' ? name : id}`;
}
