// A call to an actor that came over a link. Its frame stays in the thread's in-flight store until it has run, also
// while it waits for its actor, so a crash of the thread fails it or makes it a dead letter.
import { deferred, isThenable } from '../base/promises.js';
import { LENGTH } from '../link/frame.js';
import type { Connection, Delivery } from '../messaging/connection.js';
import { ItemsInTurns } from '../messaging/producer.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { ErrorPolicy, Response } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { StreamResponse } from '../messaging/stream-response.js';
import type { ActorCall, WaitingTurn } from '../proxy/actor-kind.js';
import { shownMethod } from '../proxy/actor-router.js';
import { argumentsOf, discarded, isAwaited, methodCalled, responseTo } from '../proxy/incoming-call.js';
import type { Turn } from '../turns/turn.js';
import type { Cell } from './cell.js';
import { Invocation } from './invocation.js';

export class RemoteCall extends Invocation implements ErrorPolicy {
  readonly #call: ActorCall;
  readonly #runtime: MessagingRuntime;
  readonly #response: Response;
  readonly awaited: boolean;
  /** Where its frame is in the in-flight store. */
  protected readonly at: number;
  #cell: Cell | undefined;
  #onEnd: (() => void) | undefined;

  constructor(delivery: Delivery, connection: Connection) {
    const call = delivery.message as ActorCall;
    super(methodCalled(call));
    const { runtime } = connection.endpoint;
    this.#call = call;
    this.#runtime = runtime;
    this.awaited = isAwaited(delivery);
    this.at = runtime.inFlight.latest;
    this.#response = responseTo(delivery, connection, this);
    this.bytes = runtime.inFlight.words[this.at + LENGTH];
    this.context = delivery.context;
  }

  override get label(): string {
    return shownMethod(this.method, this.#call.args);
  }

  get chain(): WaitingTurn[] | undefined {
    return this.#call.chain;
  }

  /** It has a place in its actor's queue. */
  accepted(): void {}

  markWaiting(waiting: boolean): void {
    this.#runtime.inFlight.markWaiting(this.at, waiting);
  }

  /** Lets its caller cancel it. */
  track(): void {
    this.#response.track();
  }

  /** For a call that has to wait: resolves when it has ended. Until then its caller can cancel it. */
  whenEnded(): Promise<void> {
    const { promise, resolve } = deferred();
    this.#onEnd = resolve;
    this.track();
    return promise;
  }

  override skips(): boolean {
    this.markWaiting(false);
    const { signals, highWaterMark } = this.#call;
    const response = this.#response;
    // A oneway call with a signal is a request too. It outlives its caller, and only the signal withdraws it.
    const withdrawn = signals || highWaterMark ? response.signal.aborted : this.awaited && response.withdrawn;
    if (withdrawn) this.refuse(undefined, undefined, 'expired');
    return withdrawn;
  }

  override waiter(): WaitingTurn[] | undefined {
    return this.#response.open ? this.#call.chain : undefined;
  }

  run(cell: Cell): Turn {
    this.#cell = cell;
    const response = this.#response;
    return response.run(() => {
      const args = argumentsOf(this.#call, response, this.#runtime);
      if (!(response instanceof StreamResponse)) return cell.invoke(this.method, args);
      const result = cell.invoke(this.method, args);
      const inTurns = (items: unknown): ItemsInTurns => {
        response.onFinished = () => cell.streamClosed(response);
        return new ItemsInTurns(items, cell.streamTurns(response));
      };
      return isThenable(result) ? result.then(inTurns) : inTurns(result);
    });
  }

  refuse(_cell: unknown, error: unknown, reason: DeadLetterReason): void {
    const { kind, key } = this.#call;
    const unrun = { kind, key, ...discarded(this.#call) };
    this.#response.decline(error);
    // Reported first: if the thread ended between the two steps in the other order, nobody would report the call.
    if (!this.awaited) this.#runtime.deadLetter(unrun, reason, this.at);
    this.ended();
  }

  /** The frame is released a microtask later, and other turns, which may crash the thread, run before that. */
  override ended(): void {
    if (!this.awaited) this.#runtime.inFlight.markHandled(this.at);
    this.#onEnd?.();
  }

  failure(error: unknown): unknown {
    return error;
  }

  report(error: unknown, answered: boolean): Turn {
    if (answered) return undefined;
    return this.#cell!.handleError(error, this.awaited ? 'call' : `oneway call ${this.method}()`);
  }
}
