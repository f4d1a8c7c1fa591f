// A call to an actor in a cluster, as it travels. Every such call is a request, so that a thread which does not own
// the actor can send it back.
import { AgentError } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import type { ActorCall } from './actor-kind.js';

/** The version of all that is in this file. A thread refuses a call of another. */
export const ROUTING_VERSION = 1;

export interface RoutedCall extends ActorCall {
  routing: typeof ROUTING_VERSION;
  /** Numbers one try at one caller's calls to one actor. Once one of them is sent back, all later ones are. */
  lane: number;
  /** It is answered as soon as it is in the actor's queue. */
  oneway?: true;
  /** A hand-over may be waiting for its caller, so a draining partition takes it too. */
  insists?: true;
}

/** Not methods: a thread answers with a key's partition, and with how many actors of the kind it has. */
export const PLACE = '#place';
export const COUNT = '#count';

/** The failure of a call that has not run. The flag that says so within a process is not part of the wire's protocol. */
export interface Declined {
  '#declined': unknown;
}

/** In place of an error: the actor is not here, so the call should go elsewhere. */
export const MOVED = 'moved';

export const declined = (reason: unknown): Declined => ({ '#declined': reason });

export const isDeclined = (failure: unknown): failure is Declined => isRecord(failure) && '#declined' in failure;

/** Replaces what an error that a method has passed on says of the method's own call. */
export function noteWhetherRun(error: unknown, mayHaveRun: boolean): unknown {
  return error instanceof AgentError ? Object.assign(error, { mayHaveRun }) : error;
}
