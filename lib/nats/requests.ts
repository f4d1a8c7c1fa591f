// Requests on one NATS connection. The client's own `request` makes an Error and a timer for each, even when it succeeds,
// which took a quarter of the time of a store's write.
import type * as Client from '@nats-io/transport-node';
import { SequenceMap } from '../base/sequence-map.js';
import { clearInterval, setInterval } from '../base/timers.js';

/** A request fails at the second sweep after it was sent. */
const SWEEP_MS = 5000;
const NO_RESPONDERS = 503;

interface Pending {
  id: number;
  subject: string;
  swept: boolean;
  resolve(reply: Client.Msg): void;
  reject(error: unknown): void;
}

/** With the name that the client would give it. */
const failure = (name: string, message: string): Error => Object.assign(new Error(message), { name });

export class Requests {
  readonly #connection: Client.NatsConnection;
  readonly #inbox: string;
  readonly #pending = new SequenceMap<Pending>();
  #lastId = 0;

  constructor(connection: Client.NatsConnection, inbox: string) {
    this.#connection = connection;
    this.#inbox = inbox;
    connection.subscribe(`${inbox}.*`, { callback: (error, reply) => void (error || this.#receive(reply)) });
    const sweeper = setInterval(() => {
      this.#fail((request) => request.swept || !(request.swept = true), failure('TimeoutError', 'timeout'));
    }, SWEEP_MS).unref();
    void connection.closed().then(() => {
      clearInterval(sweeper);
      this.#fail(() => true, new Error('the connection has closed'));
    });
  }

  send(subject: string, data: Uint8Array | string, headers?: Client.MsgHdrs): Promise<Client.Msg> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      this.#connection.publish(subject, data, { reply: `${this.#inbox}.${id}`, headers });
      this.#pending.set(id, { id, subject, swept: false, resolve, reject });
    });
  }

  /** Call with each error of the server. A refused publication names its subject. */
  onError(error: Error & { subject?: string }): void {
    this.#fail(({ subject }) => subject === error.subject, error);
  }

  #receive(reply: Client.Msg): void {
    const request = this.#pending.get(Number(reply.subject.slice(this.#inbox.length + 1)));
    if (!request) return;
    this.#pending.delete(request.id);
    if (reply.data.length > 0 || reply.headers?.code !== NO_RESPONDERS) request.resolve(reply);
    else request.reject(failure('NoResponders', `no responders: '${request.subject}'`));
  }

  #fail(isChosen: (request: Pending) => boolean, error: Error): void {
    for (const request of this.#pending.values().filter(isChosen)) {
      this.#pending.delete(request.id);
      request.reject(error);
    }
  }
}
