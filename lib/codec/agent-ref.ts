import { malformed } from './refusal.js';

/** An agent, as a proxy or service client travels inside a value. */
export interface AgentRef {
  /** The id of its name server. */
  server: string;
  name: string;
  /** Tells it from a later agent of the same name; absent for a service client, which follows the name. */
  id?: string;
  face: 'proxy' | 'service';
  /** Set if calls skip the queue unless they ask otherwise. */
  unsafe?: boolean;
}

/**
 * A reference as it may be used when it came from a process that may not control this one. Its server is then known
 * nowhere here, so calls on it go out to the cluster and back in past the same check as anyone's. The mark stays on it.
 */
export function distrusted(ref: AgentRef): AgentRef {
  return ref.face === 'proxy' ? { ...ref, server: `~${serverOf(ref.server)}` } : ref;
}

/** The id of a name server without the mark of `distrusted`. */
export function serverOf(server: string): string {
  return server.replace(/^~/, '');
}

/** An object with this key travels as the {@link AgentRef} found there. */
export const REF = Symbol.for('threadtroupe.ref');

/** Ask this before anything else: reading another key of a proxy calls its agent. */
export function refOf(value: object): AgentRef | undefined {
  return (value as { [REF]?: AgentRef })[REF];
}

/** A reference with nothing but its own fields, whoever wrote it. */
export function checkedRef(value: unknown): AgentRef {
  const { server, name, id, face, unsafe } = value as Record<string, unknown>;
  if (typeof server === 'string' && typeof name === 'string' && (face === 'proxy' || face === 'service')) {
    if (id === undefined) return { server, name, face };
    if (typeof id === 'string')
      return unsafe === true ? { server, name, id, face, unsafe } : { server, name, id, face };
  }
  return malformed('not a reference to an agent');
}
