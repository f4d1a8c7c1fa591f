// A class that names its module: the other thread imports that and looks for the class among the exports.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { AgentError, invalid, quote } from '../base/errors.js';
import { application, scriptHolding } from './application.js';
import { type AnyClass, describeClass } from './class-source.js';
import { sourceOf } from './closures.js';
import { importModule } from './import-module.js';

export interface ModuleClass {
  url: string;
  name: string;
  /** Never run: it tells the class from others where a minifier has changed the names. */
  source: string;
}

export function locateClass(type: AnyClass): ModuleClass {
  const name = typeof type.name === 'string' ? type.name : '';
  return { url: moduleUrl(type), name, source: sourceOf(type) };
}

function moduleUrl(type: AnyClass): string {
  // A CommonJS bundle has an empty `import.meta`, but the class is in the bundle all the same.
  const given = (type as { module?: unknown }).module ?? scriptHolding(sourceOf(type))?.path;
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
  return /^file:/i.test(location) ? location : pathToFileURL(resolve(application().folder, location)).href;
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

/** The text differs when each thread has its own compiler, and the name when it was minified or made up by one. */
function choose(exported: Export[], { name, source }: ModuleClass): AnyClass | undefined {
  const clues: ((entry: Export) => boolean)[] = [
    ([, type]) => sourceOf(type) === source,
    ([, type]) => type.name === name,
    ([key]) => key === name || `_${key}` === name || (key === 'default' && /(^|_)default(_\d*_?)?$/.test(name)),
  ];
  let candidates = exported;
  for (const clue of clues) {
    const matches = candidates.filter(clue);
    if (new Set(matches.map(([, type]) => type)).size === 1) return matches[0][1];
    if (matches.length > 0) candidates = matches;
  }
  return undefined;
}
