// The producing end of a stream: pulls items from what a method returned, in turns, for as long as it has credit. It
// knows nothing of links.
import { invalid, shareIdentity } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import { queueMicrotask, setImmediate } from '../base/timers.js';
import { typeName } from '../codec/value-kinds.js';
import { now } from '../time/clock.js';
import type { Turn } from '../turns/turn.js';

/** Runs `step` later, as a turn. An `urgent` one closes the stream, and should go ahead of the calls that wait. */
export type InTurn = (step: () => Turn, urgent: boolean) => void;

/** A method returns this in place of its items if they are to be produced in other turns than its agent's. */
export class ItemsInTurns {
  constructor(
    readonly items: unknown,
    readonly inTurn: InTurn,
  ) {}
}
shareIdentity(ItemsInTurns, 'ItemsInTurns');

/** Where a producer's items go. Exactly one of `end` and `fail` is called, once the items' source is closed. */
export interface Outlet {
  /** Returns false to get no more until `resume`, whatever the credit. If this throws, the stream fails. */
  item(value: unknown): boolean | void;
  end(): void;
  fail(error: unknown): Turn;
}

interface Source {
  next(): IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;
  close(reason: unknown): unknown;
  /** False for what fills itself from outside. It may be silent for any time, and can be closed while it is. */
  needsTurns: boolean;
}

/** A turn starts no more items after this long, so that others get theirs however much credit there is. */
const TURN_MS = 1;

/** Only the iterator of `events.on` has this key. */
const EVENT_ITERATOR = Symbol.for('nodejs.watermarkData');

type Candidate = Partial<AsyncIterable<unknown> & Iterable<unknown>> & {
  getReader?(): { read: Source['next']; cancel: Source['close'] };
  pipe?: unknown;
  on?(event: 'error', listener: () => void): unknown;
  destroy?(): void;
};

function sourceOf(result: unknown, what: string): Source {
  const items = (result ?? {}) as Candidate;
  if (typeof items.getReader === 'function') {
    const reader = items.getReader();
    return { next: () => reader.read(), close: (reason) => reader.cancel(reason), needsTurns: false };
  }
  const iterate = items[Symbol.asyncIterator] ?? items[Symbol.iterator];
  if (typeof iterate !== 'function') {
    throw invalid(`${what} returned ${typeName(result)}, but stream() needs a generator, an iterable or a stream`);
  }
  const iterator = (iterate as () => Iterator<unknown> | AsyncIterator<unknown>).call(result);
  const next = (): ReturnType<Source['next']> => iterator.next();
  if (typeof items.pipe === 'function' && items.on && items.destroy) {
    // Its iterator finds the error even so, but listens only from the first item that is asked for.
    items.on('error', ignore);
    // The iterator's `return` would wait for the next chunk.
    return { next, close: () => items.destroy!(), needsTurns: false };
  }
  return { next, close: () => iterator.return?.(), needsTurns: !(EVENT_ITERATOR in iterator) };
}

export class Producer {
  readonly #source: Source;
  readonly #outlet: Outlet;
  readonly #inTurn: InTurn;
  #credit: number;
  #state: 'idle' | 'scheduled' | 'pulling' | 'ended' = 'idle';
  #paused = false;
  #cancelled: { reason: unknown } | undefined;
  #endTurn: () => void = ignore;

  /** Throws if `result`, which `what` returned, has no items. Nothing is pulled before `step` or `grant`. */
  constructor(result: unknown, what: string, credit: number, outlet: Outlet, inTurn: InTurn) {
    this.#source = sourceOf(result, what);
    this.#credit = credit;
    this.#outlet = outlet;
    this.#inTurn = inTurn;
  }

  /** Produces for one turn. Call it directly only for the first, from the turn that made the items. */
  readonly step = (): Turn => {
    if (this.#state === 'pulling' || this.#state === 'ended') return undefined;
    this.#state = 'pulling';
    if (!this.#source.needsTurns) return void this.#pull();
    return new Promise<void>((resolve) => {
      this.#endTurn = resolve;
      void this.#pull().then(() => resolve());
    });
  };

  /** Allows `count` more items. */
  grant(count: number): void {
    this.#credit += count;
    this.#schedule(queueMicrotask);
  }

  readonly resume = (): void => {
    this.#paused = false;
    this.grant(0);
  };

  /** Closes the source, which runs a generator's `finally`. An item that is being made in a turn is finished first. */
  cancel(reason: unknown): void {
    if (this.#cancelled || this.#state === 'ended') return;
    this.#cancelled = { reason };
    if (!this.#source.needsTurns) void this.#close(reason);
    else if (this.#state !== 'pulling') this.#inTurn(this.step, true);
  }

  /** Gives up the turn if it still waits for an item, for an owner that is ending. */
  abandonTurn(): void {
    if (this.#state === 'pulling') this.#endTurn();
  }

  #schedule(withoutTurn: (step: () => void) => unknown): void {
    if (this.#state !== 'idle' || this.#credit === 0 || this.#paused) return;
    this.#state = 'scheduled';
    if (this.#source.needsTurns) this.#inTurn(this.step, false);
    else withoutTurn(() => void this.step());
  }

  async #pull(): Promise<unknown> {
    const source = this.#source;
    const until = now() + TURN_MS;
    while (this.#credit > 0 && !this.#paused && !this.#cancelled) {
      let next: IteratorResult<unknown>;
      try {
        const pulled = source.next();
        next = isThenable(pulled) ? await pulled : pulled;
        if (next.done) return this.#end();
      } catch (error) {
        return this.#end({ error });
      }
      try {
        // As `for await` does, with an iterable of promises.
        const item: unknown = isThenable(next.value) ? await next.value : next.value;
        if (this.#cancelled) break;
        this.#credit--;
        this.#paused = this.#outlet.item(item) === false;
      } catch (error) {
        return this.#close(error, { error });
      }
      if (now() >= until) break;
    }
    if (this.#cancelled) return this.#close(this.#cancelled.reason);
    this.#state = 'idle';
    return this.#schedule(setImmediate);
  }

  async #close(reason: unknown, failure?: { error: unknown }): Promise<unknown> {
    if (this.#state === 'ended') return undefined;
    this.#state = 'ended';
    try {
      await this.#source.close(reason);
    } catch (error) {
      failure ??= { error };
    }
    return this.#tell(failure);
  }

  #end(failure?: { error: unknown }): Turn {
    if (this.#state === 'ended') return undefined;
    this.#state = 'ended';
    return this.#tell(failure);
  }

  #tell(failure: { error: unknown } | undefined): Turn {
    return failure ? this.#outlet.fail(failure.error) : void this.#outlet.end();
  }
}
