// The classes that `registerClass` has named, whose instances keep their class under the 'superjson' serializer.
import { invalid, quote } from '../base/errors.js';
import { name, optionsOf } from '../base/options.js';

interface Registry {
  prototypes: Map<string, object>;
  identifiers: Map<object, string>;
}

const REGISTRY = Symbol.for('threadtroupe.classes');

/** One for each thread, even when the thread holds two copies of this package. */
export function classRegistry(): Registry {
  return ((globalThis as { [REGISTRY]?: Registry })[REGISTRY] ??= { prototypes: new Map(), identifiers: new Map() });
}

/**
 * Lets instances of a class keep their class under the `'superjson'` serializer. Call it in the module of each agent
 * that sends or receives them. An instance is rebuilt from its own fields; its constructor does not run.
 *
 * @param options.identifier What the class is called in a message. The default is its name.
 */
export function registerClass(
  Class: abstract new (...args: never[]) => object,
  options?: { identifier?: string },
): void {
  const prototype: unknown = typeof Class === 'function' ? Class.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) {
    throw invalid(`registerClass takes a class, not ${quote(Class)}`);
  }
  const { identifier = Class.name } = optionsOf({ identifier: name })(options, 'registerClass');
  if (!identifier) throw invalid("registerClass: the class has no name; give it one with the 'identifier' option");
  const { prototypes, identifiers } = classRegistry();
  if ((prototypes.get(identifier) ?? prototype) !== prototype) {
    throw invalid(`registerClass: another class is registered as ${quote(identifier)}; choose another 'identifier'`);
  }
  prototypes.set(identifier, prototype);
  identifiers.set(prototype, identifier);
}
