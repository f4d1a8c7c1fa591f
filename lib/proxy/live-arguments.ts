// Finds the arguments that are not copied: signals, and values marked by `byReference`. Each may be an argument, or a
// property of a plain-object argument. Nothing here needs a link.
import { define } from '../codec/value-kinds.js';
import { anyPlainValueMarked, isMarked, isPlainObject } from '../messaging/marks.js';

/** The index of an argument, and the key if the value is a property of it. */
export type Place = [index: number, key?: string];

export interface Found<T> {
  place: Place;
  value: T;
}

export interface LiveArguments {
  signals: Found<AbortSignal>[];
  references: Found<object>[];
}

/** Reads every property of each plain-object argument, so a call does this only when `LiveWatch` says so. */
export function findLive(args: readonly unknown[]): LiveArguments {
  const live: LiveArguments = { signals: [], references: [] };
  const note = (value: unknown, place: Place): boolean => {
    if (isMarked(value)) return live.references.push({ place, value }) > 0;
    return value instanceof AbortSignal && live.signals.push({ place, value }) > 0;
  };
  args.forEach((argument, index) => {
    if (note(argument, [index]) || !isPlainObject(argument)) return;
    try {
      for (const [key, value] of Object.entries(argument)) note(value, [index, key]);
    } catch {
      // A getter threw. The serializer meets it too, and names its path.
    }
  });
  return live;
}

/** A copy of `args` with other values at these places. The objects in `args` are not changed. */
export function replacedAt(args: readonly unknown[], replacements: Found<unknown>[]): unknown[] {
  const copy = [...args];
  for (const { place, value } of replacements) {
    const [index, key] = place;
    if (key === undefined) copy[index] = value;
    else define((copy[index] = { ...(copy[index] as object) }), key, value);
  }
  return copy;
}

/** The places in a list that a caller sent, with what is there. Those that `args` does not have are left out. */
export function foundAt(args: readonly unknown[], places: unknown): Found<unknown>[] {
  return (Array.isArray(places) ? (places as unknown[]) : []).flatMap((place): Found<unknown>[] => {
    const [index, key] = Array.isArray(place) ? (place as unknown[]) : [];
    if (typeof index !== 'number' || !Object.hasOwn(args, index)) return [];
    const argument = args[index];
    if (key === undefined) return [{ place: [index], value: argument }];
    const isThere = typeof key === 'string' && isPlainObject(argument) && Object.hasOwn(argument, key);
    return isThere ? [{ place: [index, key], value: argument[key] }] : [];
  });
}

/** Tells, at almost no cost, that arguments hold nothing live: ask `foresees`, then encode them with `omit`. */
export class LiveWatch {
  /** Grows with each value that `omit` left out. The encoded bytes are of use only if it has not. */
  sightings = 0;

  /** Any function counts, since it may be in a plain object that Comlink's `proxy` has marked. */
  readonly omit = (value: object): boolean => {
    const live = typeof value === 'function' || value instanceof AbortSignal || isMarked(value);
    if (live) this.sightings++;
    return live;
  };

  /** Whether there is a marked value that a serializer would not ask about. */
  foresees(args: readonly unknown[]): boolean {
    if (anyPlainValueMarked()) return findLive(args).references.length > 0;
    for (const argument of args) if (typeof argument === 'object' && isMarked(argument)) return true;
    return false;
  }
}
