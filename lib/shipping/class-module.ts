// Ships a class by the place of its module: the other thread imports that module and finds the class among its exports.
import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { AgentError, invalid, quote } from '../base/errors.js';
import { name as nonEmpty, optionsOf } from '../base/options.js';
import { application, scriptHolding } from './application.js';
import { type AnyClass, describeClass, lineageOf } from './class-source.js';
import { nameOf, sourceOf } from './closures.js';
import { importModule } from './import-module.js';

/** Names a class that only the other thread imports. */
export interface ClassLocation {
  /** A file URL, or a path. A relative path starts at the application's folder. */
  module: string | URL;
  /** The name under which the module exports the class. Default: `'default'`. */
  export?: string;
}

export type ModuleClass = KnownClass | ExportedClass;

interface ExportedClass {
  url: string;
  export: string;
}

/** A class with a `static module`, which may be exported under any name. */
interface KnownClass {
  url: string;
  name: string;
  /** The class's text. It is never run, but identifies the class where a minifier has changed the names. */
  source: string;
  /** The names of its methods, which identify it where a bundler has changed both its name and its text. */
  methods: string;
}

export function locateClass(type: AnyClass): ModuleClass {
  const source = sourceOf(type);
  // A CommonJS bundle has an empty `import.meta`, but the class is in the bundle all the same.
  const given = (type as { module?: unknown }).module ?? scriptHolding(source)?.path;
  const what = `\`static module\` of ${describeClass(type)}`;
  if (given === undefined) {
    throw invalid(
      `${what} is undefined, as \`import.meta.url\` is in a CommonJS bundle, and the class is not in the main script. ` +
        'Use `static module = __filename` there, or bundle as ESM',
    );
  }
  return { url: moduleUrl(given, what), name: nameOf(type), source, methods: methodsOf(type) };
}

const methodsOf = (type: AnyClass): string =>
  Object.getOwnPropertyNames(type.prototype ?? {})
    .slice(1)
    .join();

function moduleUrl(given: unknown, what: string): string {
  const location = given instanceof URL ? given.href : given;
  if (typeof location !== 'string' || !location || /^(?!file:)[a-z][\w+.-]+:/i.test(location)) {
    throw invalid(`${what} must be a file URL or a path, such as \`import.meta.url\`, not ${quote(location)}`);
  }
  return /^file:/i.test(location) ? location : pathToFileURL(resolve(application().folder, location)).href;
}

const locationOptions = optionsOf({ module: moduleUrl, export: nonEmpty });

export function locateExport(location: unknown, what: string): ModuleClass {
  const { module: url, export: key = 'default' } = locationOptions(location, what);
  if (!url) throw invalid(`${what} must be a class or { module, export }, not ${quote(location)}`);
  return { url, export: key };
}

/** Imports the class. One that was named by its export must be shown to extend `root`. */
export async function importClass(wanted: ModuleClass, base: string, root: AnyClass): Promise<AnyClass> {
  const path = fileURLToPath(wanted.url);
  if (!existsSync(path)) {
    const [what, option] = 'export' in wanted ? ['its class', 'module'] : [describeClass(wanted), 'static module'];
    throw new AgentError(
      'START_FAILED',
      `The module of ${what} is not at ${path}. Point \`${option}\` at a file that exists when the program runs; ` +
        'with a bundler, make that file an entry point of its own, and name its output in `base: { module, export }`',
    );
  }
  const namespace = await importModule(wanted.url, base);
  return 'export' in wanted ? namedClass(namespace, wanted.export, path, root) : knownClass(namespace, wanted, path);
}

const WEBPACK_EXPORTS = "webpack exports nothing without `output: { library: { type: 'commonjs2' } }`";

function namedClass(namespace: Record<string, unknown>, key: string, path: string, root: AnyClass): AnyClass {
  // By name too, for a module that has another version of this package.
  const extendsRoot = ([, type]: Export): boolean => lineageOf(type).some(({ name }) => name === root.name);
  const functions = exportedFunctions(namespace);
  const classes = functions.filter(extendsRoot);
  const found = classes.find(([name]) => name === key);
  if (found) return found[1];
  const problem = functions.some(([name]) => name === key)
    ? `The export ${quote(key)} of ${path} is not a class that extends ${root.name}`
    : `${path} exports no class as ${quote(key)}`;
  const names = [...new Set(classes.map(([name]) => quote(name)))].join(', ');
  const advice = names ? `Set \`export\` to one of ${names}` : `Export the class from that file; ${WEBPACK_EXPORTS}`;
  throw new AgentError('START_FAILED', `${problem}. ${advice}`);
}

function knownClass(namespace: Record<string, unknown>, wanted: KnownClass, path: string): AnyClass {
  const exported = exportedFunctions(namespace).filter(([, type]) => Object.hasOwn(type, 'module'));
  const found = choose(exported, wanted) ?? chooseUnminified(exported, wanted, path);
  if (found) return found;
  const others = [...new Set(exported.map(([key]) => key))].join(', ') || 'none';
  throw new AgentError(
    'START_FAILED',
    `${path} does not export ${describeClass(wanted)} (its exports with a \`static module\`: ${others}). ` +
      'Export the class from the file that `static module` names, under its own name; ' +
      `in a bundle, export it from the bundle's entry point (${WEBPACK_EXPORTS})`,
  );
}

type Export = [key: string, type: AnyClass];

function exportedFunctions(namespace: Record<string, unknown>): Export[] {
  // The exports of a CommonJS module are the properties of its default export.
  const holders = [namespace, Object(namespace.default) as object];
  return holders
    .flatMap((holder) => Object.entries(holder) as [string, unknown][])
    .filter((entry): entry is Export => typeof entry[1] === 'function');
}

/** Tries text, name and export key in turn: two compilers give different texts, and a minifier different names. */
function choose(exported: Export[], { name, source }: KnownClass): AnyClass | undefined {
  const tests: ((entry: Export) => boolean)[] = [
    ([, type]) => sourceOf(type) === source,
    ([, type]) => type.name === name,
    ([key]) => key === name || `_${key}` === name || (key === 'default' && /(^|_)default(_\d*_?)?$/.test(name)),
  ];
  let candidates = exported;
  for (const test of tests) {
    const matches = candidates.filter(test);
    if (new Set(matches.map(([, type]) => type)).size === 1) return matches[0][1];
    if (matches.length > 0) candidates = matches;
  }
  return undefined;
}

/** webpack and Turbopack point `import.meta.url` at the source file, while the host has the class in minified form. */
function chooseUnminified(exported: Export[], { name, methods }: KnownClass, path: string): AnyClass | undefined {
  const declared = [...readFileSync(path, 'utf8').matchAll(/\bclass\s+([\w$]+)/g)].map((match) => match[1]);
  // If the file declares the class, it is only not exported, and another must not be taken for it.
  if (declared.includes(name) || name.length > 3) return undefined;
  const matches = new Set(exported.map(([, type]) => type).filter((type) => methodsOf(type) === methods));
  return matches.size === 1 ? [...matches][0] : undefined;
}
