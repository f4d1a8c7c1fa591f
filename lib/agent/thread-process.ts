// Makes `process` in an agent's thread act more as it does in the main thread.
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import type { Writable } from 'node:stream';
import { codeOf } from '../base/errors.js';
import lazy from '../base/lazy.cjs';
import type { HostProcess, Output, Terminal, ThreadReport } from './protocol.js';

/**
 * Sends stdout and stderr over the control channel, in order with the log. Node buffers them, and a crash loses that.
 */
export function forwardOutput(terminals: HostProcess['terminals'], output: (output: Output) => void): void {
  for (const stream of ['stdout', 'stderr'] as const) {
    (process[stream] as Writable)._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) {
        // A copy of its own, or the whole of the Buffer pool would go along.
        const bytes = new Uint8Array(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : (chunk as Buffer));
        output({ type: 'print', stream, chunk: bytes });
      }
      done();
    };
    if (terminals[stream]) actAsTerminal(process[stream], terminals[stream]);
  }
}

/** `console` gives colours only to a terminal, and code that sees `isTTY` goes on to use a terminal's methods. */
function actAsTerminal(stream: Writable, { colorDepth, columns, rows }: Terminal): void {
  const { cursorTo, moveCursor, clearLine, clearScreenDown, getWindowSize } = lazy.tty().WriteStream
    .prototype as unknown as Record<string, unknown>;
  Object.assign(stream, {
    isTTY: true,
    columns,
    rows,
    cursorTo,
    moveCursor,
    clearLine,
    clearScreenDown,
    getWindowSize,
  });
  Object.assign(stream, {
    getColorDepth: () => colorDepth,
    hasColors: (count?: unknown) => (typeof count === 'number' ? count : 16) <= 2 ** colorDepth,
  });
}

/** Ends the thread through its `exit` listeners. `onError` gets what one of them throws. */
export function exitThread(code: number, onError: (error: unknown) => void): never {
  try {
    process.exit(code);
  } catch (error) {
    onError(error);
    // Node runs the listeners only once.
    process.exit(code);
  }
}

/**
 * Gives `crash` an uncaught error that no listener takes, or what such a listener throws, before Node reports it.
 * Node's report changes a Buffer or an AgentError in the error, and on Node 20 never ends if its causes form a loop.
 */
export function onFatalError(crash: (error: unknown) => never): void {
  const emit = process.emit.bind(process) as (...args: unknown[]) => boolean;
  process.emit = ((...args: unknown[]): boolean => {
    const [event, error, origin] = args;
    // Only Node's own event has an origin.
    if (event !== 'uncaughtException' || origin === undefined) return emit(...args);
    let fatal = error;
    try {
      if (emit(...args)) return true;
    } catch (thrown) {
      fatal = thrown;
    }
    return crash(fatal);
  }) as typeof process.emit;
}

/** Reports each child process as it starts and ends, since a thread that is killed cannot say what it leaves. */
export function reportSubprocesses(notify: (report: ThreadReport) => void): void {
  subscribe('child_process', (message) => {
    // It has no pid yet, and its 'spawn' event would come too late for a turn that never ends.
    const child = (message as { process: ChildProcess & { spawn?(options: unknown): unknown } }).process;
    const spawn = (options: unknown): unknown => {
      delete child.spawn;
      const result = child.spawn!(options);
      const { pid, spawnfile } = child;
      if (pid === undefined) return result;
      notify({ type: 'subprocess', pid, program: spawnfile });
      child.once('exit', () => notify({ type: 'subprocess', pid, program: undefined }));
      return result;
    };
    child.spawn = spawn;
  });
}

/** Adds the cause and the remedy to Node's error for an addon that was not written for threads. */
export function explainAddonFailures(): void {
  const dlopen = process.dlopen.bind(process);
  process.dlopen = (...args) => {
    try {
      dlopen(...args);
    } catch (error) {
      const { message, stack } = error as Error;
      if (codeOf(error) !== 'ERR_NON_CONTEXT_AWARE_DISABLED' && !/did not self-register/.test(message)) throw error;
      const explained =
        `${message} An agent is a worker thread, and this native addon may not support threads. Use a release of it ` +
        'that is context-aware or built on Node-API, or use it only in the host or in a child process';
      throw Object.assign(error as Error, { message: explained, stack: stack?.replace(message, () => explained) });
    }
  };
}
