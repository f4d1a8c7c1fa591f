// Waits for a thread to have nothing left to do, for a shutdown or the test kit.
import { setImmediate, setTimeout } from '../base/timers.js';
import { now } from '../time/clock.js';
import type { MessagingRuntime } from './runtime.js';

export interface IdleReport {
  /** What the thread was still doing when time ran out. */
  busy: string | undefined;
  /** The thread is in a turn that may be waiting for a send, to a receiver that may never have room. */
  blocked?: boolean;
  /** Differs between two reports if anything happened in between. */
  progress: number;
  /** The thread's earliest deadline. */
  next: number | undefined;
}

/** Most waits end within this many turns of the event loop; after them, a check each millisecond is enough. */
const EAGER_CHECKS = 20;

/** Checks `done` until it holds or `ms` of real time have passed. */
export async function pollUntil(done: () => boolean, ms: number): Promise<void> {
  const until = now() + ms;
  for (let checks = 0; ; checks++) {
    await new Promise((resolve) => (checks < EAGER_CHECKS ? setImmediate(resolve) : setTimeout(resolve, 1)));
    if (done() || now() >= until) return;
  }
}

/** Waits up to `ms` for the thread to have nothing to do; `exact` is as for `MessagingRuntime.busyWith`. */
export async function waitUntilIdle(runtime: MessagingRuntime, exact: boolean, ms: number): Promise<IdleReport> {
  let busy: string | undefined;
  runtime.deadlines.poll();
  const blocked = (): boolean => busy === 'a turn' && runtime.openRequests === 0 && runtime.unsent > 0;
  await pollUntil(() => (busy = runtime.busyWith(exact)) === undefined || blocked(), ms);
  const progress = runtime.progress + runtime.status.turns;
  return { busy: blocked() ? undefined : busy, blocked: blocked(), progress, next: runtime.deadlines.next() };
}
