// Imports one of the application's modules in a thread. For TypeScript, the host's compiler may have to be set up
// again.
import { existsSync } from 'node:fs';
import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { AgentError, codeOf, summarize } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { application, importFrom, requireFrom } from './application.js';
import { isCommonJs, registerTypeScript } from './commonjs-typescript.js';
import { isOtherCompiler, isTsx, ownFlags } from './flags.js';

export function isTypeScript(pathOrUrl: string): boolean {
  return /\.([cm]?ts|tsx)([?#][^/]*)?$/.test(pathOrUrl);
}

export async function importModule(url: string, base = application().folder): Promise<Record<string, unknown>> {
  if (!isMainThread) await joinCoverage(base);
  return isTypeScript(url) ? importTypeScript(url, base) : importFrom(base, url);
}

/** Has tap or nyc count the lines that this thread runs. c8 needs no help. */
async function joinCoverage(base: string): Promise<void> {
  const { coverage } = application();
  if (coverage) await importFrom(base, coverage);
  // Both save their counts at an orderly exit without listening for it, and a thread with no listener is just ended.
  if ((coverage || process.env.NYC_CONFIG) && !process.listeners('exit').includes(ignore)) process.on('exit', ignore);
}

async function importTypeScript(url: string, base: string): Promise<Record<string, unknown>> {
  const path = fileURLToPath(url);
  const flags = ownFlags();
  const folders = [...flags.filter(isTsx).flatMap(({ value }) => folderOf(value)), base, dirname(path)];
  const isRequired = application().requiresTypeScript && isCommonJs(path);
  // Code written for tsx, Vitest or Jest may need more than Node's type stripping, so tsx is not left as a last resort.
  const isCompiled = flags.some(isTsx) || 'VITEST' in process.env || (application().requiresTypeScript && !isRequired);
  const wantsTsx = isCompiled && !flags.some(isOtherCompiler);
  const hasTsx = wantsTsx && (await registerTsx(folders));
  if (!hasTsx && isRequired) {
    const require = requireFrom(base);
    const canRequire = '.ts' in require.extensions || registerTypeScript(dirname(path)) || (await registerTsx(folders));
    if (canRequire) return asNamespace(require(path));
  }
  try {
    return await importFrom(base, url);
  } catch (error) {
    if (hasTsx || !needsCompiler(error)) throw error;
    if (codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION') {
      const require = requireFrom(base);
      if ('.ts' in require.extensions) return asNamespace(require(path));
      // Node remembers the failure by URL, hence the query.
      if (await registerTsx(folders)) return importFrom(base, `${url}${url.includes('?') ? '&' : '?'}tsx`);
    }
    throw new AgentError(
      'START_FAILED',
      `The thread cannot load the TypeScript module ${path} (${summarize(error)}). Install tsx in the application ` +
        '(npm install --save-dev tsx) and run under tsx, Vitest or Jest, or name compiled JavaScript instead',
      { cause: error },
    );
  }
}

/** What `import()` gives for a CommonJS module. */
const asNamespace = (exports: unknown): Record<string, unknown> => ({ ...(exports as object), default: exports });

function needsCompiler(error: unknown): boolean {
  const unsupported = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_(TYPESCRIPT_SYNTAX|NODE_MODULES_TYPE_STRIPPING))$/;
  if (unsupported.test(String(codeOf(error)))) return true;
  // Type stripping does not take './x' or './x.js' to mean x.ts, as compilers do.
  const missing = codeOf(error) === 'ERR_MODULE_NOT_FOUND' && (error as { url?: string }).url;
  return !!missing && existsSync(`${fileURLToPath(missing).replace(/\.js$/, '')}.ts`);
}

/** The `tsx` command names its own files in full, which finds a copy that is not installed in the application. */
function folderOf(preload: string): string[] {
  const path = preload.startsWith('file:') ? fileURLToPath(preload) : preload;
  return isAbsolute(path) ? [dirname(path)] : [];
}

let isTsxRegistered = false;

/** Resolves to whether tsx was found from one of the folders. */
async function registerTsx(folders: string[]): Promise<boolean> {
  if (isTsxRegistered || (isMainThread && ownFlags().some(isTsx))) return true;
  for (const folder of folders) {
    const require = requireFrom(folder);
    try {
      require.resolve('tsx/esm/api');
    } catch {
      continue;
    }
    for (const api of [require('tsx/cjs/api'), await importFrom(folder, 'tsx/esm/api')] as { register(): void }[]) {
      api.register();
    }
    return (isTsxRegistered = true);
  }
  return false;
}
