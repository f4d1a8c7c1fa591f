// Finds out that a NATS server has gone silent without closing the connection.
import type * as Client from '@nats-io/transport-node';
import { ignore } from '../base/promises.js';
import { clearInterval, setInterval } from '../base/timers.js';

/**
 * Pings the server, and calls `onSilence` after `maxSilentBeats` with neither the answer nor any message. While
 * messages come, the answer may be queued behind them, so it has twice that and one more. Beats are counted, not time,
 * so that our own pause is not taken for silence. Returns the function that stops it.
 */
export function startHeartbeat(
  connection: Client.NatsConnection,
  beatMs: number,
  maxSilentBeats: number,
  onSilence: () => void,
): () => void {
  let ping: { beats: number; silentBeats: number } | undefined;
  let lastInMsgs = 0;
  const timer = setInterval(() => {
    const { inMsgs } = connection.stats();
    if (ping) {
      ping.silentBeats = inMsgs === lastInMsgs ? ping.silentBeats + 1 : 0;
      if (ping.silentBeats >= maxSilentBeats || ++ping.beats > 2 * maxSilentBeats) onSilence();
    } else {
      ping = { beats: 0, silentBeats: 0 };
      connection.flush().then(() => (ping = undefined), ignore);
    }
    lastInMsgs = inMsgs;
  }, beatMs);
  return () => clearInterval(timer);
}
