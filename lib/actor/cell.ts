// One actor while it is in memory: its instance, the calls that wait for it, and the order of its turns. There may be
// millions, so a cell has few fields, and its queue is a list through the calls themselves.
import { AgentError, summarize } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import type { OpenStream } from '../messaging/open-streams.js';
import type { InTurn } from '../messaging/producer.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import { answerWithFirstYield, isGenerator } from '../messaging/response.js';
import { describeActor } from '../proxy/actor-kind.js';
import type { WaitingTurn } from '../proxy/actor-router.js';
import { runGuarded, type Turn } from '../turns/turn.js';
import type { Actor } from './actor.js';
import type { HostedKind } from './hosted-kind.js';
import type { Idler } from './idle-list.js';

/** Something that takes one turn of an actor: a call, a reminder, or a step of a stream. */
export abstract class Invocation {
  next: Invocation | undefined = undefined;
  /** The size of its arguments. */
  bytes = 0;
  /** The caller's trace context. */
  context: unknown = undefined;
  /** Numbers the turn once it has made a call that it may wait for; 0 before. */
  turn = 0;

  constructor(readonly method: string) {}

  /** Whether it runs a method, for which the actor must be active. */
  get isCall(): boolean {
    return true;
  }

  /** Asked once, when its turn has come: whether it is no longer wanted. */
  skips(_cell: Cell): boolean {
    return false;
  }

  /** Never throws, and what it returns never rejects. */
  abstract run(cell: Cell): Turn;

  /** It will not run. An awaited call fails with `error`, and any other is a dead letter for `reason`. */
  abstract refuse(cell: Pick<Cell, 'kind' | 'key'>, error: unknown, reason: DeadLetterReason): void;

  /** Who waits for it: an actor of this thread, or the chain of turns that came with the call. */
  waiter(): Cell | WaitingTurn[] | undefined {
    return undefined;
  }

  /** Its turn is over, or it has been skipped. */
  ended(): void {}
}

/** A turn that is not a call: a step of a stream, or one that only lets the actor leave. */
export class Step extends Invocation {
  constructor(
    method: string,
    private readonly step?: () => Turn,
  ) {
    super(method);
  }

  override get isCall(): boolean {
    return false;
  }

  run(): Turn {
    return this.step?.();
  }

  refuse(): void {}
}

export class Cell implements Idler<Cell> {
  actor: Actor | undefined = undefined;
  current: Invocation | undefined = undefined;
  waiting = 0;
  /** What happens when the present turn ends. */
  leaving: 'deactivate' | 'erase' | undefined = undefined;
  older: Cell | undefined = undefined;
  newer: Cell | undefined = undefined;
  idleSince = -1;
  streams: Set<OpenStream> | undefined = undefined;
  // While a call waits, the cell is either in a turn or in the run queue, once.
  #first: Invocation | undefined = undefined;
  #last: Invocation | undefined = undefined;

  constructor(
    readonly kind: HostedKind,
    readonly key: string,
  ) {}

  get idle(): boolean {
    return this.current === undefined && this.#first === undefined;
  }

  enqueue(invocation: Invocation, atFront = false): void {
    const { kind } = this;
    if (this.idle) {
      kind.idlers?.remove(this);
      kind.queue.push(this);
    }
    if (!this.#first) this.#first = this.#last = invocation;
    else if (atFront) [invocation.next, this.#first] = [this.#first, invocation];
    else this.#last = this.#last!.next = invocation;
    this.waiting++;
    kind.countQueued(1, invocation.bytes);
  }

  runNext(): Turn {
    for (let invocation; (invocation = this.#shift());) {
      if (!invocation.skips(this)) return this.#start(invocation);
      invocation.ended();
    }
    return this.#goOn();
  }

  /** For a cell that is idle: spares the call the run queue. */
  startAtOnce(invocation: Invocation): Turn {
    this.kind.idlers?.remove(this);
    return invocation.skips(this) ? this.#goOn() : this.#start(invocation);
  }

  #start(invocation: Invocation): Turn {
    const { kind } = this;
    this.current = invocation;
    if (invocation.isCall) kind.countTurn();
    const { tracer } = kind.runtime;
    if (!tracer) return this.#begin(invocation);
    const turn = { agent: kind.name, source: 'actor call', method: invocation.method, key: this.key };
    return tracer.run(invocation.context, () => this.#begin(invocation), turn);
  }

  /** Calls one of the actor's methods, in the present turn. */
  invoke(method: string, args: unknown[]): unknown {
    return this.kind.methodNamed(method).apply(this.actor, args);
  }

  /** Like `invoke`, where nobody takes a result. Calling a generator alone would run none of its code. */
  invokeUnawaited(method: string, args: unknown[]): unknown {
    const result = this.invoke(method, args);
    if (typeof result !== 'object' || !isGenerator(result)) return result;
    return answerWithFirstYield(result, ignore, `Actor ${describeActor(this.kind.name, this.key)}`);
  }

  /** Notes a stream that the present turn has opened, and returns what runs its steps as turns of this actor. */
  streamTurns(stream: OpenStream): InTurn {
    const { context, method } = this.current!;
    (this.streams ??= new Set()).add(stream);
    return (run, urgent) => this.enqueue(Object.assign(new Step(method, run), { context }), urgent);
  }

  streamClosed(stream: OpenStream): void {
    if (this.streams?.delete(stream) && this.streams.size === 0 && this.idle) this.kind.idlers?.add(this);
  }

  /** Deactivates the actor after the present turn, or in a turn of its own. */
  leave(how: 'deactivate' | 'erase'): void {
    if (this.leaving !== 'erase') this.leaving = how;
    if (this.idle) this.enqueue(new Step('onDeactivate'));
  }

  /** Reports what no caller was given, and tells the actor's `onError`. */
  handleError(error: unknown, source: string): Turn {
    this.kind.reportError(this.key, error, source);
    return runGuarded(
      () => this.actor?.onError(error, source),
      (thrown) => {
        // An agent would crash here. An actor gives up only its own instance.
        this.kind.reportError(this.key, thrown, 'onError');
        return void this.leave('deactivate');
      },
    );
  }

  /** Refuses all that waits. */
  refuseWaiting(error: unknown, reason: DeadLetterReason): void {
    for (let invocation; (invocation = this.#shift());) invocation.refuse(this, error, reason);
  }

  #shift(): Invocation | undefined {
    const invocation = this.#first;
    if (!invocation) return undefined;
    this.#first = invocation.next;
    invocation.next = undefined;
    if (!this.#first) this.#last = undefined;
    this.waiting--;
    this.kind.countQueued(-1, -invocation.bytes);
    return invocation;
  }

  #begin(invocation: Invocation): Turn {
    if (this.actor || !invocation.isCall) return this.#perform(invocation);
    const { loading } = this.kind;
    return loading ? loading.then(() => this.#activate(invocation)) : this.#activate(invocation);
  }

  #activate(invocation: Invocation): Turn {
    let rest: unknown;
    try {
      rest = (this.actor = this.kind.construct(this)).onActivate();
    } catch (cause) {
      return this.#failStart(invocation, cause);
    }
    if (!isThenable(rest)) return this.#perform(invocation);
    return Promise.resolve(rest).then(
      () => (invocation.skips(this) ? this.#finish(invocation) : this.#perform(invocation)),
      (cause) => this.#failStart(invocation, cause),
    );
  }

  #failStart(invocation: Invocation, cause: unknown): Turn {
    const problem = `Actor ${describeActor(this.kind.name, this.key)} failed to start: ${summarize(cause)}`;
    const error = new AgentError('START_FAILED', problem, { cause });
    this.actor = this.current = undefined;
    this.kind.reportError(this.key, cause, 'onActivate');
    invocation.refuse(this, error, 'failed');
    this.refuseWaiting(error, 'failed');
    return this.#goOn();
  }

  #perform(invocation: Invocation): Turn {
    const rest = invocation.run(this);
    return rest ? rest.then(() => this.#finish(invocation)) : this.#finish(invocation);
  }

  #finish(invocation: Invocation): Turn {
    invocation.ended();
    return this.#goOn();
  }

  /** Between two turns: deactivates the actor if that is due, and then waits for the next turn, or leaves memory. */
  #goOn(): Turn {
    const { kind } = this;
    if (this.leaving || (kind.stopping && !this.#first)) {
      // Held meanwhile, so that closing a stream does not put the cell into the run queue a second time.
      this.current = new Step('onDeactivate');
      this.leaving ??= 'deactivate';
      for (const stream of this.streams ?? []) stream.stop();
      this.streams = undefined;
      // A stream's `finally` runs on the old instance, so it goes first.
      if (!this.#first || this.#first.isCall) return this.#deactivate();
    }
    this.current = undefined;
    if (this.#first) kind.queue.push(this);
    else if (!this.actor) kind.forget(this);
    else if (!this.streams?.size) kind.idlers?.add(this);
    return undefined;
  }

  #deactivate(): Turn {
    const rest = runGuarded(
      () => this.actor?.onDeactivate(),
      (error) => void this.kind.reportError(this.key, error, 'onDeactivate'),
    );
    return rest ? rest.then(() => this.#deactivated()) : this.#deactivated();
  }

  #deactivated(): undefined {
    const { kind } = this;
    if (this.leaving === 'erase') kind.reminders.cancelAll(this.key);
    this.actor = this.current = this.leaving = undefined;
    if (this.#first) kind.queue.push(this);
    else kind.forget(this);
  }
}
