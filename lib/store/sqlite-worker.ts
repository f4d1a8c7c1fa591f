// Starts a thread that uses SQLite, and follows it to its end. Such a thread is never terminated.
import { Worker } from 'node:worker_threads';
import type { ErrorCode } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import entries from '../shipping/thread-entry.cjs';
import { ExitGate } from './exit-gate.js';
import { explain, fromFailure } from './failures.js';
import type { Outcome, StoreJob, StoreSetup } from './store-main.js';

export interface SqliteWorker {
  worker: Worker;
  ended: Promise<void>;
}

/** Those of the running threads. They share one listener, since Node warns of more than ten. */
const gates = new Set<ExitGate>();

function shutGates(): void {
  for (const gate of gates) gate.shut();
}

function spawn(store: StoreSetup): Worker {
  const { file, storeFile = file, data } = entries.threadEntry();
  return new Worker(storeFile, {
    name: 'threadtroupe store',
    // No code of the user's runs there, so it needs none of their preloads. node:sqlite warns that it is experimental.
    execArgv: ['--no-warnings'],
    env: { ...process.env, NODE_OPTIONS: '' },
    workerData: { store, ...data },
  });
}

/** Resolves once the store is open or the copy written. If the thread itself fails, the error has `code`. */
export async function startWorker(job: StoreJob, code: ErrorCode): Promise<SqliteWorker> {
  const gate = new ExitGate();
  const ended = deferred();
  try {
    const worker = spawn({ ...job, gate: gate.memory });
    if (gates.add(gate).size === 1) process.on('exit', shutGates);
    let cause: unknown = new Error('it ended early');
    worker.on('error', (error) => (cause = error));
    worker.on('exit', () => {
      gates.delete(gate);
      if (gates.size === 0) process.off('exit', shutGates);
      ended.resolve();
    });
    const outcome = await new Promise<Outcome | void>((resolve) => {
      worker.once('message', resolve);
      void ended.promise.then(resolve);
    });
    if (outcome && !outcome.failure) return { worker, ended: ended.promise };
    await ended.promise;
    throw outcome?.failure ? fromFailure(outcome.failure) : cause;
  } catch (error) {
    throw explain(error, code, "The store's thread failed");
  }
}
