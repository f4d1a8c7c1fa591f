// The classes that `registerClass` has named, whose instances keep their class in a message.
import { invalid, quote } from '../base/errors.js';
import { func, name, optionsOf } from '../base/options.js';

export interface ClassEntry {
  identifier: string;
  /** Absent for a class that travels only through `encode` and `decode`. */
  type?: { prototype: object };
  encode?: (instance: object) => unknown;
  decode?: (data: unknown) => unknown;
}

interface Registry {
  byIdentifier: Map<string, ClassEntry>;
  byPrototype: Map<object, ClassEntry>;
  /** Whether the instances of some class pass for plain objects or arrays, so that those need a look-up too. */
  hasLookalikes: boolean;
}

/** The number changes with the shape of `Registry`. */
const REGISTRY = Symbol.for('threadtroupe.classes.2');

/** One for each thread, even when the thread holds two copies of this package. */
export const classRegistry = ((globalThis as { [REGISTRY]?: Registry })[REGISTRY] ??= {
  byIdentifier: new Map<string, ClassEntry>(),
  byPrototype: new Map<object, ClassEntry>(),
  hasLookalikes: false,
});

const classOptions = optionsOf({ identifier: name, encode: func, decode: func });

/**
 * Lets instances of a class keep their class in messages, arguments, results and thrown errors. Call it in a module
 * that both the sender and the receiver import. Without `encode` and `decode`, an instance is rebuilt from its own
 * fields, and its constructor does not run.
 *
 * @param options.identifier What the class is called in a message. The default is its name.
 * @param options.encode Gives the data to send for an instance, such as one with private fields.
 * @param options.decode Makes an instance from that data.
 */
export function registerClass<Instance extends object, Data = unknown>(
  Class: abstract new (...args: never[]) => Instance,
  options?: { identifier?: string; encode?: (instance: Instance) => Data; decode?: (data: Data) => Instance },
): void {
  const prototype: unknown = typeof Class === 'function' ? Class.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) {
    throw invalid(`registerClass takes a class, not ${quote(Class)}`);
  }
  const { identifier = Class.name, encode, decode } = classOptions(options, 'registerClass');
  if (!identifier) throw invalid("registerClass: the class has no name; give it one with the 'identifier' option");
  if (!encode !== !decode) throw invalid("registerClass: give both 'encode' and 'decode', or neither");
  const { byIdentifier, byPrototype } = classRegistry;
  if ((byIdentifier.get(identifier)?.type?.prototype ?? prototype) !== prototype) {
    throw invalid(`registerClass: another class is registered as ${quote(identifier)}; choose another 'identifier'`);
  }
  const entry = { identifier, type: Class, encode, decode };
  byIdentifier.set(identifier, entry);
  byPrototype.set(prototype, entry);
  classRegistry.hasLookalikes ||= prototype.constructor === Object || 'copyWithin' in prototype;
}

export function registeredClassOf(value: object): ClassEntry | undefined {
  const { byPrototype } = classRegistry;
  return byPrototype.size > 0 ? byPrototype.get(Object.getPrototypeOf(value) as object) : undefined;
}
