// The answering side of a stream, which is one long request: a reply marked MORE for each item, and then a last one.
import { AgentError } from '../base/errors.js';
import { MORE } from '../link/frame.js';
import type { Turn } from '../turns/turn.js';
import type { Connection } from './connection.js';
import { type InTurn, ItemsInTurns, type Outlet, Producer } from './producer.js';
import { type ErrorPolicy, type RequestHeader, Response } from './response.js';

/** What a call says of the stream that it opens. */
export interface StreamTerms {
  method: string;
  highWaterMark: number;
}

export class StreamResponse extends Response {
  /** Called when the stream has ended, or has been cancelled before it began. */
  onFinished: (() => void) | undefined;
  readonly #terms: StreamTerms;
  #producer: Producer | undefined;
  #cancelled: { reason: unknown } | undefined;

  constructor(connection: Connection, header: RequestHeader, errorPolicy: ErrorPolicy, terms: StreamTerms) {
    super(connection, header, errorPolicy);
    this.#terms = terms;
    this.track();
  }

  override run(handler: () => unknown): Turn {
    const { runtime, title } = this.connection.endpoint;
    const limit = runtime.settings.limits.openRequests;
    if (runtime.streams.size >= limit) {
      const problem = `${limit} streams are open, which is limits.openRequests; close some, or raise the limit`;
      return void this.refuse(new AgentError('LIMIT', `${title}: ${problem}`));
    }
    return runtime.streams.add(this) ? super.run(handler) : void this.stop();
  }

  /** A suspended response has been given its items. */
  override succeed(items: unknown): void {
    void this.#open(items, false);
  }

  override grant(count: number): void {
    this.#producer?.grant(count);
  }

  override cancel(makeReason: () => unknown): void {
    if (this.#cancelled) return;
    const reason = makeReason();
    this.#cancelled = { reason };
    super.cancel(() => reason);
    // Without a producer, the method may never return, as with a suspended response.
    if (this.#producer) this.#producer.cancel(reason);
    else this.finished();
  }

  /** Ends the stream because its agent is ending. */
  stop(): void {
    const { title } = this.connection.endpoint.runtime;
    const error = new AgentError('STOPPED', `${title} has stopped, which ends the stream of ${this.#terms.method}()`);
    this.cancel(() => error);
    this.refuse(error);
  }

  abandonTurn(): void {
    this.#producer?.abandonTurn();
  }

  protected override answer(items: unknown): Turn {
    return this.#open(items, true);
  }

  protected override finished(): void {
    this.connection.endpoint.runtime.streams.delete(this);
    this.onFinished?.();
    if (this.#producer) this.connection.whenEmptied.delete(this.#producer.resume);
  }

  #open(result: unknown, inOwnTurn: boolean): Turn {
    const { endpoint } = this.connection;
    const { method, highWaterMark } = this.#terms;
    const elsewhere = result instanceof ItemsInTurns;
    const [items, inTurn] = elsewhere ? [result.items, result.inTurn] : [result, this.#asJobs()];
    this.resume();
    try {
      this.#producer = new Producer(items, `${endpoint.title}: ${method}()`, highWaterMark, this.#outlet(), inTurn);
    } catch (error) {
      return this.threw(error);
    }
    if (this.#cancelled) this.#producer.cancel(this.#cancelled.reason);
    else if (inOwnTurn && !elsewhere) return this.#producer.step();
    else this.#producer.grant(0);
    return undefined;
  }

  #asJobs(): InTurn {
    const { mailbox, runtime } = this.connection.endpoint;
    const [source, traced] = [`stream ${this.#terms.method}()`, runtime.tracer?.capture()];
    return (run, urgent) =>
      mailbox.enqueue({ source, traced, cancelled: false, run }, urgent ? 'priority' : 'standard');
  }

  #outlet(): Outlet {
    const end = (): void => super.succeed(undefined);
    return {
      item: (value) => {
        this.post(this.encode(value, MORE));
        // The consumer chose the credit, so that alone would not bound what waits in this thread.
        if (this.connection.outbox.size === 0) return true;
        this.connection.whenEmptied.add(this.#producer!.resume);
        return false;
      },
      end,
      fail: (error) => {
        // With the consumer gone, the error must count as one that nobody was given.
        if (this.#cancelled) end();
        return this.threw(error);
      },
    };
  }
}
