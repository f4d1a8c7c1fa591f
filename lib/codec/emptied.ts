// Warns of an instance that arrives as an empty object, because none of its data is in public fields.
import { types } from 'node:util';
import { queueMicrotask } from '../base/timers.js';
import { refOf } from './agent-ref.js';
import { isEnumerable } from './error-parts.js';
import { cannotCarry, entryStep, keyStep, pathOf } from './refusal.js';
import type { WriteOptions } from './serializer.js';
import { tagOf, typeName } from './value-kinds.js';

/** Who is warned in this thread, and the prototypes that each has been asked about. */
const watchers = new Map<(message: string) => void, WeakSet<object>>();

/** Has `warn` called once for each such class that this thread sends. Returns a function that ends this. */
export function warnOfEmptied(warn: (message: string) => void): () => void {
  watchers.set(warn, new WeakSet());
  return () => void watchers.delete(warn);
}

/** The value that is being written, and how. */
export interface Writing {
  readonly whole: unknown;
  readonly options: WriteOptions;
}

/** A serializer calls this for an object in which it has found no field to send. */
export function noteEmptied(value: object, writing: Writing, how: 'plain' | 'registered' | 'json'): void {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return;
  if (writing.options.refusesEmptied && mayHideData(value, how === 'registered')) {
    throw cannotCarry(`${typeName(value)} without public fields`, remedy(value, how));
  }
  for (const [warn, known] of watchers) {
    if (known.has(prototype)) continue;
    known.add(prototype);
    if (!mayHideData(value, how === 'registered')) continue;
    const path = pathOf(stepsTo(value, writing.whole), writing.options);
    const message = `${path} is ${typeName(value)}, which has no public fields and so arrives empty; ${remedy(value, how)}`;
    // Later, since the log may itself send a message.
    queueMicrotask(() => warn(message));
  }
}

function remedy(value: object, how: string): string {
  if (tagOf(value) === 'AbortSignal') {
    return 'a signal is live only as an argument of a call, or as a property of a plain-object argument';
  }
  if (how === 'json') return 'send its data instead, or give its class a toJSON method';
  return 'send its data instead, or give its class encode and decode with registerClass';
}

/** Private fields as they are written, and as TypeScript, esbuild, Babel and SWC compile them. */
const USES_PRIVATE_FIELDS = /(^|[\s.;{}])#[\p{ID_Start}_$]|private_?(field|get|add)/iu;

/**
 * Private data cannot be seen, so this goes by signs of it. Any method is one, since it may read a WeakMap, unless the
 * class is registered: that is how an instance without data keeps its methods.
 */
function mayHideData(value: object, isRegistered: boolean): boolean {
  let layer = Object.getPrototypeOf(value) as object;
  // The last layer is the `Object.prototype` of some realm.
  for (let next; (next = Object.getPrototypeOf(layer) as object | null); layer = next) {
    if (Reflect.ownKeys(value).length > 0 || Object.hasOwn(layer, Symbol.toStringTag)) return true;
    if (!isRegistered && Reflect.ownKeys(layer).some((key) => key !== 'constructor')) return true;
    const type: unknown = layer.constructor;
    if (typeof type === 'function' && USES_PRIVATE_FIELDS.test(Function.prototype.toString.call(type))) return true;
  }
  return false;
}

/** Searches for the target, since a write keeps no path. It runs no getter, and gives no steps if it is behind one. */
function stepsTo(target: object, whole: unknown): string[] {
  const reachedBy = new Map<unknown, [holder: unknown, step: string] | undefined>([[whole, undefined]]);
  for (const holder of reachedBy.keys()) {
    if (reachedBy.has(target)) break;
    for (const [part, step] of partsOf(holder as object)) {
      if (typeof part === 'object' && part !== null && !reachedBy.has(part)) reachedBy.set(part, [holder, step()]);
    }
  }
  if (!reachedBy.has(target)) return [' … '];
  const steps: string[] = [];
  for (let link = reachedBy.get(target); link; link = reachedBy.get(link[0])) steps.push(link[1]);
  return steps.reverse();
}

function* partsOf(holder: object): Generator<[part: unknown, step: () => string]> {
  if (refOf(holder) || ArrayBuffer.isView(holder)) return;
  let index = 0;
  if (types.isMap(holder)) {
    for (const [key, item] of Map.prototype.entries.call(holder)) {
      yield [key, () => `.keys()[${index}]`];
      yield [item, () => entryStep(key, index)];
      index++;
    }
  } else if (types.isSet(holder)) {
    for (const item of Set.prototype.values.call(holder)) {
      yield [item, () => `.values()[${index}]`];
      index++;
    }
  } else {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (!isEnumerable(holder, key) && !types.isNativeError(holder)) continue;
      yield [Object.getOwnPropertyDescriptor(holder, key)?.value, () => keyStep(key)];
    }
  }
}
