// Describes the host's process to a new thread, which cannot see these things for itself.
import type { HostProcess, Terminal } from '../agent/protocol.js';

function terminalOf(stream: NodeJS.WriteStream): Terminal | undefined {
  if (!stream.isTTY) return undefined;
  // A test may have set `isTTY` on a pipe.
  const colorDepth = typeof stream.getColorDepth === 'function' ? stream.getColorDepth() : 4;
  return { colorDepth, columns: stream.columns, rows: stream.rows };
}

/** `env` is the agent's own environment, if it has one. */
export function hostProcess(env: Record<string, string> | undefined): HostProcess {
  return {
    terminals: { stdout: terminalOf(process.stdout), stderr: terminalOf(process.stderr) },
    otherZone: env?.TZ === process.env.TZ ? undefined : env?.TZ,
  };
}
