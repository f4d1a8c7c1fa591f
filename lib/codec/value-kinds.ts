// Tells the serializers what kind of value they have, and helps them to rebuild it.
import { types } from 'node:util';
import { refOf } from './agent-ref.js';

/** What an object other than an array is to a serializer. A `platform` object has a state that only Node can copy. */
export type Kind =
  'record' | 'date' | 'regexp' | 'url' | 'map' | 'set' | 'boxed' | 'error' | 'buffer' | 'view' | 'platform';

/** True for nearly every plain object, at a fraction of the cost of `Object.getPrototypeOf`. */
export function isLiteral(value: object): boolean {
  return (
    value.constructor === Object && (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag] === undefined
  );
}

/** Whether it has no class, in whichever realm it was made. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || (Object.getPrototypeOf(prototype) === null && tagOf(value) === 'Object');
}

/** The name in `[object Name]`. */
export function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** Goes by internal slots where it can, so objects from other contexts are recognised. */
export function kindOf(value: object): Kind {
  if (isLiteral(value)) return 'record';
  if (ArrayBuffer.isView(value)) return 'view';
  if (types.isDate(value)) return 'date';
  if (value instanceof Error) return 'error';
  if (Object.prototype.toString.call(value) !== '[object Object]') {
    if (types.isMap(value)) return 'map';
    if (types.isSet(value)) return 'set';
    if (types.isArrayBuffer(value)) return 'buffer';
    if (types.isRegExp(value)) return 'regexp';
    if (types.isNativeError(value)) return 'error';
    if (types.isBoxedPrimitive(value) && !types.isSymbolObject(value)) return 'boxed';
    if (types.isModuleNamespaceObject(value)) return 'platform';
    if (value instanceof URL) return 'url';
  }
  return kindByPrototype(Object.getPrototypeOf(value) as object | null);
}

const prototypeKinds = new WeakMap<object, Kind>();

function kindByPrototype(prototype: object | null): Kind {
  if (prototype === null) return 'record';
  let kind = prototypeKinds.get(prototype);
  if (kind === undefined) {
    kind = ownKind(prototype) ?? kindByPrototype(Object.getPrototypeOf(prototype) as object | null);
    prototypeKinds.set(prototype, kind);
  }
  return kind;
}

/** Built-in classes that Node cannot copy, and that programs carry along unused. They arrive empty, with a warning. */
const EMPTIED = /^(AbortSignal|FormData|Headers|Request|Response|URLSearchParams|Temporal\.\w+)$/;

/** Goes by names, as each realm has prototypes of its own. */
function ownKind(prototype: object): Kind | undefined {
  const tag: unknown = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  if (typeof tag === 'string' && EMPTIED.test(tag)) return 'record';
  if (tag === 'URL' && 'href' in prototype) return 'url';
  if (tag === 'DOMException') return 'error';
  if (!isBuiltIn(prototype)) return undefined;
  // An error made without `class`, as axios does it, has only the prototype of one.
  return Object.hasOwn(prototype, 'message') && prototype.constructor.name.endsWith('Error') ? 'error' : 'platform';
}

function isBuiltIn(prototype: object): boolean {
  if (hasMessagingHook(prototype, 'clone') || hasMessagingHook(prototype, 'transfer')) return true;
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  // Iterators and generators have a tag but no constructor.
  if (typeof type !== 'function') return Object.hasOwn(prototype, Symbol.toStringTag);
  return type.name !== 'Object' && Function.prototype.toString.call(type).endsWith('{ [native code] }');
}

/** Node has no public test for its classes that `postMessage` can copy or move; each has one of these methods. */
export function hasMessagingHook(holder: object, hook: 'clone' | 'transfer'): boolean {
  return Object.getOwnPropertySymbols(holder).some((key) => key.description === `messaging_${hook}_symbol`);
}

/** Whether an array has an item at each index and no other key. */
export function isDense(array: readonly unknown[]): boolean {
  // Listing keys is quicker only while V8 has the indexes cached as text.
  if ((array.length <= 8 ? Object.keys(array) : Object.values(array)).length !== array.length) return false;
  for (let index = 0; index < array.length; index++) {
    if (array[index] === undefined && !(index in array)) return false;
  }
  return true;
}

/** An array of holes that takes no memory: once it has been this long, V8 keeps it as a dictionary. */
export function holes(length: number): unknown[] {
  const array: unknown[] = [];
  array.length = 2 ** 32 - 1;
  array.length = length;
  return array;
}

/** Makes an own property of any key, `__proto__` included, and runs no setter. */
export function define(target: object, key: string, value: unknown, enumerable = true): void {
  if (enumerable && !(key in target)) (target as Record<string, unknown>)[key] = value;
  else Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

export function unbox(value: object): unknown {
  if (types.isNumberObject(value)) return Number.prototype.valueOf.call(value);
  if (types.isStringObject(value)) return String.prototype.valueOf.call(value);
  if (types.isBooleanObject(value)) return Boolean.prototype.valueOf.call(value);
  return BigInt.prototype.valueOf.call(value);
}

/** A value's type as a refusal names it: `a function`, `an ArrayBuffer`. */
export function typeName(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  let name: string = typeof value;
  if (Object(value) === value && refOf(value)) return 'a proxy of an agent';
  if (typeof value === 'object') {
    const type: unknown = value.constructor;
    name = typeof type === 'function' && type.name && type.name !== 'Object' ? type.name : tagOf(value);
  }
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}
