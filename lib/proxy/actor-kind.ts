// A kind of actor as every thread knows it: its methods, and which thread has the actor of a key. The name server posts
// each kind to all threads, so a call never has to ask.
import { AgentError, invalid, quote } from '../base/errors.js';
import type { AgentRef } from '../codec/agent-ref.js';
import type { Packed } from '../codec/packed.js';
import type { ShippedClass } from '../shipping/classes.js';
import { reviveFunction, type ShippedFunction } from '../shipping/functions.js';
import type { Call } from './call-kinds.js';
import { type Target, targetOf } from './caller.js';
import { PARTITIONS, Share } from './partitions.js';

export const DEFAULT_MAX_QUEUE = 10_000;

/** What an actor thread needs in order to host a kind. */
export interface KindDefinition {
  name: string;
  /** Tells it from an earlier kind of that name. */
  id: number;
  base: ShippedClass;
  attributes: Packed | undefined;
  durable: boolean;
  idleTimeout: number;
  maxActive: number;
  maxQueue: number;
  /** The memory of its `KindCounters`. */
  counters: SharedArrayBuffer;
  /** In a cluster: the memory of its `Share`. */
  share: SharedArrayBuffer | undefined;
}

export interface KindInfo extends KindDefinition {
  server: string;
  threads: AgentRef[];
  methods: string[];
  placeBy: ShippedFunction | undefined;
}

/** A kind has started or, without `info`, ended. */
export interface KindNotice {
  type: 'kind';
  server: string;
  name: string;
  info: KindInfo | undefined;
}

/** An actor's turn that waits for a call. `turn` tells it from that actor's other turns. */
export interface WaitingTurn {
  kind: string;
  key: string;
  turn: number;
}

export interface ActorCall extends Call {
  kind: string;
  key: string;
  /** The turns that wait for this call, outermost first. */
  chain?: WaitingTurn[];
}

/** FNV-1a, with a final mix so that keys which differ only in their last character spread too. */
export function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 2;
}

export function describeActor(kind: string, key: string): string {
  return `${quote(kind)} ${quote(key)}`;
}

/** A link's errors begin with the threads at its ends, of which the user knows nothing. */
export function nameActor(error: AgentError, call: Call): AgentError {
  const { kind, key } = call as ActorCall;
  const message = `Actor ${describeActor(kind, key)}: ${error.message.replace(/^.*?: call to 'actor thread \d+': /, '')}`;
  return new AgentError(error.code, message, 'cause' in error ? error : undefined);
}

export class ActorKind {
  readonly info: KindInfo;
  /** Its threads. The present one, if it is among them, is a hole. */
  readonly targets: (Target | undefined)[];
  readonly share: Share | undefined;
  readonly #methods: Set<string>;
  readonly #placeBy: ((key: string) => unknown) | undefined;

  constructor(info: KindInfo, self: AgentRef | undefined) {
    this.info = info;
    const isSelf = ({ server, id }: AgentRef): boolean => server === self?.server && id === self.id;
    this.targets = info.threads.map((thread) => (isSelf(thread) ? undefined : targetOf(thread, 'queued')));
    this.share = info.share && new Share(info.share);
    this.#methods = new Set(info.methods);
    this.#placeBy = info.placeBy && reviveFunction(info.placeBy);
  }

  hasMethod(method: string): boolean {
    return this.#methods.has(method);
  }

  checkMethod(method: string): void {
    if (!this.#methods.has(method)) throw noSuchMethod(this.info.name, method, this.info.methods);
  }

  /** The thread of that key's actor, when it is in this process; nothing if that is the present thread. */
  targetOf(key: string): Target | undefined {
    const { targets } = this;
    if (this.share) return targets[this.partitionOf(key) % targets.length];
    const place = this.#placeOf(key);
    return targets[targets.length === 1 ? 0 : hashOf(place) % targets.length];
  }

  partitionOf(key: string): number {
    return hashOf(this.#placeOf(key)) % PARTITIONS;
  }

  #placeOf(key: string): string {
    const place = this.#placeBy ? this.#placeBy(key) : key;
    if (typeof place === 'string') return place;
    throw invalid(`Actor ${describeActor(this.info.name, key)}: placeBy must return a string, not ${quote(place)}`);
  }
}

export function noSuchMethod(kind: string, method: unknown, methods: string[]): AgentError {
  const problem = `have no method ${quote(method)}, only ${quote(methods)}; hooks and fields cannot be called`;
  return new AgentError('NOT_FOUND', `Actors of kind ${quote(kind)} ${problem}`);
}
