// Ships a class that has a `static module`: the other thread imports that module and finds the class among its exports.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { AgentError, invalid, quote } from '../base/errors.js';
import { application, scriptHolding } from './application.js';
import { type AnyClass, describeClass } from './class-source.js';
import { nameOf, sourceOf } from './closures.js';
import { importModule } from './import-module.js';

export interface ModuleClass {
  url: string;
  name: string;
  /** The class's text. It is never run, but identifies the class where a minifier has changed the names. */
  source: string;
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
  const location = given instanceof URL ? given.href : given;
  if (typeof location !== 'string' || !location || /^(?!file:)[a-z][\w+.-]+:/i.test(location)) {
    throw invalid(`${what} must be a file URL or a path, such as \`import.meta.url\`, not ${quote(location)}`);
  }
  const url = /^file:/i.test(location) ? location : pathToFileURL(resolve(application().folder, location)).href;
  return { url, name: nameOf(type), source };
}

export async function importClass(wanted: ModuleClass, base: string): Promise<AnyClass> {
  const path = fileURLToPath(wanted.url);
  if (!existsSync(path)) {
    throw new AgentError(
      'START_FAILED',
      `The module of ${describeClass(wanted)} is not at ${path}. Point \`static module\` at a file that exists ` +
        'when the program runs; with a bundler, make that file an entry point of its own',
    );
  }
  const namespace = await importModule(wanted.url, base);
  const exported = exportedClasses(namespace);
  const found = choose(exported, wanted);
  if (found) return found;
  const others = [...new Set(exported.map(([key]) => key))].join(', ') || 'none';
  throw new AgentError(
    'START_FAILED',
    `${path} does not export ${describeClass(wanted)} (its exports with a \`static module\`: ${others}). ` +
      'Export the class from the file that `static module` names, under its own name; ' +
      "in a bundle, export it from the bundle's entry point",
  );
}

type Export = [key: string, type: AnyClass];

function exportedClasses(namespace: Record<string, unknown>): Export[] {
  // The exports of a CommonJS module are the properties of its default export.
  const holders = [namespace, Object(namespace.default) as object];
  return holders
    .flatMap((holder) => Object.entries(holder) as [string, unknown][])
    .filter((entry): entry is Export => typeof entry[1] === 'function' && Object.hasOwn(entry[1], 'module'));
}

/** Tries text, name and export key in turn: two compilers give different texts, and a minifier different names. */
function choose(exported: Export[], { name, source }: ModuleClass): AnyClass | undefined {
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
