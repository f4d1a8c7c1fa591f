// Marks the values that stay in their thread when they are an argument or a result: `byReference`, or Comlink's `proxy`.
import { invalid, quote } from '../base/errors.js';
import { refOf } from '../codec/agent-ref.js';

interface Marks {
  values: WeakSet<object>;
  /** Whether a plain object or an array was ever marked. A serializer would copy one without asking. */
  anyPlain: boolean;
}

// One for the thread, shared by all copies of this package in it.
const marks = ((globalThis as Record<symbol, Marks | undefined>)[Symbol.for('threadtroupe.marks')] ??= {
  values: new WeakSet(),
  anyPlain: false,
});

/** In types, tells a marked value from others. No value has this key. */
export type Marked = { readonly '#byReference': true };

/**
 * Marks a function or object to stay in this thread when it is an argument or a result. The other side gets a Comlink
 * proxy, whose calls run here, outside any turn.
 */
export function byReference<T extends object>(value: T): T & Marked {
  if (Object(value) !== value) throw invalid(`byReference needs a function or an object, not ${quote(value)}`);
  // A proxy of an agent travels as a reference already.
  if (refOf(value)) return value as T & Marked;
  marks.values.add(value);
  marks.anyPlain ||= typeof value === 'object' && (Array.isArray(value) || isPlainObject(value));
  return value as T & Marked;
}

/** Of any realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Each copy of Comlink has symbols of its own, so they are known by their descriptions. */
export function comlinkSymbolOf(value: object, description: string): symbol | undefined {
  for (const key of Object.getOwnPropertySymbols(value)) if (key.description === description) return key;
  return undefined;
}

export function isMarked(value: unknown): value is object {
  if ((typeof value !== 'object' || value === null) && typeof value !== 'function') return false;
  return marks.values.has(value) || comlinkSymbolOf(value, 'Comlink.proxy') !== undefined;
}

/** Leaves out Comlink's mark, which is too slow to look for on each item of a stream. */
export function isMarkedByReference(value: unknown): value is object {
  return marks.values.has(value as object);
}

export function anyPlainValueMarked(): boolean {
  return marks.anyPlain;
}
