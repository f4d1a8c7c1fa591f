// The actors of one thread that have a call to run, in the order in which they get their turn. It is one source of
// turns for the thread's mailbox, so links, timers and I/O go on however busy the actors are.
import { type Deferred, deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import type { Mailbox, TurnSource } from '../turns/mailbox.js';
import type { Turn } from '../turns/turn.js';
import { BackPressure } from './back-pressure.js';

interface Runnable {
  runNext(): Turn;
}

/** The most calls that may wait in one thread. */
export const MAX_THREAD_QUEUE = 2_000_000;

export class RunQueue implements TurnSource {
  queued = false;
  readonly label = 'actor call';
  /** The calls that wait for any of the thread's actors, and the size of their arguments. */
  calls = 0;
  bytes = 0;
  readonly backPressure = new BackPressure();
  readonly #ready = new Queue<Runnable>();
  #round: Deferred<void> | undefined;

  constructor(private readonly mailbox: Mailbox) {}

  push(actor: Runnable): void {
    this.#ready.push(actor);
    this.mailbox.wake(this);
  }

  /** Resolves when the actors that are ready now have each had a turn. It waits for none that is in a turn. */
  afterRound(): Promise<void> {
    if (this.#round) return this.#round.promise;
    const { promise, resolve } = (this.#round = deferred());
    this.push({ runNext: () => (resolve(), (this.#round = undefined)) });
    return promise;
  }

  hasWork(): boolean {
    return this.#ready.size > 0;
  }

  run(): Turn {
    return this.#ready.shift()!.runNext();
  }
}
