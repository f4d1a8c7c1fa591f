// A stub is an object on which any name can be called: the base of proxies and service clients. It stays an ordinary
// value, which can be printed, returned from an async function or dropped.
import { inspect } from 'node:util';
import { invalid } from '../base/errors.js';

const LABEL = Symbol.for('threadtroupe.label');

class Stub {
  /** The one own property, without which a deep comparison finds any two stubs equal. */
  readonly [LABEL]: string;

  constructor(label: string) {
    this[LABEL] = label;
  }

  // `inspect` finds this on a Proxy's target, and calls it on the Proxy.
  [inspect.custom](this: { toString(): string }): string {
    return this.toString();
  }
}

/** `own` holds the members that are not calls, and `member` makes the rest, or gives `undefined` for one it lacks. */
export function makeStub(label: string, own: object, member: (name: string) => object | undefined): object {
  const members = new Map<string, unknown>();
  const describe = (): string => `[${label}]`;
  const readOnly = (_target: Stub, name: string | symbol): never => {
    throw invalid(`${label}: cannot assign ${String(name)} here; use setAttr({ ${String(name)}: value }) on a proxy`);
  };
  const plain = { then: undefined, constructor: Stub, toString: describe, toJSON: describe, valueOf: undefined };
  return new Proxy(new Stub(label), {
    get(_target, name) {
      const known = members.get(name as string);
      if (known) return known;
      if (Object.hasOwn(own, name)) return own[name as keyof object];
      if (name === LABEL) return label;
      if (typeof name === 'symbol')
        return name === inspect.custom || name === Symbol.toPrimitive ? describe : undefined;
      if (Object.hasOwn(plain, name)) return plain[name as keyof object];
      const made = member(name);
      if (made) members.set(name, refuseNested(label, name, made));
      return made;
    },
    set: readOnly,
    defineProperty: readOnly,
    deleteProperty: readOnly,
  });
}

/** Refuses `proxy.list.length` and the like, which would otherwise read the function that stands for `list`. */
function refuseNested<F extends object>(label: string, name: string, member: F): F {
  for (const own of ['length', 'name']) Reflect.deleteProperty(member, own);
  const inherited = new Proxy(Object.create(Function.prototype) as object, {
    get(target, key, receiver) {
      const ordinary =
        typeof key === 'symbol' || key === 'then' || (key in target && key !== 'length' && key !== 'name');
      if (ordinary) return Reflect.get(target, key, receiver) as unknown;
      const refuse = (): never => {
        throw invalid(`${label}: cannot reach ${name}.${key}; await ${name} for a copy of it, or call a method`);
      };
      // Throws when used, not when read, because `bind` and `inspect` read these keys too.
      return Object.assign(() => refuse(), { then: refuse, toString: () => name });
    },
  });
  return Object.setPrototypeOf(member, inherited) as F;
}
