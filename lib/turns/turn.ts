// A turn is one run of a handler, timer action or hook, until its promise settles. This file runs a turn's code, and
// tracks turns for the test kit and diagnostics.
import { AsyncLocalStorage } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import { ignore, isThenable } from '../base/promises.js';
import type { ThreadStatus } from '../link/thread-status.js';
import { now } from '../time/clock.js';
import { TurnTimer } from './turn-timer.js';

/** What remains of a turn after its code returns: nothing, or a promise that never rejects. */
export type Turn = Promise<unknown> | undefined;

/** What `send` returns when there was room. A handler that returns it has nothing left to wait for. */
export const SENT: Promise<void> = Promise.resolve();

export type OnError = (error: unknown) => Turn;

export function restOfTurn(result: unknown, onError: OnError): Turn {
  return result !== SENT && isThenable(result) ? Promise.resolve(result).then(ignore, onError) : undefined;
}

export function runGuarded(run: () => unknown, onError: OnError): Turn {
  try {
    return restOfTurn(run(), onError);
  } catch (error) {
    return onError(error);
  }
}

interface Runnable {
  readonly label: string;
  run(): Turn;
}

interface OpenTurn {
  label: string;
  method?: string;
  actor?: { agent: string; key: string };
  began: number;
  /** How many replies and sends the turn waits for. */
  waits: number;
  /** For each timer that the turn started, or other turn whose wait it shares: whether that is still pending. */
  timers?: (() => boolean)[];
}

/** Whether the thread has real timers, I/O or child processes going on. Ports and listening servers only wait. */
export function hasRealWork(): boolean {
  return process.getActiveResourcesInfo().some((type) => !/MessagePort|Server/.test(type));
}

const turnChannel = channel('threadtroupe:turn');

/** Counts and times a thread's turns. It records each one only if something needs that, since it is costly. */
export class TurnTracker {
  readonly timer: TurnTimer;
  readonly #agent: string;
  readonly #status: ThreadStatus;
  readonly #open = new Set<OpenTurn>();
  readonly #current: AsyncLocalStorage<OpenTurn> | undefined;
  #starting: OpenTurn | undefined;

  constructor(agent: string, status: ThreadStatus, follow: { time: boolean; waits: boolean }, ownsThread: boolean) {
    this.#agent = agent;
    this.#status = status;
    this.timer = new TurnTimer(status, { exact: follow.time || follow.waits, heap: ownsThread });
    this.#current = follow.waits ? new AsyncLocalStorage() : undefined;
  }

  run(source: Runnable): Turn {
    this.#status.countTurn();
    return this.#current || turnChannel.hasSubscribers ? this.#track(source) : source.run();
  }

  /** Runs and times a turn that no mailbox starts. */
  runAlone(source: Runnable): void {
    const pending = this.timer.open();
    const rest = this.run(source);
    if (rest) void rest.then(() => this.timer.close(pending));
    else this.timer.close(pending);
  }

  /** Names the method of the call that is starting, which is known only once its message has been read. */
  noteMethod(method: string): void {
    if (this.#starting) this.#starting.method = method;
  }

  /** Says that the turn which is starting is an actor's. */
  noteActor(kind: string, key: string, method: string): void {
    if (this.#starting) Object.assign(this.#starting, { label: 'actor call', method, actor: { agent: kind, key } });
  }

  /** Notes that the turn in progress, if any, waits for something that only a peer or the clock can bring. */
  waitFor<T>(promise: Promise<T>): Promise<T> {
    const turn = this.#current?.getStore();
    if (!turn) return promise;
    turn.waits++;
    return promise.finally(() => turn.waits--);
  }

  /** Notes a timer that the turn in progress, if any, may be sleeping on. */
  mayWaitFor(pending: () => boolean): void {
    const turn = this.#current?.getStore();
    if (turn && this.#open.has(turn)) (turn.timers ??= []).push(pending);
  }

  /** Returns a function by which a later turn declares that it waits for whatever the turn in progress waits for. */
  shareWaits(): () => void {
    const turn = this.#current?.getStore();
    return () => turn && this.mayWaitFor(() => turn.waits > 0);
  }

  /** The label of a turn that waits for neither a peer nor the clock, if any. Known only when waits are tracked. */
  working(): string | undefined {
    for (const { waits, timers, label } of this.#open) {
      if (waits === 0 && (!timers?.some((pending) => pending()) || hasRealWork())) return label;
    }
    return undefined;
  }

  dispose(): void {
    this.#current?.disable();
  }

  #track(source: Runnable): Turn {
    const turn: OpenTurn = { label: source.label, began: now(), waits: 0 };
    this.#open.add(turn);
    const end = (): void => {
      this.#open.delete(turn);
      if (!turnChannel.hasSubscribers) return;
      const { label: source, method, began, actor } = turn;
      turnChannel.publish({ agent: this.#agent, ...actor, source, method, duration: now() - began });
    };
    this.#starting = turn;
    const rest = this.#current ? this.#current.run(turn, () => source.run()) : source.run();
    this.#starting = undefined;
    if (!rest) end();
    return rest?.then(end);
  }
}
