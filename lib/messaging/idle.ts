import { realClock } from '../time/clock.js';
import type { Station } from './runtime.js';

export interface Rest {
  /** What the thread was still doing when time ran out. */
  busy: string | undefined;
  /** It is in a turn that may be waiting for a send, to a receiver that may never have room. */
  blocked?: boolean;
  /** Differs between two looks if anything happened in between. */
  progress: number;
  /** Its earliest deadline. */
  next: number | undefined;
}

/** Most waits end within this many turns of the event loop; after them, a look each millisecond is enough. */
const EAGER_LOOKS = 20;

/** Looks at `done` until it holds or `ms` of real time have passed. */
export async function poll(done: () => boolean, ms: number): Promise<void> {
  const until = realClock.monotonic() + ms;
  for (let looks = 0; ; looks++) {
    await new Promise((resolve) => (looks < EAGER_LOOKS ? setImmediate(resolve) : setTimeout(resolve, 1)));
    if (done() || realClock.monotonic() >= until) return;
  }
}

/** Waits up to `ms` for the thread to have nothing to do; `exact` is as for `Station.busyWith`. */
export async function comeToRest(station: Station, exact: boolean, ms: number): Promise<Rest> {
  let busy: string | undefined;
  station.deadlines.poll();
  const blocked = (): boolean => busy === 'a turn' && station.openRequests === 0 && station.unsent > 0;
  await poll(() => (busy = station.busyWith(exact)) === undefined || blocked(), ms);
  const progress = station.progress + station.vitals.turns;
  return { busy: blocked() ? undefined : busy, blocked: blocked(), progress, next: station.deadlines.next() };
}
