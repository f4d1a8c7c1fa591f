// Where a thread gets its code. CommonJS, for `__dirname`: the built package is one CommonJS file beside the entry.
import fs = require('node:fs');
import path = require('node:path');

interface ThreadEntry {
  file: string | URL;
  /** Goes into the thread's `workerData`. */
  data: object;
  /** The entry of the store's thread, if `file` does not serve for both. */
  storeFile?: string;
}

/** For workers/agent.ts. Pages that are not written cost nothing. */
const CODE_CACHE_BYTES = 2 << 20;

let entry: ThreadEntry | undefined;

function entryOnDisk(): ThreadEntry {
  // An ESM bundle has no `__dirname`.
  const folder = typeof __dirname === 'string' ? __dirname : path.dirname(process.argv[1] ?? '');
  const file = path.resolve(folder, 'worker.cjs');
  // An application may have a worker.cjs of its own beside its bundle.
  if ([file, path.resolve(folder, 'thread.cjs')].every(fs.existsSync)) {
    const storeFile = path.resolve(folder, 'store.cjs');
    return { file, storeFile, data: { codeCache: new SharedArrayBuffer(CODE_CACHE_BYTES) } };
  }
  throw new Error(
    `threadtroupe's thread entry is not at ${file}. In a bundle, resolve threadtroupe with the 'module' export ` +
      'condition (in esbuild, add it to `conditions`), or leave threadtroupe external',
  );
}

export = {
  threadEntry: (): ThreadEntry => (entry ??= entryOnDisk()),
  /** For the copy in a bundle, which has no file of its own. */
  useThreadEntry: (given: ThreadEntry): void => void (entry = given),
};
