// The rules for an actor's class: which of its members can be called through a reference, and which names it may not
// use.
import { BUILT_IN, userLayers } from '../agent/members.js';
import { invalid, quote } from '../base/errors.js';
import { func, integer } from '../base/options.js';
import type { AnyClass } from '../shipping/class-source.js';

const HOOKS = ['onActivate', 'onDeactivate', 'onError'];
/** Members of an actor or of a reference. This list is fixed, since users' classes may have any other name. */
const RESERVED = ['key', 'ctx', 'oneway', 'with', 'then'];

/** Checks the class, and returns its callable methods by name. */
export function methodsOf(type: AnyClass, what: string): Map<string, (...args: unknown[]) => unknown> {
  if ((type as { [BUILT_IN]?: string })[BUILT_IN] !== 'Actor') {
    throw invalid(`${what}: base must be a class that extends Actor, not ${quote(type)}`);
  }
  const methods = new Map<string, (...args: unknown[]) => unknown>();
  for (const layer of [...userLayers(type.prototype as object)].reverse()) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(layer))) {
      if (RESERVED.includes(name)) {
        throw invalid(`${what}: ${quote(name)} is a member of Actor or its reference; choose another name`);
      }
      if (typeof value !== 'function' || name in Object.prototype || name === 'toJSON' || HOOKS.includes(name))
        methods.delete(name);
      else methods.set(name, value as (...args: unknown[]) => unknown);
    }
  }
  return methods;
}

/** Checks the static members with which a durable class says how its state has changed shape. */
export function checkVersioning(type: AnyClass, what: string): void {
  const { version = 1, migrate } = type as { version?: unknown; migrate?: unknown };
  integer(1, 2 ** 31 - 1)(version, `${what}: static version`);
  if (migrate !== undefined) func(migrate, `${what}: static migrate`);
}

export function checkActorAttribute(name: string, what: string): void {
  if (name === 'constructor' || HOOKS.includes(name) || RESERVED.includes(name)) {
    throw invalid(`${what}: ${quote(name)} is a member of Actor or its reference; choose another name`);
  }
}
