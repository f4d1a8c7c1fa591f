import { inspect } from 'node:util';
import { invalid } from '../base/errors.js';

class Face {
  // `inspect` finds this on a Proxy's target, and calls it on the Proxy.
  [inspect.custom](this: { toString(): string }): string {
    return this.toString();
  }
}

/**
 * An object on which any name can be called. `own` holds the members that are not calls, and `member` makes the rest.
 * It is an ordinary value: not a thenable, printable, and without effect on anyone when it is dropped.
 */
export function makeFace(label: string, own: object, member: (name: string) => unknown): object {
  const members = new Map<string, unknown>();
  const describe = (): string => `[${label}]`;
  const readOnly = (_target: Face, name: string | symbol): never => {
    throw invalid(`${label}: cannot assign ${String(name)} here; use setAttr({ ${String(name)}: value }) on a proxy`);
  };
  const plain = { then: undefined, constructor: Face, toString: describe, toJSON: describe, valueOf: undefined };
  return new Proxy(new Face(), {
    get(_target, name) {
      const known = members.get(name as string);
      if (known) return known;
      if (Object.hasOwn(own, name)) return own[name as keyof object];
      if (typeof name === 'symbol')
        return name === inspect.custom || name === Symbol.toPrimitive ? describe : undefined;
      if (Object.hasOwn(plain, name)) return plain[name as keyof object];
      members.set(name, member(name));
      return members.get(name);
    },
    set: readOnly,
    defineProperty: readOnly,
    deleteProperty: readOnly,
  });
}
