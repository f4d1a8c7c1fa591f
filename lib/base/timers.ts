// Node's real timers. A test may fake the global ones, before or after it imports this package, and calls, timeouts and
// shutdown must go on all the same. So the library takes every timer from here.
import { performance as shared } from 'node:perf_hooks';
import timers from 'node:timers';
import { scheduler } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { ignore } from './promises.js';
import { realGlobal } from './realm.js';

/** A fake of @sinonjs/fake-timers, on which most libraries build, leads to the function that it replaced. */
function unfaked<Owner, Name extends keyof Owner & string>(owner: Owner, name: Name): Owner[Name] {
  const { clock } = owner[name] as { clock?: Record<string, Owner[Name]> };
  return clock?.[`_${name}`] ?? owner[name];
}

export const nextTick = unfaked(realGlobal.process, 'nextTick');
export const hrtime = unfaked(realGlobal.process, 'hrtime');
export const queueMicrotask = unfaked(realGlobal, 'queueMicrotask');

/** Fakes replace `now` on the one `performance` object. If one already has, `hrtime` serves, at a higher cost. */
export const performance = {
  now: shared.now.name === 'now' ? shared.now.bind(shared) : (): number => Number(hrtime.bigint()) / 1e6,
};

/** `Date.now`. A new context has one that nobody has replaced, but takes a millisecond to make. */
export const systemNow = /^function now\(\) \{\s*\[native code\]/.test(String(Date.now))
  ? Date.now
  : (runInNewContext('Date.now') as () => number);

/** Fakes replace the exports of `node:timers` too, but not the class of `scheduler`, which still reaches real timers. */
const realScheduler = Object.getPrototypeOf(scheduler) as {
  wait?(ms: number, options: { signal: AbortSignal; ref: boolean }): Promise<void>;
  yield(): Promise<void>;
};

/** Stands in for a `Timeout`, or without `ms` for an `Immediate`, when the real functions were gone before the import. */
class SchedulerTimer {
  #waiting = new AbortController();
  #keepsAlive = true;

  constructor(
    private readonly callback: () => void,
    private readonly ms?: number,
    private readonly repeats = false,
  ) {
    this.refresh();
  }

  refresh(): this {
    this.close();
    const { signal } = (this.#waiting = new AbortController());
    const fire = (): void => {
      if (signal.aborted) return;
      if (this.repeats) this.refresh();
      this.callback();
    };
    const due =
      this.ms === undefined
        ? realScheduler.yield.call(scheduler)
        : realScheduler.wait!.call(scheduler, this.ms, { signal, ref: this.#keepsAlive });
    // In a tick, so that what the callback throws is an uncaught exception, as from any timer.
    due.then(() => nextTick(fire), ignore);
    return this;
  }

  unref(): this {
    this.#keepsAlive = false;
    return this.refresh();
  }

  close(): void {
    this.#waiting.abort(null);
  }
}

type Kind = 'Timeout' | 'Interval' | 'Immediate';

function timersOf<K extends Kind>(kind: K): [(typeof timers)[`set${K}`], (typeof timers)[`clear${K}`]] {
  const [set, clear] = [unfaked(timers, `set${kind}`), unfaked(timers, `clear${kind}`)];
  // Other fakes, such as those of node:test, are told by their names.
  if (set.name === `set${kind}` || !realScheduler.wait) return [set, clear];
  const start = (callback: () => void, ms = 0): SchedulerTimer =>
    new SchedulerTimer(callback, kind === 'Immediate' ? undefined : ms, kind === 'Interval');
  return [start, (timer?: SchedulerTimer) => timer?.close()] as never;
}

export const [setTimeout, clearTimeout] = timersOf('Timeout');
export const [setInterval, clearInterval] = timersOf('Interval');
export const [setImmediate, clearImmediate] = timersOf('Immediate');

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
