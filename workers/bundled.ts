// What a bundler gets for 'threadtroupe'. A thread can load neither a file that the bundle left behind, nor the bundle,
// which would run the application again. So the library is here as text, which each thread is given and evaluates.
import { Module } from 'node:module';
import { fileURLToPath } from 'node:url';
import { runInThisContext } from 'node:vm';
import type inspectorEntry from '../lib/inspector/entry.cjs';
import type entries from '../lib/shipping/thread-entry.cjs';

/** Set by the build: the library with its dependencies as one CommonJS module, and a name for that version of it. */
declare const LIBRARY_SOURCE: string, LIBRARY_KEY: string;
/** Set by the build: the inspector as one CommonJS module. */
declare const INSPECTOR_SOURCE: string;

// Text too, so that no bundler ties it to helpers of its own. A thread that goes on to import the package, for an
// agent's class, finds the library under `key` and does not evaluate it twice.
const LOAD = `(Module, { source, bundle, key }) => globalThis[Symbol.for(key)] ??= (() => {
  // Optional peers are resolved from beside the bundle, and stack traces name it.
  const filename = bundle + '[threadtroupe]';
  // Turbopack makes up the bundle's path, and runs in the project's folder.
  const isReal = Module.createRequire(bundle)('node:fs').existsSync(bundle);
  const paths = Module.createRequire(isReal ? bundle : process.cwd() + '/').resolve.paths('threadtroupe');
  const holder = Object.assign(new Module(filename), { filename, paths });
  holder._compile(source, filename);
  return holder.exports;
})()`;

// Not `eval: true`, which would give the thread `require` and `__filename` as globals.
const THREAD = `import { Module } from 'node:module';
import { workerData } from 'node:worker_threads';
void (${LOAD})(Module, workerData.library)[workerData.store ? 'runStoreThread' : 'runAgentThread']();`;

function ownFile(): string {
  // Not `typeof __filename`, which webpack makes 'string' even where its output is an ES module.
  try {
    return __filename;
  } catch {
    return import.meta.filename ?? fileURLToPath(import.meta.url);
  }
}

const bundle = ownFile();
const library = { source: LIBRARY_SOURCE, bundle, key: LIBRARY_KEY };

const load = runInThisContext(LOAD) as <Exports>(...args: [typeof Module, typeof library]) => Exports;
const core = load<{ entries?: typeof entries; inspectorEntry?: typeof inspectorEntry }>(Module, library);
// A thread that was started from dist/ has a library without the name server, and starts no threads.
core.entries?.useThreadEntry({
  file: new URL(`data:text/javascript,${encodeURIComponent(THREAD)}`),
  data: { library },
});
core.inspectorEntry?.use(() => load(Module, { source: INSPECTOR_SOURCE, bundle, key: `${LIBRARY_KEY}.inspector` }));

export default core;
