// Starts processes as a user would, without the hooks that tap loads into each process that a test starts.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { waitFor } from 'threadtroupe/testing';
import { LONG_TIMEOUT } from './waiting.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const FIXTURES = join(ROOT, 'test/fixtures');

const PATH = [dirname(process.execPath), ...process.env.PATH.split(delimiter)]
  .filter((folder) => !/node_modules.\.bin/.test(folder))
  .join(delimiter);
const isOfThisRun = (name) => /^(NODE_OPTIONS$|_?TAP|npm_(package|lifecycle|config_local_prefix))/.test(name);
const USER_ENV = { ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isOfThisRun(name))), PATH };

/**
 * The words that run `command` with only these `NODE_OPTIONS`. tap adds its hooks to that variable in every spawn,
 * whatever environment is given, so it takes env(1) to reset it. Windows has none, and keeps the hooks.
 */
function withoutHooks(command, nodeOptions) {
  if (process.platform === 'win32') return [command];
  return ['/usr/bin/env', ...(nodeOptions ? [`NODE_OPTIONS=${nodeOptions}`] : ['-u', 'NODE_OPTIONS']), command];
}

/**
 * Starts a command, and kills it after `timeout` ms. `env` adds to the environment. `ended` resolves to
 * `{ code, signal, stdout, stderr }`, and `printed(pattern)` to the match, once the output has one.
 */
export function startProcess(command, args, { env, cwd = ROOT, timeout = 200_000, stdin = 'ignore' } = {}) {
  const [file, ...words] = withoutHooks(command, env?.NODE_OPTIONS);
  const options = { cwd, env: { ...USER_ENV, ...env }, stdio: [stdin, 'pipe', 'pipe'] };
  const child = spawn(file, [...words, ...args], { ...options, timeout, killSignal: 'SIGKILL' });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text));
  }
  let over = false;
  const ended = once(child, 'close').then(([code, signal]) => {
    over = true;
    return { code, signal, ...output };
  });

  async function printed(pattern, stream = 'stdout') {
    await waitFor(() => over || pattern.test(output[stream]), LONG_TIMEOUT).catch(() => {});
    const match = output[stream].match(pattern);
    if (!match) throw new Error(`Expected ${pattern} on ${stream}, but got:\n${output.stdout}${output.stderr}`);
    return match;
  }
  return { child, ended, printed };
}

/** As `startProcess`, for a process that ends with the test at the latest. */
export function launch(t, command, args, options) {
  const started = startProcess(command, args, options);
  t.teardown(() => void started.child.kill('SIGKILL'));
  return started;
}

/** Launches a script, by its path from the root. */
export const launchScript = (t, script, args = [], options) => launch(t, process.execPath, [script, ...args], options);

/** Runs Node in the folder of fixtures, and resolves to how it ended. `started` is given the child. */
export function runNode(args, { started, ...options } = {}) {
  const { child, ended } = startProcess(process.execPath, args, { cwd: FIXTURES, ...options });
  started?.(child);
  return ended;
}

/** Runs the text of an ES module. */
export const runModule = (source, { flags = [], ...options } = {}) =>
  runNode([...flags, '--input-type=module', '--eval', source], options);

/** Runs the function `main` as a program, from its text. It is given the package's exports, and `Recorder`. */
export const runProgram = (main, options) =>
  runModule(`await (${main})({ ...(await import('threadtroupe')), ...(await import('./recorder.js')) })`, options);

/** Starts a module with a message channel to this process. Its one argument is `options` as JSON. */
export function forkNode(url, options, stderr = 'inherit') {
  const [execPath, ...execArgv] = withoutHooks(process.execPath);
  const stdio = ['ignore', 'ignore', stderr, 'ipc'];
  return fork(url, [JSON.stringify(options)], { execPath, execArgv, stdio, env: USER_ENV, serialization: 'advanced' });
}

/** Checks that a process exits with 0 and an empty stderr. Resolves to its lines, log records without their time. */
export async function linesOf(t, { ended }) {
  const { code, stdout, stderr } = await ended;
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  return stdout
    .trimEnd()
    .split(/\r?\n/)
    .map((line) => line.replace(/^INFO \[.*?\] /, ''));
}
