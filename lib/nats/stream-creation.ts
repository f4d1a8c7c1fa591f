// nats-server 2.9.10 crashes on a read of a stream that another process is creating, so readers ask about it first.
import { sleep } from '../base/timers.js';

/** Go's zero time, which the server gives as `created` for a stream that it has listed but not yet set up. */
const NO_TIME = '0001-01-01T00:00:00Z';
const PAUSE_MS = 25;
/** A stream that has no time for some other reason must still be usable. */
const MOST_PAUSES = 10;

/** Resolves to the answer of `ask`, a request for a stream's info, once that stream may be read. */
export async function whenCreated<Info extends { created: string }>(ask: () => Promise<Info>): Promise<Info> {
  for (let pauses = 0; ; pauses++) {
    const info = await ask();
    if (info.created !== NO_TIME || pauses === MOST_PAUSES) return info;
    await sleep(PAUSE_MS);
  }
}
