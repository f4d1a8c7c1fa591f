import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type * as Kv from '@nats-io/kv';
import type * as Client from '@nats-io/transport-node';
import { AgentError, quote } from '../../base/errors.js';
import { ignore } from '../../base/promises.js';
import { type ClientOptions, withoutSecrets } from './options.js';

/** The client's own defaults give up after ten tries, and take minutes to notice a dead server. */
const CLIENT_DEFAULTS = { maxReconnectAttempts: -1, reconnectTimeWait: 250, pingInterval: 5000, timeout: 5000 };

async function loadClient(what: string): Promise<[typeof Client, typeof Kv]> {
  try {
    return [await import('@nats-io/transport-node'), await import('@nats-io/kv')];
  } catch (cause) {
    const remedy = 'npm install @nats-io/transport-node@~3.4 @nats-io/kv@~3.4';
    throw new AgentError('NOT_FOUND', `${what}: the nats option needs two more packages: ${remedy}`, { cause });
  }
}

/** The client never closes a socket on which a stalled server did not greet it, and that keeps the process alive. */
async function leavingNoSockets<T>(connect: () => Promise<T>): Promise<T> {
  const dialled: Socket[] = [];
  const ours = new AsyncLocalStorage<Socket[]>();
  const note = (message: unknown): void => void ours.getStore()?.push((message as { socket: Socket }).socket);
  subscribe('net.client.socket', note);
  try {
    const connection = await ours.run(dialled, connect);
    // Servers are tried one at a time, so the last is the one that answered.
    dialled.pop();
    return connection;
  } finally {
    unsubscribe('net.client.socket', note);
    ours.disable();
    for (const socket of dialled) socket.destroy();
  }
}

/** The client's private object for one attempt to connect. */
interface Attempt {
  connected?: boolean;
  socket?: { destroy(): void };
}

/** A name server's one connection to NATS. */
export class Bus {
  connected = true;
  /** The most bytes in one publication, as the server said at the start. */
  readonly maxPayload: number;
  /** @internal So that the declarations do not need the NATS packages. */
  readonly stores: Kv.Kvm;
  /** Told when the connection goes or comes back, and of the server's complaints. */
  onStatus: (status: 'down' | 'up' | 'error', message: string) => void = ignore;
  readonly #connection: Client.NatsConnection;
  readonly #options: ClientOptions;
  #attempt: Attempt | undefined;

  static async open(options: ClientOptions, what: string): Promise<Bus> {
    const [{ connect }, { Kvm }] = await loadClient(what);
    try {
      // A name server may be its own peer, so it has to hear itself.
      const connection = await leavingNoSockets(() => connect({ ...CLIENT_DEFAULTS, ...options, noEcho: false }));
      return new Bus(connection, new Kvm(connection), options);
    } catch (error) {
      throw new AgentError(
        'START_FAILED',
        `${what}: cannot connect to NATS at ${options.servers.map(quote).join(', ')} ` +
          `(${withoutSecrets(error, options)}); check that it runs, and the credentials`,
      );
    }
  }

  private constructor(connection: Client.NatsConnection, stores: Kv.Kvm, options: ClientOptions) {
    this.#connection = connection;
    this.#options = options;
    this.stores = stores;
    this.maxPayload = connection.info!.max_payload;
    void this.#follow();
  }

  get closed(): boolean {
    return this.#connection.isClosed();
  }

  describe(error: unknown): string {
    return withoutSecrets(error, this.#options);
  }

  /** At most once: whoever needs more sends again. */
  publish(subject: string, bytes: Uint8Array): void {
    if (!this.connected) return;
    try {
      this.#connection.publish(subject, bytes);
    } catch (error) {
      if (!this.closed) this.onStatus('error', `NATS refused a publication: ${this.describe(error)}`);
    }
  }

  subscribe(subject: string, receive: (bytes: Buffer) => void): void {
    this.#connection.subscribe(subject, {
      callback(error, message) {
        if (!error) receive(Buffer.from(message.data.buffer, message.data.byteOffset, message.data.length));
      },
    });
  }

  /** Asks the server's own JSON API. */
  async request(subject: string, question: object): Promise<unknown> {
    return (
      await this.#connection.request(subject, JSON.stringify(question), { timeout: CLIENT_DEFAULTS.timeout })
    ).json();
  }

  /** Resolves when the server has all that was published, or cannot be asked. */
  async flush(): Promise<void> {
    if (this.connected) await this.#connection.flush().catch(ignore);
  }

  async close(): Promise<void> {
    this.onStatus = ignore;
    this.connected = false;
    await this.#connection.close();
    this.#dropAttempt();
  }

  /** As `leavingNoSockets`, for reconnecting: an async context kept for that long would slow the whole host. */
  #dropAttempt(): void {
    if (!this.#attempt?.connected) this.#attempt?.socket?.destroy();
  }

  async #follow(): Promise<void> {
    for await (const status of this.#connection.status()) {
      if (status.type === 'error') this.onStatus('error', `NATS reports: ${this.describe(status.error)}`);
      else if (status.type === 'disconnect' && this.connected) {
        this.connected = false;
        this.onStatus('down', 'The connection to NATS is down');
      } else if (status.type === 'reconnecting') {
        this.#dropAttempt();
        this.#attempt = (this.#connection as { protocol?: { transport?: Attempt } }).protocol?.transport;
      } else if (status.type === 'reconnect') {
        this.connected = true;
        this.onStatus('up', 'The connection to NATS is back');
      }
    }
    this.connected = false;
    const reason = await this.#connection.closed();
    const why = reason ? ` (${this.describe(reason)})` : '';
    this.onStatus('error', `The connection to NATS has ended for good${why}; this process has left the cluster`);
  }
}
