// Turns a class into data for another thread, and revives it there.
import { invalid } from '../base/errors.js';
import { expecting, isRecord } from '../base/options.js';
import { application, evaluate } from './application.js';
import { type ClassLocation, importClass, locateClass, locateExport, type ModuleClass } from './class-module.js';
import { type AnyClass, classSource, describeClass, lineageOf } from './class-source.js';
import { nameOf } from './closures.js';

/** A class and its parents as JSON-safe data. */
export interface ShippedClass {
  /** The class that was named by its export, or the nearest with its own `static module`. Without one, `layers` are built on the root. */
  module?: ModuleClass;
  /** The classes that travel as text, parents first. */
  layers: { name: string; source: string }[];
  /** The folder that their `import()` calls resolve from. */
  base: string;
}

/** Checks a `base` option: a class, or the place of one. */
export const classOrLocation = expecting<AnyClass | ClassLocation>(
  'a class or { module, export }',
  (value) => typeof value === 'function' || isRecord(value),
);

/**
 * Turns `base` and its parents into data, up to the first for which `isRoot` holds, which the other side has. `what`
 * names the option in a refusal.
 */
export function shipClass(
  base: AnyClass | ClassLocation,
  isRoot: (type: AnyClass) => boolean,
  what = 'base',
): ShippedClass {
  const shipped: ShippedClass = { layers: [], base: application().folder };
  if (typeof base !== 'function') return { ...shipped, module: locateExport(base, what) };
  const lineage = lineageOf(base);
  const rootDepth = lineage.findIndex((type) => isRoot(type));
  if (rootDepth < 0) throw invalid(`${what} must be a class that extends Agent, and ${describeClass(base)} does not`);
  for (const type of lineage.slice(0, rootDepth)) {
    if (Object.hasOwn(type, 'module')) return { ...shipped, module: locateClass(type) };
    shipped.layers.unshift({ name: nameOf(type), source: classSource(type) });
  }
  return shipped;
}

/** The class that `shipClass` was given, in this thread. What its module throws while loading is passed on as it is. */
export async function reviveClass({ module, layers, base }: ShippedClass, root: AnyClass): Promise<AnyClass> {
  let type = module ? await importClass(module, base, root) : root;
  for (const { name, source } of layers) {
    const lineage = [undefined, ...lineageOf(type)];
    (evaluate(source, base) as (lineage: unknown[]) => void)(lineage);
    type = lineage[0] as AnyClass;
    if (typeof type.name === 'string') Object.defineProperty(type, 'name', { value: name });
  }
  return type;
}
