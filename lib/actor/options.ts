// The options of `runActors`: their public type, and their checks, which turn them into data for the actor threads.
import { isBuiltIn } from '../agent/members.js';
import { invalid, quote } from '../base/errors.js';
import * as check from '../base/options.js';
import { pack } from '../codec/packed.js';
import { DEFAULT_MAX_QUEUE, type KindInfo } from '../proxy/actor-kind.js';
import type { ClassLocation } from '../shipping/class-module.js';
import { classOrLocation, shipClass } from '../shipping/classes.js';
import { shipFunction } from '../shipping/functions.js';
import { type Duration, timeout } from '../time/duration.js';
import { checkActorAttribute, methodsOf } from './actor-class.js';

/** Options of `runActors`. */
export interface ActorOptions<A> {
  /** The actors' class, or where their threads find it. */
  base: (new () => A) | ClassLocation;
  /** Set on each actor, as a copy of its own, after its constructor and before `onActivate`. */
  attributes?: Partial<NoInfer<A>> & Record<string, unknown>;
  /** Actors for which it gives the same text share a thread, whatever their kind. It travels as text. Default: the key. */
  placeBy?: (key: string) => string;
  /** An actor that is idle this long is deactivated. Default: never, or 2 min if durable. */
  idleTimeout?: Duration;
  /** The most actors in memory. Past it: `LIMIT`, or if durable the least recently used leaves. Default: 2,000,000. */
  maxActive?: number;
  /** The most calls that may wait for one actor. Past it, `QUEUE_FULL`. Default: 10,000. */
  maxQueue?: number;
  /** Whether state, reminders and oneway calls are kept in the name server's `store`. Default: `false`. */
  durable?: boolean;
}

export type PreparedKind = Omit<KindInfo, 'id' | 'counters' | 'share' | 'server' | 'threads' | 'methods'>;

const actorOptions = check.optionsOf({
  base: classOrLocation,
  attributes: check.record,
  placeBy: check.func,
  idleTimeout: timeout,
  // A Map holds no more than this, and one thread may have them all.
  maxActive: check.integer(1, 2 ** 24),
  maxQueue: check.integer(1),
  durable: check.flag,
});

export function prepareKind(kind: unknown, options: unknown): PreparedKind {
  const name = check.name(kind, 'runActors: kind');
  const what = `runActors(${quote(name)})`;
  if (typeof options === 'function') throw invalid(`${what}: pass the class as { base: ${options.name} }`);
  const { base, attributes, placeBy, durable = false, ...limits } = actorOptions(options, what);
  if (!base) throw invalid(`${what} needs the option base, a class that extends Actor`);
  if (typeof base === 'function') methodsOf(base, what);
  for (const key of Object.keys(attributes ?? {})) checkActorAttribute(key, `${what}: attributes`);
  return {
    ...{
      name,
      durable,
      idleTimeout: durable ? 120_000 : Infinity,
      maxActive: 2_000_000,
      maxQueue: DEFAULT_MAX_QUEUE,
      ...limits,
    },
    base: shipClass(base, isBuiltIn, `${what}: base`),
    attributes: attributes && pack(attributes, 'attributes'),
    placeBy: placeBy && shipFunction(placeBy, `${what}: placeBy`),
  };
}
