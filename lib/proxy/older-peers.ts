// Calls to and from processes whose version has neither live signals nor streams.
import { AgentError, quote } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import { ignore } from '../base/promises.js';
import { type Call, NAMED } from './call-kinds.js';

/** Such a process takes `NAMED` for a method that it lacks. */
export function explainRefusal(error: unknown, what: string): unknown {
  if (!(error instanceof Error) || !error.message.includes(quote(NAMED))) return error;
  const problem = 'its process runs a version of threadtroupe without signals and streams; upgrade that';
  return new AgentError('NOT_FOUND', `${what} was refused: ${problem}`, { cause: error });
}

/** It does take a signal for `recv` and `sendRecv`, as a token that this call aborts. Later versions ignore the call. */
const ABORT = '#abort';

/** Makes a call of `recv` or `sendRecv` that any version can abort. `send` must make the signal abort the call. */
export function sendWithToken(
  args: unknown[],
  at: number,
  send: (args: unknown[]) => Promise<unknown>,
  sendUrgent: (call: Call) => Promise<unknown>,
): Promise<unknown> {
  const options = args[at] as { signal: AbortSignal };
  const token = crypto.randomUUID();
  return send(args.with(at, { ...options, signal: token })).catch((error) => {
    if (options.signal.aborted) sendUrgent({ method: ABORT, args: [token] }).catch(ignore);
    throw error;
  });
}

/** Notes a token in a call of `recv` or `sendRecv` as the place of a signal. Its caller cancels the call too. */
export function noteToken(call: Call): void {
  const at = call.method === 'recv' ? 1 : 2;
  const options = call.args[at];
  if (isRecord(options) && typeof options.signal === 'string') call.signals = [[at, 'signal']];
}
