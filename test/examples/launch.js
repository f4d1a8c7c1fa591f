import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { waitFor } from 'threadtroupe/testing';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Without the hooks that tap loads into every process it can reach. */
const { NODE_OPTIONS: _hooks, ...USER_ENV } = process.env;

/** Starts a command, which ends with the test at the latest. */
export function launch(t, command, args, { env, cwd = ROOT } = {}) {
  const child = spawn(command, args, { cwd, env: { ...USER_ENV, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text));
  }
  t.teardown(() => void child.kill('SIGKILL'));
  let over = false;
  const ended = once(child, 'close').then(([code]) => {
    over = true;
    return { code, ...output };
  });

  /** The match, once the output has one. */
  async function printed(pattern, stream = 'stdout') {
    await waitFor(() => over || pattern.test(output[stream]), { timeout: '60s' }).catch(() => {});
    const match = output[stream].match(pattern);
    if (!match) throw new Error(`Expected ${pattern} on ${stream}, but got:\n${output.stdout}${output.stderr}`);
    return match;
  }
  return { child, ended, printed };
}

export function startExample(t, script, args = [], options) {
  return launch(t, process.execPath, [script, ...args], options);
}

/** Checks that it ends by itself, well and without complaint. Resolves to its lines, log records without their time. */
export async function linesOf(t, { ended }) {
  const { code, stdout, stderr } = await ended;
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  return stdout
    .trimEnd()
    .split(/\r?\n/)
    .map((line) => line.replace(/^INFO \[.*?\] /, ''));
}
