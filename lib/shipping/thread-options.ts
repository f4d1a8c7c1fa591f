// Decides which of the host's flags and preloads a new thread gets.
import { Worker } from 'node:worker_threads';
import { application } from './application.js';
import {
  type Flag,
  isIdleRecorder,
  isLoader,
  isOtherCompiler,
  isPreload,
  isTsx,
  readFlags,
  readNodeOptions,
  writeNodeOptions,
} from './flags.js';
import { isTypeScript } from './import-module.js';
import { TextCache } from './text-cache.js';

type Environment = Record<string, string | undefined>;

interface Plan {
  execArgv: string[];
  /** The thread's `NODE_OPTIONS`, if it cannot have the text as it is. */
  nodeOptions: string | undefined;
}

const plans = new TextCache<Plan>();

/**
 * The `execArgv` and `env` for a `Worker` that is to import `modules`, or with `'any'` those that it is given later.
 * `env`, if given, replaces the environment.
 */
export function threadOptions(
  modules: unknown[] | 'any',
  env?: Environment,
): { execArgv: string[]; env: Environment | undefined } {
  application(); // Settled now, so that the thread inherits it.
  const typeScript = modules === 'any' || modules.some((url) => typeof url === 'string' && isTypeScript(url));
  const inputs = [typeScript, process.execArgv, process.env.NODE_OPTIONS, env && (env.NODE_OPTIONS ?? '')] as const;
  const { execArgv, nodeOptions } = plans.getOrCreate(JSON.stringify(inputs), () => plan(...inputs));
  if (env && typeScript) env = { ...compilerSettings(), ...env };
  if (nodeOptions !== undefined) env = { ...(env ?? process.env), NODE_OPTIONS: nodeOptions };
  return { execArgv: [...execArgv], env };
}

/** The compilers' environment variables. Without them, a thread would compile a module differently from the host. */
function compilerSettings(): Environment {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => /^(TS_NODE_|TSX_|VITEST$)/.test(name)));
}

/** `givenOptions` is the `NODE_OPTIONS` of a replaced environment, and `undefined` when it is inherited. */
function plan(typeScript: boolean, hostArgv: string[], hostOptions?: string, givenOptions?: string): Plan {
  const options = readNodeOptions(givenOptions ?? hostOptions);
  // Replacing the environment does not take away the preloads that the host got from its own.
  const argv = [...(givenOptions === '' ? readNodeOptions(hostOptions) : []), ...readFlags(hostArgv)];
  const all = [...options, ...argv];
  // A preload written in TypeScript goes only where the host's compiler is at work before it.
  const lacksCompiler = all.some(isTsx) || (!typeScript && all.some(isOtherCompiler));
  const isUnwanted = (flag: Flag): boolean =>
    isForMainThread(flag) ||
    isIdleRecorder(flag) ||
    (isLoader(flag) ? !typeScript : lacksCompiler && isPreload(flag) && isTypeScript(flag.value));
  const isKept = (flag: Flag): boolean => !isUnwanted(flag) && workerAccepts(flag);
  // In an inherited environment `Worker` passes over a word it cannot use, and the agent's subprocesses still get it.
  const canStay = (flag: Flag): boolean =>
    isKept(flag) || (givenOptions === undefined && !isUnwanted(flag) && flag.words.length === 1);
  return {
    execArgv: argv.filter(isKept).flatMap(({ words }) => words),
    nodeOptions: options.every(canStay) ? undefined : writeNodeOptions(options.filter(isKept)),
  };
}

/** Whether the flag says what the process is to run, or how, and would do harm or nothing in a thread. */
function isForMainThread({ name }: Flag): boolean {
  return /^(-(e|p|pe|i|c)|--(eval|print|interactive|check|input-type|entry-url|run|(no-)?(test|inspect|debug|watch|env-file|experimental-test-(coverage|isolation))(-.*)?))$/.test(
    name,
  );
}

const refusals = new TextCache<string>();

/** The error that `Worker` throws for these words. An unknown flag is added, so that no thread is ever started. */
function refusalOf(words: string[]): string {
  return refusals.getOrCreate(words.join('\0'), () => {
    try {
      void new Worker('', { eval: true, env: {}, execArgv: ['--threadtroupe-probe', ...words] }).terminate();
      return '';
    } catch (error) {
      return (error as Error).message;
    }
  });
}

/** `Worker` refuses V8's flags and the process-wide ones. Which those are varies by release, so it is asked. */
function workerAccepts({ words }: Flag): boolean {
  return refusalOf(words) === refusalOf([]);
}
