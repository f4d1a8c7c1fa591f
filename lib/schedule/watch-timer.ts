// The timer that `watch` starts. At each tick it reads a value, and fires if that differs from a baseline.
import { isDeepStrictEqual } from 'node:util';
import { AgentError, quote, summarize } from '../base/errors.js';
import { anything, type Checked, expecting } from '../base/options.js';
import { ignore, isThenable } from '../base/promises.js';
import { duration } from '../time/duration.js';
import { type PeriodicState, PeriodicTimer } from './periodic-timer.js';
import { type BoundAction, type TimerContext, withFinally } from './timer.js';
import type { Watch } from './types.js';

/** The options that `watch` and `updateWatch` share. */
export const watchChecks = {
  call: anything,
  callData: anything,
  func: anything,
  funcData: anything,
  cmp: anything,
  cmpData: anything,
  interval: duration,
  offset: duration,
  times: expecting<number>(
    'a whole number of at least 1, or -1 for no limit',
    (value) => value === -1 || (Number.isInteger(value) && (value as number) > 0),
  ),
};

type WatchChanges = Checked<typeof watchChecks>;

export interface WatchState extends PeriodicState, Omit<WatchChanges, 'interval'> {
  kind: 'watch';
  offset: number;
  /** Firings left. */
  times: number;
  /** Absent until there is one; a baseline may be `undefined` itself. */
  baseline?: { value: unknown };
}

interface Functions {
  call: BoundAction;
  func: BoundAction | undefined;
  cmp: BoundAction | undefined;
}

/** Passes a result on, waiting only if it is a promise. */
function andThen(result: unknown, next: (value: unknown) => unknown): unknown {
  return isThenable(result) ? Promise.resolve(result).then(next) : next(result);
}

export class WatchTimer extends PeriodicTimer<WatchState> {
  #functions: Functions;
  /** Set while an async `func` takes the first baseline. `awaited`: a failure goes to the caller of `watch`. */
  #pendingBaseline: { join(): Promise<unknown>; awaited: boolean } | undefined;

  constructor(context: TimerContext, state: WatchState, what: string) {
    super(context, state);
    this.#functions = this.#resolve(state, what);
  }

  /** Takes the baseline of a new watch. Throws if that fails at once. */
  takeBaseline(): void {
    const { state } = this;
    if (state.cmpData !== undefined) {
      state.cmpData = this.#copy(state.cmpData);
      return;
    }
    const result = this.#read();
    if (!isThenable(result)) {
      state.baseline = { value: this.#copy(result) };
      return;
    }
    const done = Promise.resolve(result).then((value) => this.#setBaseline(value));
    done.catch(ignore);
    const shareWaits = this.context.host.shareWaits?.();
    const join = (): Promise<unknown> => {
      shareWaits?.();
      return done;
    };
    const pending = (this.#pendingBaseline = { join, awaited: false });
    // `func` is the agent's own code, so it holds a turn while it waits. That turn also reports a failure.
    const run = (): Promise<unknown> =>
      join()
        .catch((error: unknown) => {
          if (!pending.awaited) throw error;
        })
        .finally(() => (this.#pendingBaseline = undefined));
    this.context.host.enqueue({ source: this.source, cancelled: false, run }, 'priority');
  }

  /** Waits for the first baseline. A failure ends the watch, since the creator never learns its id. */
  async baselineTaken(): Promise<void> {
    if (!this.#pendingBaseline) return;
    this.#pendingBaseline.awaited = true;
    try {
      await this.#pendingBaseline.join();
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  describe(): Watch {
    const { kind, first, period, baseline, cmpData, ...rest } = this.state;
    const watch = { ...rest, interval: period, baseline: this.#copy(this.#baseline()), next: this.next() } as Watch;
    if (cmpData !== undefined) watch.cmpData = this.#copy(cmpData);
    return watch;
  }

  /** Applies all the changes or, if one is refused, none. */
  update({ interval = this.state.period, ...changes }: WatchChanges, what: string): void {
    if (changes.cmpData !== undefined) changes.cmpData = this.#copy(changes.cmpData);
    this.#functions = this.#resolve({ ...this.state, ...changes }, what);
    Object.assign(this.state, changes);
    if (interval !== this.state.period || changes.offset !== undefined) {
      this.retime(this.clock.monotonic() + (changes.offset ?? 0) + interval, interval);
    }
    this.#changed();
  }

  override save(): WatchState | undefined {
    return this.state.times === 0 ? undefined : super.save();
  }

  protected tick(): unknown {
    const check = (): unknown => (this.cancelled ? undefined : andThen(this.#read(), (value) => this.#compare(value)));
    // An agent with several turns at once can get here before the baseline is taken.
    return this.#pendingBaseline ? this.#pendingBaseline.join().then(check, check) : check();
  }

  #resolve({ call, func, cmp }: WatchChanges, what: string): Functions {
    const { host } = this.context;
    return {
      call: host.resolve(call, `${what}: call`),
      func: func === undefined ? undefined : host.resolve(func, `${what}: func`),
      cmp: cmp === undefined ? undefined : host.resolve(cmp, `${what}: cmp`),
    };
  }

  #read(): unknown {
    const { func } = this.#functions;
    return func ? func(this.state.funcData) : this.state.funcData;
  }

  #baseline(): unknown {
    return this.state.cmpData === undefined ? this.state.baseline?.value : this.state.cmpData;
  }

  #compare(value: unknown): unknown {
    const { state } = this;
    const { func, cmp } = this.#functions;
    if (this.cancelled) return;
    if (state.cmpData === undefined && !state.baseline) return this.#setBaseline(value);
    if (cmp) return andThen(cmp(value, this.#baseline()), (fires) => (fires ? this.#fire(value) : undefined));
    const nothingToWatch = !func && state.funcData === undefined;
    // The value is copied too, because the baseline has lost its prototypes, which is no change of content.
    if (nothingToWatch || !isDeepStrictEqual(this.#copy(value), this.#baseline())) return this.#fire(value);
  }

  #fire(value: unknown): unknown {
    const { state } = this;
    if (this.cancelled) return;
    const counts = state.times > 0;
    const moves = state.cmpData === undefined && (value !== undefined || state.baseline?.value !== undefined);
    if (moves) state.baseline = { value: this.#copy(value) };
    if (counts) state.times--;
    if (moves || counts) this.#changed();
    return withFinally(
      () => this.#functions.call(value, state.callData === undefined ? state.funcData : state.callData),
      () => {
        // Only now, so that even the last callback finds its watch, and can give it more `times`.
        if (state.times === 0) this.stop();
      },
    );
  }

  #setBaseline(value: unknown): void {
    this.state.baseline = { value: this.#copy(value) };
    this.#changed();
  }

  #changed(): void {
    if (!this.cancelled) this.context.host.changed(this.state.id);
  }

  #copy(value: unknown): unknown {
    if (Buffer.isBuffer(value)) return Buffer.from(value);
    try {
      return structuredClone(value);
    } catch (cause) {
      throw new AgentError(
        'UNSERIALIZABLE',
        `Agent ${quote(this.context.host.name)}: ${this.source} cannot keep a copy of its value (${summarize(cause)}); ` +
          'give it a func that returns plain data',
        { cause },
      );
    }
  }
}
