// The data that stands for a proxy, a service client or actors inside a serialized value.
import { malformed } from './refusal.js';

const FACES = ['proxy', 'service', 'actor', 'actors'] as const;

export interface AgentRef {
  /** The id of its name server. */
  server: string;
  name: string;
  /** Tells the agent from a later one of the same name; absent for a service client. An actor's key. */
  id?: string;
  /** Which kind of stub it is revived as. The field's name is part of the wire format. */
  face: (typeof FACES)[number];
  /** Set if calls skip the queue unless they ask otherwise. */
  unsafe?: boolean;
}

/**
 * Marks a reference that came from a process that may not control this one. Its server id then matches none here, so
 * calls on it go out to the cluster, and come back in through the `remoteControl` check. The mark is never removed.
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

/** Call this before reading any other key of an unknown object: on a proxy, that would call its agent. */
export function refOf(value: object): AgentRef | undefined {
  return (value as { [REF]?: AgentRef })[REF];
}

/** Checks a reference that was received, and copies only the known fields. */
export function checkedRef(value: unknown): AgentRef {
  const { server, name, id, face, unsafe } = value as Record<string, unknown> & Pick<AgentRef, 'face'>;
  const named = typeof server === 'string' && typeof name === 'string' && FACES.includes(face);
  if (!named || (id !== undefined && typeof id !== 'string')) malformed('not a reference to an agent');
  if (id === undefined) return { server, name, face };
  return unsafe === true ? { server, name, id, face, unsafe } : { server, name, id, face };
}
