// The channel between the name server and one agent's thread: calls each way (over Comlink) and notices that need no
// answer, all in one order. Unlike bare Comlink, calls fail when the other side dies, and the port can be read on
// demand.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import * as Comlink from 'comlink';
import { ignore } from '../base/promises.js';
import { setImmediate } from '../base/timers.js';
import { type Packed, packThrown, unpack } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';

type Calls<Api> = {
  [Name in keyof Api]: Api[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** Comlink drops an error's fields, so failures cross as values. */
type Invoke = (method: string, args: unknown[]) => Promise<{ value: unknown } | { thrown: Packed }>;

export class ControlChannel<Remote, Incoming, Outgoing> {
  /** The other side's methods. */
  readonly remote = new Proxy({}, { get: (_target, name: string) => this.#call.bind(this, name) }) as Calls<Remote>;
  /** How many calls this side has made. A change shows the test kit that the thread was not idle. */
  calls = 0;
  readonly #port: MessagePort;
  readonly #onNotice: (notice: Incoming) => void;
  readonly #revive: Revive;
  readonly #listeners: ((event: { data: unknown }) => void)[] = [];
  #invoke: Comlink.Remote<Invoke> | undefined;
  readonly #pending = new Set<(error: unknown) => void>();
  #ended: Error | undefined;

  constructor(port: MessagePort, local: object, onNotice: (notice: Incoming) => void, revive: Revive) {
    this.#port = port;
    this.#onNotice = onNotice;
    this.#revive = revive;
    const endpoint: Comlink.Endpoint = {
      postMessage: (message: unknown) => port.postMessage(message),
      addEventListener: (_type: string, listener: unknown) => this.#listeners.push(listener as () => void),
      removeEventListener: ignore,
    };
    const serve: Invoke = async (method, args) => {
      try {
        return { value: await (local as Record<string, (...args: unknown[]) => unknown>)[method](...args) };
      } catch (error) {
        return { thrown: packThrown(error) };
      }
    };
    Comlink.expose(serve, endpoint);
    this.#invoke = Comlink.wrap<Invoke>(endpoint);
    port.on('message', (message) => this.#dispatch(message));
  }

  notify(notice: Outgoing, transfer?: MessagePort[]): void {
    this.#port.postMessage([notice], transfer);
  }

  /** Handles now whatever has been posted, without waiting for the event loop. */
  drain(): void {
    for (let next = receiveMessageOnPort(this.#port); next; next = receiveMessageOnPort(this.#port)) {
      this.#dispatch(next.message);
    }
  }

  /** Fails the calls in flight, and all later ones, with `error`. */
  end(error: Error): void {
    this.#ended = error;
    // Comlink keeps this channel, and through it the whole name server, alive until its proxy is collected.
    this.#invoke = undefined;
    this.#port.close();
    // Deferred, so that answers which `drain` has just read reach their callers first.
    setImmediate(() => this.#pending.forEach((reject) => reject(error)));
  }

  #call(method: string, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#ended) throw this.#ended;
      this.calls++;
      this.#pending.add(reject);
      this.#invoke!(method, args)
        .then((outcome) => {
          if ('thrown' in outcome) throw unpack(outcome.thrown, this.#revive);
          resolve(outcome.value);
        })
        .catch(reject)
        .finally(() => this.#pending.delete(reject));
    });
  }

  #dispatch(message: unknown): void {
    if (Array.isArray(message)) this.#onNotice(message[0] as Incoming);
    else for (const listener of this.#listeners) listener({ data: message });
  }
}
