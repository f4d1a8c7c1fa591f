// A thread's entry, built to sit in dist/ as CommonJS. Compiling the library would be much of an agent's start, so the
// first thread to start leaves what V8 has compiled in shared memory, and later threads load that.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { workerData } from 'node:worker_threads';
import type * as Library from './library.js';

/** Set by the build: a name for this version of the library. */
declare const LIBRARY_KEY: string;

/**
 * The cache's first word holds 0, CLAIMED, or the length of the code after it. The thread that claims it writes both.
 */
const CLAIMED = -1;
const START = 8;

const { codeCache } = workerData as { codeCache: SharedArrayBuffer };
const state = new Int32Array(codeCache, 0, 1);
const length = Atomics.load(state, 0);

const filename = join(__dirname, 'thread.cjs');
const cachedData = length > 0 ? Buffer.from(codeCache, START, length) : undefined;
const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });

const library = { exports: {} as typeof Library };
(script.runInThisContext() as (...parts: unknown[]) => void)(library, require);
// An agent's module that imports the package gets this copy, even if the module is a bundle with one of its own.
Object.assign(globalThis, { [Symbol.for(LIBRARY_KEY)]: library.exports });

function saveCode(): void {
  if (Atomics.compareExchange(state, 0, 0, CLAIMED) !== 0) return;
  const code = script.createCachedData();
  if (START + code.length <= codeCache.byteLength) Atomics.store(state, 0, code.copy(Buffer.from(codeCache, START)));
}

// A failure here is the thread's uncaught error, which the name server reports as a failed start.
void library.exports.runAgentThread(saveCode);
