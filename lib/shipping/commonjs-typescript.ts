// Loads TypeScript that the host runs as CommonJS, as ts-node and Jest do. Node's own type stripping would take such a
// file for an ES module, in which `__filename` and imports without an extension fail.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type * as TypeScript from 'typescript';
import { codeOf } from '../base/errors.js';
import { type CompilingModule, requireFrom } from './application.js';

/** Whether a compiler would make the file CommonJS, going by its extension and its package. */
export function isCommonJs(path: string): boolean {
  if (/\.[cm]ts$/.test(path)) return path.endsWith('.cts');
  for (let folder = dirname(path); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest)) return !/"type"\s*:\s*"module"/.test(readFileSync(manifest, 'utf8'));
    if (folder === dirname(folder)) return true;
  }
}

/** Has `require` compile TypeScript with the application's own `typescript` package. Returns whether there is one. */
export function registerTypeScript(folder: string): boolean {
  const require = requireFrom(folder);
  let ts: typeof TypeScript;
  try {
    ts = require('typescript') as typeof TypeScript;
  } catch {
    return false;
  }
  // The native compiler of TypeScript 7 has no such function.
  if (typeof ts.transpileModule !== 'function') return false;
  const options = projectOptions(ts, folder);
  const compilerOptions: TypeScript.CompilerOptions = {
    esModuleInterop: true,
    ...options,
    // An ES5 class cannot extend a real one.
    target: Math.max(options.target ?? ts.ScriptTarget.ES2022, ts.ScriptTarget.ES2015),
    module: ts.ModuleKind.CommonJS,
    verbatimModuleSyntax: false,
    inlineSourceMap: true,
    sourceMap: false,
  };
  const compile = (module: NodeJS.Module, fileName: string): void => {
    const plainRequire = module.require.bind(module);
    module.require = (specifier): unknown => {
      try {
        return plainRequire(specifier);
      } catch (error) {
        // The compiler also knows `paths`, and that './x.js' means x.ts.
        const found = ts.resolveModuleName(specifier, fileName, options, ts.sys).resolvedModule;
        if (codeOf(error) !== 'MODULE_NOT_FOUND' || !found || found.extension.startsWith('.d.')) throw error;
        return plainRequire(found.resolvedFileName);
      }
    };
    const { outputText } = ts.transpileModule(readFileSync(fileName, 'utf8'), { fileName, compilerOptions });
    (module as CompilingModule)._compile(outputText, fileName, 'commonjs');
  };
  for (const extension of ['.ts', '.cts', '.tsx']) require.extensions[extension] = compile;
  return true;
}

function projectOptions(ts: typeof TypeScript, folder: string): TypeScript.CompilerOptions {
  const file = process.env.TS_NODE_PROJECT ?? ts.findConfigFile(folder, (path) => existsSync(path));
  if (!file) return {};
  // Only the options are wanted, so the project's files are not listed.
  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic: () => {} };
  return ts.getParsedCommandLineOfConfigFile(file, undefined, host)?.options ?? {};
}
