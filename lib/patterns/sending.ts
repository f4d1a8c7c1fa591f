import { timeout } from '../base/duration.js';
import { AgentError } from '../base/errors.js';
import { expecting } from '../base/options.js';
import type { Frame } from '../link/frame.js';
import type { Endpoint } from './endpoint.js';
import type { Outbox } from './outbox.js';

export const transferList = expecting<object[]>(
  'an array of buffers or ports',
  (value) => Array.isArray(value) && value.every((item) => typeof item === 'object' && item !== null),
);

export const sendChecks = { transfer: transferList, timeout };

function noRoomInTime(endpoint: Endpoint, ms: number): AgentError {
  return new AgentError(
    'TIMEOUT',
    `${endpoint.title}: a message was not sent within ${ms} ms because ${endpoint.obstacle()}`,
  );
}

/** Holds a frame that was offered in vain, and resolves when it has left. */
export function whenSent(endpoint: Endpoint, outbox: Outbox, frame: Frame, ms: number | undefined): Promise<void> {
  const { deadlines, turns } = endpoint.station;
  return turns.waitFor(
    new Promise((resolve, reject) => {
      const waiting = outbox.hold(frame, {
        sent() {
          deadline?.cancel();
          resolve();
        },
        failed(error) {
          deadline?.cancel();
          reject(error);
        },
      });
      const expire = (): void => {
        outbox.remove(waiting);
        reject(noRoomInTime(endpoint, ms!));
      };
      const deadline = ms === undefined ? undefined : deadlines.after(ms, expire);
    }),
  );
}
