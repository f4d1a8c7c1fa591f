// Turns a function into data for another thread, and revives it there.
import { application, evaluate } from './application.js';
import { makeStandalone, nameOf, parseOrRefuse, sourceOf } from './closures.js';
import { TextCache } from './text-cache.js';

/** A function as JSON-safe data. */
export interface ShippedFunction {
  name: string;
  /** An expression that needs nothing but globals. */
  source: string;
  strict: boolean;
  /** The folder that its `import()` calls resolve from. */
  base: string;
}

type Revived = (...args: unknown[]) => unknown;

const shippedFunctions = new WeakMap<object, ShippedFunction>();
// Cached by text too, since a function written inline is a new object at each call.
const detachedSources = new TextCache<Pick<ShippedFunction, 'source' | 'strict'>>();
const revivedFunctions = new TextCache<Revived>();

/** Turns a function into data, or refuses one that needs its surroundings. `what` names it in the refusal. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
export function shipFunction(fn: Function, what: string): ShippedFunction {
  let shipped = shippedFunctions.get(fn);
  if (!shipped) {
    const source = sourceOf(fn);
    const detached = detachedSources.getOrCreate(source, () => {
      const syntax = parseOrRefuse(source, what);
      return { source: makeStandalone(syntax, source, what), strict: syntax.strict };
    });
    shipped = { name: nameOf(fn), ...detached, base: application().folder };
    shippedFunctions.set(fn, shipped);
  }
  return shipped;
}

/** The function that `shipFunction` was given, in this thread. */
export function reviveFunction(shipped: ShippedFunction): Revived {
  const { name, source, strict, base } = shipped;
  return revivedFunctions.getOrCreate(`${base}\0${name}\0${source}`, () => {
    const fn = evaluate(source, base, strict) as Revived;
    Object.defineProperty(fn, 'name', { value: name, configurable: true });
    shippedFunctions.set(fn, shipped);
    return fn;
  });
}
