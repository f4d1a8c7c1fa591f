// One actor while it is in memory: its instance, the calls that wait for it, and the order of its turns. There may be
// millions, so a cell has few fields.
import type { Abortable } from '../base/abort-listeners.js';
import { AgentError, summarize } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import type { OpenStream } from '../messaging/open-streams.js';
import type { InTurn } from '../messaging/producer.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import { answerWithFirstYield, isGenerator } from '../messaging/response.js';
import { describeActor } from '../proxy/actor-kind.js';
import { DELIVER } from '../proxy/actor-router.js';
import type { Expiring } from '../time/expiry-list.js';
import { runGuarded, type Turn } from '../turns/turn.js';
import type { Actor } from './actor.js';
import type { CallQueue } from './call-queue.js';
import type { Durable, MessageCall } from './durability.js';
import type { HostedKind } from './hosted-kind.js';
import { type Invocation, Step } from './invocation.js';

const activate = (actor: Actor): unknown => actor.onActivate();

/** Makes each step of a generator a transaction, so that no item leaves before its commit. */
async function* inTransactions(steps: Generator<unknown> | AsyncGenerator<unknown>, stored: Durable): AsyncGenerator {
  try {
    for (;;) {
      const step = (await stored.answer(() => steps.next())) as IteratorResult<unknown, unknown>;
      if (step.done) return step.value;
      yield step.value;
    }
  } finally {
    await stored.transact(() => steps.return(undefined));
  }
}

export class Cell implements Expiring<Cell> {
  actor: Actor | undefined = undefined;
  /** The `ctx` of the present instance, from before its constructor runs. */
  ctx: object | undefined = undefined;
  /** Present for an instance of a durable kind. */
  stored: Durable | undefined = undefined;
  /** What happens when the present turn ends. */
  leaving: 'deactivate' | 'erase' | undefined = undefined;
  older: Cell | undefined = undefined;
  newer: Cell | undefined = undefined;
  listedAt = -1;
  /** Those that it produces or reads. While it has any, it is not idle. */
  streams: Set<OpenStream> | undefined = undefined;
  /** Present while the cell is in a turn or in the run queue. It is never in both, nor in the run queue twice. */
  #calls: CallQueue<Invocation> | undefined = undefined;

  constructor(
    readonly kind: HostedKind,
    readonly key: string,
  ) {}

  get current(): Invocation | undefined {
    return this.#calls?.current;
  }

  get waiting(): number {
    return this.#calls?.waiting ?? 0;
  }

  get idle(): boolean {
    return this.#calls === undefined;
  }

  get isMoving(): boolean {
    return !!this.kind.share?.moving.has(this);
  }

  /** A cell that its kind has forgotten has no instance, and never gets one again. */
  isActiveIn(kindId: number): boolean {
    return this.actor !== undefined && this.kind.definition.id === kindId;
  }

  enqueue(invocation: Invocation, atFront = false): void {
    const { kind } = this;
    if (this.idle) {
      kind.idlers?.remove(this);
      kind.queue.push(this);
    }
    (this.#calls ??= kind.spareQueues.take()).add(invocation, atFront);
    kind.countQueued(1, invocation.bytes);
  }

  runNext(): Turn {
    for (let invocation; (invocation = this.#shift());) {
      if (this.#takesTurn(invocation)) return this.#start(invocation);
      invocation.ended();
    }
    return this.#goOn();
  }

  /** For a cell that is idle: spares the call the run queue. */
  startAtOnce(invocation: Invocation): Turn {
    this.kind.idlers?.remove(this);
    this.#calls = this.kind.spareQueues.take();
    return this.#takesTurn(invocation) ? this.#start(invocation) : this.#goOn();
  }

  #takesTurn(invocation: Invocation): boolean {
    this.#calls!.current = invocation;
    return !invocation.skips(this);
  }

  #start(invocation: Invocation): Turn {
    const { kind } = this;
    if (invocation.isCall) kind.countTurn();
    const { tracer, turns } = kind.runtime;
    turns.noteActor(kind.name, this.key, invocation.label);
    if (!tracer) return this.#begin(invocation);
    const turn = { agent: kind.name, source: 'actor call', method: invocation.label, key: this.key };
    return tracer.run(invocation.context, () => this.#begin(invocation), turn);
  }

  /** Calls one of the actor's methods, in the present turn. */
  invoke(method: string, args: unknown[]): unknown {
    if (method === DELIVER) return this.#receive(args[0] as MessageCall);
    const run = this.kind.methodNamed(method);
    const { stored, actor } = this;
    if (!stored) return run.apply(actor, args);
    const result = stored.answer(() => run.apply(actor, args));
    const stepwise = (value: unknown): unknown => (isGenerator(value) ? inTransactions(value, stored) : value);
    return isThenable(result) ? result.then(stepwise) : stepwise(result);
  }

  /** Like `invoke`, where nobody takes a result. */
  invokeUnawaited(method: string, args: unknown[]): unknown {
    return this.stored ? this.stored.transact(() => this.runToEnd(method, args)) : this.runToEnd(method, args);
  }

  /** Calls a method, outside any transaction of its own. Calling a generator alone would run none of its code. */
  runToEnd(method: string, args: unknown[]): unknown {
    const result = this.kind.methodNamed(method).apply(this.actor, args);
    if (typeof result !== 'object' || !isGenerator(result)) return result;
    return answerWithFirstYield(result, ignore, `Actor ${describeActor(this.kind.name, this.key)}`);
  }

  /** Notes a stream that the present turn has opened, and returns what runs its steps as turns of this actor. */
  streamTurns(stream: OpenStream): InTurn {
    const { context, method } = this.current!;
    (this.streams ??= new Set()).add(stream);
    return (run, urgent) => this.enqueue(Object.assign(new Step(method, run), { context }), urgent);
  }

  /** Notes a stream that the instance reads, which ends with it. Returns what to call when the stream has ended. */
  consumes(consumer: Abortable): () => void {
    const stop = (): void =>
      consumer.failed(new AgentError('STOPPED', 'The actor that read this stream has been deactivated'));
    const stream = { stop, abandonTurn: ignore };
    (this.streams ??= new Set()).add(stream);
    if (this.idle) this.kind.idlers?.remove(this);
    return () => this.streamClosed(stream);
  }

  streamClosed(stream: OpenStream): void {
    if (this.streams?.delete(stream) && this.streams.size === 0 && this.idle) this.kind.noteIdle(this);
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
      () => this.#hook((actor) => actor.onError(error, source)),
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
    const invocation = this.#calls?.shift();
    if (!invocation) return undefined;
    this.kind.countQueued(-1, -invocation.bytes);
    this.kind.queue.backPressure.roomMade(this);
    return invocation;
  }

  #begin(invocation: Invocation): Turn {
    if (this.actor || !invocation.isCall) return this.#perform(invocation);
    const { loading, durable } = this.kind;
    if (!loading && !durable) return this.#activate(invocation);
    const load = async (): Promise<void> => {
      await loading;
      this.stored = await durable?.load(this);
    };
    return load().then(
      () => (this.kind.cells.get(this.key) === this ? this.#activate(invocation) : this.#giveUp(invocation)),
      (cause) => this.#failStart(invocation, cause),
    );
  }

  #hook(run: (actor: Actor) => unknown): unknown {
    const { actor, stored } = this;
    if (!actor) return undefined;
    return stored ? stored.transact(() => run(actor)) : run(actor);
  }

  /** Resolves to whether the message has been consumed. If not, that is for its sender to do. */
  async #receive(message: MessageCall): Promise<boolean> {
    if (this.stored) return this.stored.receive(message);
    const { method, args } = message;
    this.kind.checkOrder(message);
    await runGuarded(
      () => this.runToEnd(method, args),
      (error) => this.handleError(error, `oneway call ${method}()`),
    );
    return false;
  }

  #activate(invocation: Invocation): Turn {
    const isRepeated = invocation.activation !== undefined;
    invocation.activation = 'running';
    let rest: unknown;
    try {
      this.actor = this.stored ? this.stored.attach(() => this.kind.construct(this)) : this.kind.construct(this);
      rest = this.#hook(activate);
    } catch (cause) {
      return this.#failStart(invocation, cause);
    }
    if (!isThenable(rest)) return this.#activated(invocation, isRepeated);
    return Promise.resolve(rest).then(
      () => this.#activated(invocation, isRepeated),
      (cause) => this.#failStart(invocation, cause),
    );
  }

  #activated(invocation: Invocation, isRepeated: boolean): Turn {
    invocation.activation = 'done';
    if (!this.actor) return this.#giveUp(invocation);
    if (invocation.skips(this)) return this.#finish(invocation);
    // An instance that has erased itself stores nothing more, so the call goes to a new one. Only once, or a class
    // that always does so would never answer.
    if (isRepeated || !this.stored?.erased) return this.#perform(invocation);
    // Within this turn, since a call from a link is accounted for in a crash only until its turn ends.
    this.#stopStreams();
    return this.#endInstance(() => this.#begin(invocation));
  }

  /** The kind has abandoned this cell while the call waited for its instance. */
  #giveUp(invocation: Invocation): Turn {
    invocation.refuse(this, this.kind.givenUp(this.key), 'shutdown');
    return this.#goOn();
  }

  #failStart(invocation: Invocation, cause: unknown): Turn {
    const problem = `Actor ${describeActor(this.kind.name, this.key)} failed to start: ${summarize(cause)}`;
    const error = new AgentError('START_FAILED', problem, { cause });
    this.actor = this.ctx = this.stored = this.leaving = invocation.activation = undefined;
    this.#stopStreams();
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
    const calls = this.#calls!;
    if (this.leaving || (!calls.first && (kind.stopping || this.isMoving))) {
      calls.current = new Step('onDeactivate');
      this.leaving ??= 'deactivate';
      this.#stopStreams();
      // A stream's `finally` runs on the old instance, so it goes first.
      if (!calls.first || calls.first.isCall) return this.#endInstance(() => this.#endTurn());
    }
    return this.#endTurn();
  }

  #endTurn(): undefined {
    const { kind } = this;
    const calls = this.#calls!;
    calls.current = undefined;
    if (calls.first) return void kind.queue.push(this);
    this.#calls = undefined;
    kind.spareQueues.giveBack(calls);
    if (!this.actor) kind.forget(this);
    else if (!this.streams?.size) kind.noteIdle(this);
  }

  #stopStreams(): void {
    for (const stream of this.streams ?? []) stream.stop();
    this.streams = undefined;
  }

  /** Runs `onDeactivate`, lets the instance go, and carries on with `next`. */
  #endInstance(next: () => Turn): Turn {
    const { kind } = this;
    const ended = (): Turn => {
      if (this.leaving === 'erase') kind.reminders.cancelAll(this.key);
      kind.deactivated(this);
      this.actor = this.ctx = this.stored = this.leaving = undefined;
      return next();
    };
    const rest = runGuarded(
      () => this.#hook((actor) => actor.onDeactivate()),
      (error) => void kind.reportError(this.key, error, 'onDeactivate'),
    );
    return rest ? rest.then(ended) : ended();
  }
}
