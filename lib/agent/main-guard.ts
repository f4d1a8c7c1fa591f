// An agent's thread loads the script that defines its class. `isMain` lets that script skip its start-up code there,
// and the rest of this file catches a script that does not.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { workerData } from 'node:worker_threads';
import { type AgentError, invalid } from '../base/errors.js';
import { resolveScript } from '../shipping/application.js';

/** Shared by every copy of this package in the thread, as `workerData` is. */
function agentThread(): { missedGuard?: AgentError } | undefined {
  return (workerData as { threadtroupe?: object } | null | undefined)?.threadtroupe;
}

/**
 * Whether the module is the script that Node or pm2 was started with, and not that same file loaded by an agent's thread for
 * its classes. Use it as `if (isMain(import.meta)) { ... }`; in CommonJS, as `isMain(module)`.
 */
export function isMain(meta: { url?: string; filename?: string }): boolean {
  if (agentThread()) return false;
  // webpack leaves in `url` the place of the source file, which is not what runs.
  if ('webpack' in meta) return (meta as { main?: boolean }).main !== false;
  const file = meta.url?.startsWith('file:') ? fileURLToPath(meta.url) : meta.filename;
  // A CommonJS bundle has an empty `import.meta`, and is all one script.
  if (file === undefined) return true;
  const names = (script: string | undefined): boolean =>
    script !== undefined && (resolve(script) === file || resolveScript(script) === file);
  return names(process.argv[1]) || (names(process.env.pm_exec_path) && isLauncher());
}

/**
 * A process manager such as pm2 runs a launcher, which loads the script named in `pm_exec_path`. That script's child
 * processes inherit the variable, and may import the script too. So they also inherit a note of who its launcher is.
 */
function isLauncher(): boolean {
  const { env, argv } = process;
  const script = `${env.pm_exec_path} by `;
  if (!env.THREADTROUPE_LAUNCHED?.startsWith(script)) env.THREADTROUPE_LAUNCHED = script + argv[1];
  return env.THREADTROUPE_LAUNCHED === script + argv[1];
}

/** Keeps an unguarded script from starting a thread that runs it again, and so on. */
export function refuseInsideAgent(call: string): void {
  const thread = agentThread();
  if (!thread) return;
  throw (thread.missedGuard = invalid(
    `${call} was called in an agent's thread. A script that holds an agent class is loaded there too: ` +
      'put its start-up code inside if (isMain(import.meta)) { ... }. To start agents from an agent, use this.ns',
  ));
}

/** Throws the error of `refuseInsideAgent` again, in case the script caught it. */
export function checkGuard(): void {
  const refusal = agentThread()?.missedGuard;
  if (refusal) throw refusal;
}
