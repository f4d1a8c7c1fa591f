// Starts the durable `Journal` actors on a file, and starts them again as a new process would.
import { join } from 'node:path';
import { Journal } from '../fixtures/durable-actors.js';
import { realServer } from './name-server.js';
import { tempFolder } from './folders.js';

/** `restart(changes)` shuts the name server down and resolves to the same parts of a new one. */
export async function runJournals(t, { server = realServer, serverOptions, path, ...options } = {}) {
  path ??= join(tempFolder(t), 'actors.db');
  const { ns, seen } = await server(t, { actorThreads: 2, store: { path }, ...serverOptions });
  const actors = await ns.runActors('journal', { base: Journal, durable: true, ...options });
  const restart = async (changes) => {
    await ns.shutdown();
    return runJournals(t, { server, serverOptions, path, ...options, ...changes });
  };
  const run = (key, program, ...args) => actors.get(key).run(String(program), ...args);
  return { ns, seen, actors, path, restart, run };
}

export async function keysOf(actors, options) {
  const keys = [];
  for await (const key of actors.keys(options)) keys.push(key);
  return keys;
}
