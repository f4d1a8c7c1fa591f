// The rules for an agent's members: which names are reserved, and which members are the user's own.
import { invalid, quote } from '../base/errors.js';

/** An own static property of the classes that every thread has, naming which one it is. */
export const BUILT_IN = Symbol.for('threadtroupe.builtIn');

const HOOKS = new Set(['onInit', 'beforeLoop', 'idle', 'onError', 'onChildExit', 'onStop']);

/** Names that a class may not use. This list is fixed: a member added to `Agent` later must not be put here. */
const RESERVED = new Set(
  [
    'name ns now ping isRunning stop shutdown kill',
    'getAttr setAttr setMethod executeFunction executeAsMethod',
    'logLevel logDebug logInfo logWarning logError setLogger',
    'bind connect send recv sendRecv subscribe unsubscribe addr hasSocket close closeAll',
    'after each at cron job watch stopTimer stopAllTimers listTimers getWatch updateWatch cancelWatch',
    'exportMethod abortResponse suspendResponse exceptionDetails',
    'with safe unsafe oneway exited all then',
  ].flatMap((line) => line.split(' ')),
);

export function isBuiltIn(type: object): boolean {
  return Object.hasOwn(type, BUILT_IN);
}

/** `object` and its prototypes, up to but without that of the built-in class. */
export function* userLayers(object: object): Generator<object> {
  for (let layer = object; ; layer = Object.getPrototypeOf(layer) as object) {
    const type = Object.getOwnPropertyDescriptor(layer, 'constructor')?.value as object | undefined;
    if (layer === Object.prototype || (type && isBuiltIn(type))) return;
    yield layer;
  }
}

export function checkMemberName(name: string, what: string): void {
  if (RESERVED.has(name))
    throw invalid(`${what}: ${quote(name)} is a member of Agent or its proxy; choose another name`);
}

/** Refuses an instance, or a class's prototype, that redefines a reserved name. */
export function checkMembers(object: object, what: string): void {
  for (const layer of userLayers(object)) {
    for (const name of Object.getOwnPropertyNames(layer)) checkMemberName(name, what);
  }
}

export function checkAttributeName(name: string, what: string): void {
  if (HOOKS.has(name) || name === 'constructor') throw invalid(`${what}: ${quote(name)} is a member of Agent`);
  if (name !== 'logLevel') checkMemberName(name, what);
}

/** Like assignment, but `__proto__` is a key like any other. */
export function assign(object: object, name: string, value: unknown): void {
  if (name === '__proto__')
    Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
  else if (!Reflect.set(object, name, value)) throw invalid(`${quote(name)} is read-only, and cannot be set`);
}

/** The agent's method of that name, leaving out what every object has. */
export function methodOf(agent: object, name: string): ((...args: unknown[]) => unknown) | undefined {
  const member = (agent as Record<string, unknown>)[name];
  const usable =
    typeof member === 'function' &&
    name !== 'constructor' &&
    member !== (Object.prototype as Record<string, unknown>)[name];
  return usable ? (member as (...args: unknown[]) => unknown) : undefined;
}
