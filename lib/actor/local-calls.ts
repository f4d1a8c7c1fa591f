// Calls between actors of one thread. They touch no link, and otherwise end as a request does: by a result, a throw,
// a timeout or a signal.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import type { ItemSink } from '../messaging/consumer.js';
import { isMarked } from '../messaging/marks.js';
import type { OpenStream } from '../messaging/open-streams.js';
import { Producer } from '../messaging/producer.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import { answerWithFirstYield, isAbortBy, isGenerator } from '../messaging/response.js';
import { describeActor, type WaitingTurn } from '../proxy/actor-kind.js';
import { shownMethod } from '../proxy/actor-router.js';
import { type Found, replacedAt } from '../proxy/live-arguments.js';
import type { Deadline } from '../time/deadlines.js';
import type { Expiring, ExpiryList } from '../time/expiry-list.js';
import { SENT, type Turn } from '../turns/turn.js';
import type { Cell } from './cell.js';
import { Invocation } from './invocation.js';
import type { Copier } from './copier.js';

type Address = Pick<Cell, 'kind' | 'key'>;

/** What all calls within a thread have: arguments, and the caller's signals. */
abstract class LocalCall extends Invocation {
  /** Whether its caller has given up, or has had its answer. */
  protected settled = false;
  protected args: unknown[];
  #signals: AbortSignal[] | undefined = undefined;
  /** Behind the signals that the method gets. */
  #controller: AbortController | undefined = undefined;

  constructor(
    method: string,
    /** With `undefined` for each signal. */
    protected readonly plainArgs: unknown[],
  ) {
    super(method);
    this.args = plainArgs;
  }

  override get label(): string {
    return shownMethod(this.method, this.args);
  }

  /** Fails the call when one of these aborts. `inArguments` are then replaced by a signal that follows the call. */
  listenTo(own: AbortSignal | undefined, inArguments: Found<AbortSignal>[] = []): void {
    this.#signals = [...inArguments.map(({ value }) => value), ...(own ? [own] : [])];
    for (const signal of this.#signals) abortListenersOf(signal).add(this);
    if (inArguments.length === 0) return;
    const { signal } = (this.#controller = new AbortController());
    this.args = replacedAt(
      this.args,
      inArguments.map(({ place }) => ({ place, value: signal })),
    );
  }

  /** The caller has given up. */
  failed(reason: unknown): void {
    if (this.settle()) this.#controller?.abort(reason);
  }

  /** Returns false if the call had settled already. */
  protected settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    if (this.#signals) for (const signal of this.#signals) abortListenersOf(signal).delete(this);
    return true;
  }

  /** Reports a throw that no caller gets, unless the method only stopped because its signal said so. */
  protected report(cell: Cell, error: unknown, source: string): Turn {
    return isAbortBy(this.#controller?.signal, error) ? undefined : cell.handleError(error, source);
  }
}

export class OnewayCall extends LocalCall {
  override skips(cell: Cell): boolean {
    if (this.settled) cell.kind.deadLetter(cell.key, this.method, this.plainArgs, 'expired');
    return this.settled;
  }

  run(cell: Cell): Turn {
    try {
      const rest = cell.invokeUnawaited(this.method, this.args);
      if (rest === SENT || !isThenable(rest)) return undefined;
      return Promise.resolve(rest).then(ignore, (error) => this.#threw(cell, error));
    } catch (error) {
      return this.#threw(cell, error);
    }
  }

  refuse({ kind, key }: Address, _error: unknown, reason: DeadLetterReason): void {
    this.settle();
    kind.deadLetter(key, this.method, this.plainArgs, reason);
  }

  override ended(): void {
    this.settle();
  }

  #threw(cell: Cell, error: unknown): Turn {
    return this.report(cell, error, `oneway call ${this.method}()`);
  }
}

export class AwaitedCall extends LocalCall implements Expiring<AwaitedCall> {
  resolve: (value: unknown) => void = ignore;
  reject: (error: unknown) => void = ignore;
  /** The actor that made the call, and the turn in which it did. */
  caller: Cell | undefined = undefined;
  callerTurn: Invocation | undefined = undefined;
  older: AwaitedCall | undefined = undefined;
  newer: AwaitedCall | undefined = undefined;
  listedAt = -1;
  #timeouts: ExpiryList<AwaitedCall> | undefined = undefined;
  #deadline: Deadline | undefined = undefined;
  #callee: Address | undefined = undefined;

  constructor(
    method: string,
    args: unknown[],
    protected readonly copier: Copier,
  ) {
    super(method, args);
  }

  /** `usual` is the list for the default timeout, which nearly all calls have. */
  expireAfter(ms: number, callee: Address, usual: ExpiryList<AwaitedCall>): void {
    this.#callee = callee;
    if (ms === usual.timeout) (this.#timeouts = usual).add(this);
    else this.#deadline = callee.kind.runtime.deadlines.after(ms, () => this.expire(ms));
  }

  expire(ms: number): void {
    const actor = describeActor(this.#callee!.kind.name, this.#callee!.key);
    const problem = `${this.method}() timed out after ${ms} ms. Raise the timeout, or see whether that actor is stuck`;
    this.failed(new AgentError('TIMEOUT', `Actor ${actor}: ${problem} or waits for its caller`));
  }

  override failed(reason: unknown): void {
    super.failed(reason);
    this.reject(reason);
  }

  override skips(): boolean {
    return this.settled;
  }

  override waiter(): Cell | WaitingTurn[] | undefined {
    return this.caller?.current === this.callerTurn ? this.caller : undefined;
  }

  run(cell: Cell): Turn {
    try {
      return this.#conclude(cell, cell.invoke(this.method, this.args));
    } catch (error) {
      return this.threw(cell, error);
    }
  }

  refuse(_cell: Address, error: unknown): void {
    if (this.settle()) this.reject(this.copier.thrown(error));
  }

  protected override settle(): boolean {
    this.#timeouts?.remove(this);
    this.#deadline?.cancel();
    // Or an endless exchange of calls that nobody awaits would keep every one of them.
    this.caller = this.callerTurn = undefined;
    return super.settle();
  }

  /** Answers with a result that is not a promise. */
  protected answer(cell: Cell, result: unknown): Turn {
    if (typeof result === 'object' && isGenerator(result) && !isMarked(result)) {
      const title = `Actor ${describeActor(cell.kind.name, cell.key)}`;
      const answering = answerWithFirstYield(result, (value) => this.#conclude(cell, value), title);
      return answering.catch((error) => (this.settled ? this.report(cell, error, 'call') : this.threw(cell, error)));
    }
    if (!this.settle()) return undefined;
    try {
      this.resolve(this.copier.result(result));
    } catch (error) {
      this.reject(error);
    }
    return undefined;
  }

  protected threw(cell: Cell, error: unknown): Turn {
    return void this.refuse(cell, error);
  }

  #conclude(cell: Cell, result: unknown): Turn {
    if (result === SENT) return this.answer(cell, undefined);
    if (!isThenable(result)) return this.answer(cell, result);
    return Promise.resolve(result).then(
      (value) => this.answer(cell, value),
      (error) => this.threw(cell, error),
    );
  }
}

/** A call through `stream`. It settles after its last item. */
export class StreamCall extends AwaitedCall implements OpenStream {
  #producer: Producer | undefined;

  constructor(
    method: string,
    args: unknown[],
    copier: Copier,
    private readonly sink: ItemSink,
  ) {
    super(method, args, copier);
  }

  override failed(reason: unknown): void {
    super.failed(reason);
    this.#producer?.cancel(reason);
  }

  stop(): void {
    this.failed(new AgentError('STOPPED', `The stream of ${this.method}() has ended, because its actor has`));
  }

  abandonTurn(): void {
    this.#producer?.abandonTurn();
  }

  protected override answer(cell: Cell, items: unknown): Turn {
    const { streams, settings } = cell.kind.runtime;
    const what = `Actor ${describeActor(cell.kind.name, cell.key)}: ${this.method}()`;
    const outlet = {
      item: (value: unknown) => this.sink.push(this.copier.result(value), this.#producer!),
      end: () => this.#closed(cell) && this.resolve(undefined),
      fail: (error: unknown) =>
        this.#closed(cell) ? void this.reject(this.copier.thrown(error)) : this.report(cell, error, 'call'),
    };
    try {
      this.#producer = new Producer(items, what, this.sink.highWaterMark, outlet, cell.streamTurns(this));
    } catch (error) {
      cell.streamClosed(this);
      return this.threw(cell, error);
    }
    this.caller = this.callerTurn = undefined;
    const limit = settings.limits.openRequests;
    if (this.settled) this.#producer.cancel(undefined);
    else if (streams.size >= limit) {
      this.failed(new AgentError('LIMIT', `${what}: ${limit} streams are open, which is limits.openRequests`));
    } else if (streams.add(this)) this.#producer.grant(0);
    else this.stop();
    return undefined;
  }

  #closed(cell: Cell): boolean {
    cell.kind.runtime.streams.delete(this);
    cell.streamClosed(this);
    return this.settle();
  }
}
