// What a bundler gets for 'threadtroupe'. A thread can load neither a file that the bundle left behind, nor the bundle,
// which would run the application again. So the library is here as text, which each thread is given and evaluates.
import { createRequire, Module } from 'node:module';
import { fileURLToPath } from 'node:url';
import { runInThisContext } from 'node:vm';
import type entries from '../lib/supervision/thread-entry.cjs';

/** Set by the build: the library with its dependencies as one CommonJS module, and a hash of that text. */
declare const LIBRARY_SOURCE: string, LIBRARY_HASH: string;

// Text too, so that no bundler ties it to helpers of its own. A thread that goes on to import the bundle, for an
// agent's class, finds the library under `key` and does not evaluate it twice.
const LOAD = `(Module, { source, filename, paths, key }) => globalThis[Symbol.for(key)] ??= (() => {
  const holder = Object.assign(new Module(filename), { filename, paths });
  holder._compile(source, filename);
  return holder.exports;
})()`;

// Not `eval: true`, which would give the thread `require` and `__filename` as globals.
const THREAD = `import { Module } from 'node:module';
import { workerData } from 'node:worker_threads';
void (${LOAD})(Module, workerData.library).runAgentThread();`;

const bundle = typeof __filename === 'string' ? __filename : fileURLToPath(import.meta.url);
const library = {
  source: LIBRARY_SOURCE,
  // Optional peers are resolved from beside the bundle, and stack traces name it.
  filename: `${bundle}[threadtroupe]`,
  paths: createRequire(bundle).resolve.paths('threadtroupe'),
  key: `threadtroupe.library.${LIBRARY_HASH}`,
};

const load = runInThisContext(LOAD) as (...args: [typeof Module, typeof library]) => { entries: typeof entries };
const core = load(Module, library);
core.entries.useThreadEntry({ file: new URL(`data:text/javascript,${encodeURIComponent(THREAD)}`), data: { library } });

export default core;
