// A call to an actor in a cluster, as its caller keeps it until it has settled, since it may have to be sent again.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { pack, unpack } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import type { Request } from '../messaging/request.js';
import type { Deadline } from '../time/deadlines.js';
import { type ActorCall, describeActor } from './actor-kind.js';
import { DELIVER, type Route } from './actor-router.js';
import { findLive, replacedAt } from './live-arguments.js';
import { noteWhetherRun } from './routed-call.js';

let lastOrder = 0;

/** A copy that does not see what the caller does to the arguments later. The signals in them go to `signals`. */
function snapshotOf(args: unknown[], signals: AbortSignal[], revive: Revive): unknown[] {
  if (args.every((value) => value === null || (typeof value !== 'object' && typeof value !== 'function'))) return args;
  const found = findLive(args);
  const live = [...found.signals, ...found.references];
  const blanks = live.map(({ place }) => ({ place, value: undefined }));
  signals.push(...found.signals.map(({ value }) => value));
  return replacedAt(unpack(pack(replacedAt(args, blanks), 'call.args'), revive) as unknown[], live);
}

export class KeptCall {
  /** Its place among the thread's calls. */
  readonly order = ++lastOrder;
  /** On the thread's clock; `Infinity` for none. */
  readonly deadline: number;
  /** That of its latest try. */
  request: Request | undefined;
  readonly #context: unknown;
  readonly #outcome = deferred<unknown>();
  readonly #signals: AbortSignal[];
  #timer: Deadline | undefined;
  #held = false;
  #settled = false;

  constructor(
    readonly route: Route,
    readonly call: ActorCall,
    readonly oneway: boolean,
    private readonly onSettled: (call: KeptCall) => void,
  ) {
    const { signal, timeout = Infinity } = route.settings;
    const { deadlines, owner, tracer } = route.router.caller.runtime;
    this.#context = tracer?.capture();
    this.#signals = signal ? [signal] : [];
    call.args = snapshotOf(call.args, this.#signals, owner.revive);
    for (const each of this.#signals) each.throwIfAborted();
    this.deadline = timeout === Infinity ? timeout : deadlines.clock.monotonic() + timeout;
  }

  get promise(): Promise<unknown> {
    return this.#outcome.promise;
  }

  /** While no request stands for it, it watches its own timeout and signals. */
  hold(): void {
    this.#held = true;
    // The sender's next owner may deliver the same message meanwhile.
    if (this.call.method === DELIVER) (this.call.args[0] as { again: boolean }).again = true;
    for (const signal of this.#signals) {
      if (signal.aborted) return this.failed(signal.reason);
      abortListenersOf(signal).add(this);
    }
    if (this.deadline === Infinity) return;
    const problem = `timed out after ${this.route.settings.timeout} ms, before any process had taken it`;
    this.#timer = this.route.router.caller.runtime.deadlines.at(this.deadline, () => this.refuse('TIMEOUT', problem));
  }

  /** Ends the hold, and runs `send` in the context in which the call was made. */
  resume(send: () => void): void {
    const { tracer } = this.route.router.caller.runtime;
    this.#release();
    if (tracer) tracer.run(this.#context, send);
    else send();
  }

  #release(): void {
    if (!this.#held) return;
    this.#held = false;
    this.#timer?.cancel();
    for (const signal of this.#signals) abortListenersOf(signal).delete(this);
  }

  resolve(value: unknown): void {
    if (this.#settle()) this.#outcome.resolve(value);
  }

  failed(reason: unknown): void {
    if (this.#settle()) this.#outcome.reject(reason);
  }

  /** A signal's reason belongs to the caller, and may be shared, so it passes as it is. */
  reject(error: unknown, mayHaveRun: boolean): void {
    const isReason = this.#signals.some((signal) => signal.aborted && signal.reason === error);
    this.failed(isReason ? error : noteWhetherRun(error, mayHaveRun));
  }

  refuse(code: AgentError['code'], problem: string): void {
    const { kind, key, method } = this.call;
    this.reject(new AgentError(code, `Actor ${describeActor(kind, key)}: ${method}() ${problem}`), false);
  }

  #settle(): boolean {
    if (this.#settled) return false;
    this.#settled = true;
    this.#release();
    this.onSettled(this);
    return true;
  }
}
