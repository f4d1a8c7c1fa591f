// The main function of a thread that uses SQLite: the store's own, or one that writes a backup. Each ends by itself.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { quote } from '../base/errors.js';
import { ExitGate } from './exit-gate.js';
import { explain, type Failure, toFailure } from './failures.js';
import drivers from './sqlite-driver.cjs';
import { copyFile } from './sqlite-file.js';
import { SqliteStore } from './sqlite-store.js';
import { StoreServer } from './store-server.js';

export interface StoreJob {
  path: string;
  /** With this, the thread only copies the store. */
  backupTo?: string;
}

export interface StoreSetup extends StoreJob {
  gate: SharedArrayBuffer;
}

export type Command = { slot: number; port: MessagePort } | 'close';

/** The thread's only message: the store is open or the copy written, unless there is a failure. */
export interface Outcome {
  failure?: Failure;
}

function serveFile(path: string, gate: ExitGate, parent: MessagePort): void {
  const store = new SqliteStore(path, gate.guard);
  const server = new StoreServer(store);
  const close = async (): Promise<void> => {
    await server.close();
    store.close();
    parent.close();
  };
  parent.on('message', (command: Command) => {
    if (command === 'close') void close();
    else server.connect(command.slot, command.port);
  });
}

function backUp(path: string, destination: string, gate: ExitGate): void {
  try {
    gate.guard(() => copyFile(drivers.preferred(), path, destination));
  } catch (error) {
    throw explain(error, 'STORE_FAILED', `Cannot write the backup ${quote(destination)}`);
  }
}

export function runStoreThread(): void {
  const { path, backupTo, gate } = (workerData as { store: StoreSetup }).store;
  const outcome: Outcome = {};
  try {
    if (backupTo === undefined) serveFile(path, new ExitGate(gate), parentPort!);
    else backUp(path, backupTo, new ExitGate(gate));
  } catch (error) {
    outcome.failure = toFailure(error);
  }
  parentPort!.postMessage(outcome);
}
