import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import type { Frame } from '../link/frame.js';
import { timeout } from '../time/duration.js';
import { SENT } from '../turns/turn.js';
import type { Endpoint } from './endpoint.js';
import type { Outbox, Sender } from './outbox.js';
import { transferList } from './settings.js';

export const sendChecks = { transfer: transferList, timeout };

function noRoomInTime(endpoint: Endpoint, ms: number): AgentError {
  return new AgentError(
    'TIMEOUT',
    `${endpoint.title}: a message was not sent within ${ms} ms because ${endpoint.whyBlocked()}`,
  );
}

/** Holds a frame that was offered in vain, and resolves when it has left. */
export function whenSent(
  endpoint: Endpoint,
  outbox: Outbox,
  frame: Frame,
  { timeout: ms, signal }: { timeout?: number; signal?: AbortSignal } = {},
): Promise<void> {
  const { runtime } = endpoint;
  const { length } = frame;
  return runtime.turns.waitFor(
    new Promise((resolve, reject) => {
      let ended = false;
      const end = (): void => {
        ended = true;
        deadline?.cancel();
        if (signal) abortListenersOf(signal).delete(sender);
      };
      const sender: Sender = {
        sent() {
          end();
          const pause = runtime.afterSend(length);
          if (pause === SENT) resolve();
          else resolve(pause);
        },
        failed(error) {
          end();
          outbox.remove(waiting);
          reject(error);
        },
      };
      const expire = (): void => {
        // There may be room that the receiver has not told of yet.
        outbox.flush();
        if (!ended) sender.failed(noRoomInTime(endpoint, ms!));
      };
      const waiting = outbox.hold(frame, sender);
      const deadline = ms === undefined ? undefined : runtime.deadlines.after(ms, expire);
      if (signal) abortListenersOf(signal).add(sender);
    }),
  );
}
