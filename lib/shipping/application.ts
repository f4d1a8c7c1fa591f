// Finds where the application lives, and runs code as if it were one of the application's files.
import { existsSync, readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { coveragePreload } from './flags.js';

export interface Application {
  /** The main script, if the process has one. */
  script: string | undefined;
  /** The folder that imports in shipped code are resolved from. */
  folder: string;
  /** Whether the host's `require` compiles TypeScript, as under ts-node or Jest. */
  requiresTypeScript: boolean;
  /** What a thread must import for its lines to count in the test runner's coverage. */
  coverage: string | undefined;
}

export type CompilingModule = NodeJS.Module & { _compile(source: string, file: string, format?: string): void };

const KEY = 'threadtroupe.application';

/** Found once, then inherited by every thread started afterwards, whose own `argv` names only its entry point. */
export function application(): Application {
  let found = getEnvironmentData(KEY) as Application | undefined;
  if (!found) {
    const script = mainScript();
    const folder = script && !isProjectTool(script) ? dirname(script) : process.cwd();
    const requiresTypeScript = 'JEST_WORKER_ID' in process.env || '.ts' in createRequire(folder + sep).extensions;
    found = { script, folder, requiresTypeScript, coverage: coveragePreload() };
    setEnvironmentData(KEY, found);
  }
  return found;
}

function mainScript(): string | undefined {
  // pm2 starts a script of its own, which loads the application's.
  const isUnderPm2 = /[\\/]ProcessContainer\w*\.js$/.test(process.argv[1] ?? '');
  return resolveScript(isUnderPm2 ? process.env.pm_exec_path : process.argv[1]);
}

/** The file that Node runs for this argument, which may be a link or a folder, or lack its extension. */
export function resolveScript(argument: string | undefined): string | undefined {
  if (!argument) return undefined;
  try {
    return requireFrom(process.cwd()).resolve(resolve(argument));
  } catch {
    return undefined;
  }
}

/** A test runner is the main script, but the application is the project that installed it. */
function isProjectTool(script: string): boolean {
  const end = script.indexOf(`${sep}node_modules${sep}`);
  return end >= 0 && (process.cwd() + sep).startsWith(script.slice(0, end + 1));
}

/** The main script, if that is where the text of a function or class comes from, as it is in a bundle. */
export function scriptHolding(source: string): { path: string; text: string } | undefined {
  const path = application().script ?? '';
  try {
    const text = readFileSync(path, 'utf8');
    return text.includes(source) ? { path, text } : undefined;
  } catch {
    return undefined;
  }
}

function fileIn(folder: string): string {
  // Code from another machine names a folder that may not be here.
  return join(existsSync(folder) ? folder : application().folder, '[shipped code]');
}

export function requireFrom(folder: string): NodeJS.Require {
  return createRequire(fileIn(folder));
}

/** The value of an expression whose `import()` calls resolve from `folder`. */
export function evaluate(expression: string, folder: string, strict = true): unknown {
  // `node:vm` can give code an `import()` only with a flag or a warning; a CommonJS module has one of its own.
  const file = fileIn(folder);
  const holder = new Module(file) as CompilingModule;
  holder._compile(`${strict ? "'use strict';" : ''}module.exports = ${expression}`, file);
  return holder.exports;
}

/** An `import()` that resolves from `folder`, and that no bundler rewrites. */
export function importFrom(folder: string, specifier: string): Promise<Record<string, unknown>> {
  return evaluate(`import(${JSON.stringify(specifier)})`, folder) as Promise<Record<string, unknown>>;
}
