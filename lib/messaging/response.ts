// The answering side of a request, for REP, both channels, services and proxy calls: turns what a handler returns,
// yields or throws into exactly one reply.
import { types } from 'node:util';
import {
  AgentError,
  exceptionDetails,
  invalid,
  isError,
  ServiceFailure,
  shareIdentity,
  summarize,
} from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import { BY_REFERENCE, FLAGS, type Frame, MORE, NOT_STARTED, REQUEST } from '../link/frame.js';
import { SENT, type Turn } from '../turns/turn.js';
import type { Connection, Delivery } from './connection.js';
import type { Endpoint } from './endpoint.js';
import { isMarked, isMarkedByReference } from './marks.js';
import { PollingController } from './polling-signal.js';
import { lend, staysInProcess } from './references.js';
import { transferList } from './settings.js';

const FRAMEWORK_ORIGIN = 'netsvc';

export function frameworkFailure(code: string, description: string, cause: unknown): ServiceFailure {
  return new ServiceFailure(code, description, FRAMEWORK_ORIGIN, exceptionDetails(cause), { cause });
}

/** A response to be given later. Return it from a method or handler to free the agent for other turns. */
export interface Suspended<T = unknown> {
  /** Answers the request. Only the first of `resolve` and `reject` counts. */
  resolve(value: T): void;
  /** Fails the request as if the method had thrown `error`. */
  reject(error: unknown): void;
  /** Tells a handle from any other object with these two methods. */
  readonly suspended: true;
}

export class Suspension<T> implements Suspended<T> {
  readonly suspended = true;
  /** Whether a shutdown gives it time to be settled. */
  readonly #delaysShutdown: boolean;
  #answer: ((response: Response) => void) | undefined;
  /** One handle may be returned for many requests, as in a long poll. */
  readonly #responses = new Queue<Response>();
  #sweepAt = 64;

  constructor(delaysShutdown = true) {
    this.#delaysShutdown = delaysShutdown;
  }

  readonly resolve = (value: T): void => {
    if (isThenable(value)) value.then((later) => this.resolve(later as T), this.reject);
    else this.#settle((response) => response.succeed(value));
  };

  readonly reject = (error: unknown): void => this.#settle((response) => response.fail(error));

  /** Past the limit, the oldest request is refused, since it is the likeliest to have timed out. */
  attach(response: Response, { title, runtime }: Endpoint): void {
    if (this.#answer) return this.#answer(response);
    if (this.#responses.size >= this.#sweepAt) this.#sweep();
    this.#responses.push(response);
    if (this.#delaysShutdown) response.noteSuspended();
    const limit = runtime.settings.limits.openRequests;
    if (this.#responses.size <= limit) return;
    const problem = `more requests wait for one suspended response than limits.openRequests (${limit})`;
    const error = new AgentError('LIMIT', `${title}: ${problem}; settle it sooner, or raise the limit`);
    this.#responses.shift()!.refuse(error);
  }

  /** A response keeps its connection's rings, so those of closed connections must not pile up. */
  #sweep(): void {
    for (const response of this.#responses.drain()) if (response.connected) this.#responses.push(response);
    this.#sweepAt = 64 + 2 * this.#responses.size;
  }

  #settle(answer: (response: Response) => void): void {
    this.#answer ??= answer;
    this.#responses.drain().forEach(this.#answer);
  }
}
shareIdentity(Suspension, 'Suspension');

function refuseNestedTransfer(): never {
  throw new AgentError('UNSERIALIZABLE', 'transfer() wraps a whole result only; elsewhere use the transfer option');
}

export class TransferResult {
  declare readonly value: unknown;
  declare readonly list: object[];

  constructor(value: unknown, list: object[]) {
    // `transfer` throws when a serializer reads it, which happens only if this wrapper is nested in another value.
    Object.defineProperties(this, {
      value: { value },
      list: { value: list },
      transfer: { enumerable: true, get: refuseNestedTransfer },
    });
  }
}
shareIdentity(TransferResult, 'Moved');

/** Marks a method's or handler's result so that the buffers and ports in `list` are moved to the caller, not copied. */
export function transfer<T>(value: T, list: readonly object[]): T {
  return new TransferResult(value, transferList(list, 'transfer: list')) as T;
}

/** How the throws of one kind of handler reach the requester, and the agent's own reports. */
export interface ErrorPolicy {
  failure(error: unknown): unknown;
  /** `answered` says whether a requester has been given the failure. */
  report(error: unknown, answered: boolean): Turn;
}

/** For a request that is refused before any code runs. */
export const SILENT: ErrorPolicy = { failure: (error) => error, report: () => undefined };

/** For handlers and services: an intended `ServiceFailure` passes as it is, and anything else is also reported. */
export function serviceErrorPolicy(report: (error: unknown) => Turn): ErrorPolicy {
  // The framework's own failures, passed on from a nested call, always have a cause.
  const intended = (error: unknown): boolean =>
    error instanceof ServiceFailure && !(error.origin === FRAMEWORK_ORIGIN && 'cause' in error);
  return {
    failure: (error) =>
      intended(error) ? error : frameworkFailure('SERVER_APPLICATION_ERROR', summarize(error), error),
    report: (error, answered) => (answered && intended(error) ? undefined : report(error)),
  };
}

export type RequestHeader = Pick<Delivery, 'flags' | 'sequence'>;
type Steps = Generator<unknown> | AsyncGenerator<unknown>;

const YIELDED_AGAIN =
  'a generator replies with one yield, but this one yielded again; to get every item, call the method through stream()';

export class Response {
  protected readonly connection: Connection;
  readonly #sequence: number;
  readonly #errorPolicy: ErrorPolicy;
  /** Whether a reply has yet to be sent. */
  #owed: boolean;
  /** `awaited`: listed in the connection's `awaited`. `suspended`: also counted in its `suspended`. */
  #state: 'untracked' | 'awaited' | 'suspended' | 'abandoned' = 'untracked';
  #controller: PollingController | undefined;

  constructor(connection: Connection, { flags, sequence }: RequestHeader, errorPolicy: ErrorPolicy) {
    this.connection = connection;
    this.#sequence = sequence;
    this.#errorPolicy = errorPolicy;
    this.#owed = (flags & REQUEST) !== 0;
    if (this.#owed) connection.unanswered++;
  }

  get connected(): boolean {
    return !this.connection.disposed;
  }

  /** Whether the requester has had no reply and, as far as is known, still waits for one. */
  get open(): boolean {
    return this.#owed && this.#state !== 'abandoned';
  }

  /** Like `!open`, after reading the requester's latest cancellations. Only for a response that is tracked. */
  get withdrawn(): boolean {
    if (this.#state === 'awaited') this.connection.link.readCancels();
    return this.#state === 'abandoned';
  }

  /** Aborts if the requester stops waiting before it has its answer. Ask for it before the handler runs. */
  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const { link, endpoint, callerLost } = this.connection;
    this.#controller = new PollingController(() => {
      link.readCancels();
      endpoint.runtime.syncNotices();
    });
    this.track();
    if (this.connection.peer.presence !== 'here') this.cancel(callerLost);
    return this.#controller.signal;
  }

  /** Runs a handler as a turn, and answers with what it returns, yields or throws. */
  run(handler: () => unknown): Turn {
    try {
      return this.#conclude(handler());
    } catch (error) {
      return this.threw(error);
    }
  }

  succeed(value: unknown): void {
    if (!this.#owed) return;
    try {
      this.#send(this.encode(value, 0));
    } catch (error) {
      this.refuse(error instanceof AgentError ? error : this.#errorPolicy.failure(error));
    }
  }

  fail(error: unknown): void {
    void this.threw(error);
  }

  /** Fails the request with exactly this value. */
  refuse(failure: unknown): void {
    if (this.#owed) this.#send(this.connection.endpoint.encodeFailure(failure));
  }

  /** Like `refuse`, and marks the request as not started, so that a pool can give it to another member. */
  decline(failure: unknown): void {
    if (!this.#owed) return;
    const frame = this.connection.endpoint.encodeFailure(failure);
    frame.words[FLAGS] |= NOT_STARTED;
    this.#send(frame);
  }

  noteSuspended(): void {
    this.track();
    if (this.#state !== 'awaited') return;
    this.#state = 'suspended';
    this.connection.suspended++;
    this.connection.endpoint.mailbox.releaseJobs();
  }

  /** Call when the requester waits no more. The reason is made only if something needs it. */
  cancel(makeReason: () => unknown): void {
    this.#untrack();
    this.#controller?.abort(makeReason());
  }

  /** Takes credit for more items, which only a stream has. */
  grant(_count: number): void {}

  /** Answers with a result that is neither a promise nor a suspended response. */
  protected answer(result: unknown): Turn {
    if (isGenerator(result) && !isMarked(result)) return this.#runGenerator(result);
    this.succeed(result);
    return undefined;
  }

  protected threw(error: unknown): Turn {
    const answered = this.#owed;
    if (answered) this.refuse(this.#errorPolicy.failure(error));
    return isAbortBy(this.#controller?.signal, error) ? undefined : this.#errorPolicy.report(error, answered);
  }

  /** Called when the last reply has been sent. */
  protected finished(): void {}

  protected encode(value: unknown, flags: number): Frame {
    const { connection } = this;
    const { endpoint } = connection;
    if (typeof value !== 'object' && typeof value !== 'function') {
      return endpoint.encodeReply(value, undefined, connection, flags);
    }
    if (value instanceof TransferResult) {
      return endpoint.encodeReply(value.value, { transfer: value.list }, connection, flags);
    }
    const stays = flags & MORE ? isMarkedByReference(value) : endpoint.spec.kind === 'SERVE' && isMarked(value);
    if (!stays) return endpoint.encodeReply(value, undefined, connection, flags);
    if (connection.peer.remote) throw staysInProcess(endpoint.title);
    if (this.#state === 'abandoned' || connection.peer.presence !== 'here') return this.encode(undefined, flags);
    const port = lend(value!, endpoint.runtime);
    return endpoint.encodeReply(port, { transfer: [port] }, connection, flags | BY_REFERENCE);
  }

  protected post(frame: Frame): void {
    this.connection.post(frame, this.#sequence);
  }

  /** The response is no longer a suspended one, though it is still open. */
  protected resume(): void {
    if (this.#state !== 'suspended') return;
    this.#state = 'awaited';
    this.connection.suspended--;
  }

  /** Call when the answer does not come at once. */
  track(): void {
    if (!this.#owed || this.#state !== 'untracked') return;
    this.#state = 'awaited';
    this.connection.awaited.set(this.#sequence, this);
  }

  #untrack(): void {
    this.resume();
    if (this.#state === 'awaited') this.connection.awaited.delete(this.#sequence);
    this.#state = 'abandoned';
    if (this.#controller) this.#controller.poll = undefined;
  }

  #send(frame: Frame): void {
    this.post(frame);
    this.#owed = false;
    this.connection.unanswered--;
    this.#untrack();
    this.finished();
  }

  #conclude(result: unknown): Turn {
    if (typeof result === 'object' || typeof result === 'function') {
      if (result === SENT) result = undefined;
      else if (isThenable(result)) return this.#await(result);
      else if (result instanceof Suspension) return void result.attach(this, this.connection.endpoint);
    }
    return this.answer(result);
  }

  #await(result: PromiseLike<unknown>): Turn {
    this.track();
    return Promise.resolve(result).then(
      (value) => this.#conclude(value),
      (error) => this.threw(error),
    );
  }

  #runGenerator(steps: Steps): Turn {
    this.track();
    const answering = answerWithFirstYield(steps, (value) => this.#conclude(value), this.connection.endpoint.title);
    return answering.catch((error) => this.threw(error));
  }
}

/** A handler that stops because its signal says so has not failed. Node's own functions wrap the reason. */
export function isAbortBy(signal: AbortSignal | undefined, error: unknown): boolean {
  if (!signal?.aborted) return false;
  return error === signal.reason || (isError(error) && error.cause === signal.reason);
}

/** Gives `answer` the first yield of a generator, and then runs the rest of it. */
export async function answerWithFirstYield(
  steps: Steps,
  answer: (value: unknown) => unknown,
  title: string,
): Promise<void> {
  const first = await steps.next();
  await answer(first.value);
  if (first.done || (await steps.next()).done) return;
  await Promise.resolve(steps.return(undefined)).catch(ignore);
  throw invalid(`${title}: ${YIELDED_AGAIN}`);
}

/** The first test spares plain results the second, which is a call out of JavaScript. */
export function isGenerator(value: unknown): value is Steps {
  return typeof (value as Steps | null)?.next === 'function' && types.isGeneratorObject(value);
}
