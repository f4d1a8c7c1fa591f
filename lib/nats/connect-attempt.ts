// One attempt to connect and log in at one address. It can be aborted at any point, and then leaves no socket open.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFile } from 'node:fs/promises';
import { createConnection, type Socket } from 'node:net';
import { checkServerIdentity, type ConnectionOptions as NodeTlsOptions } from 'node:tls';
import type * as Client from '@nats-io/transport-node';
import { deferred, ignore, isThenable } from '../base/promises.js';
import { queueMicrotask, setImmediate } from '../base/timers.js';
import { within } from '../time/clock.js';
import { hostAndPort, type Server } from './server-list.js';

type TlsOptions = Client.TlsOptions & NodeTlsOptions;
type Authenticator = (nonce: string | undefined, signal: AbortSignal) => unknown;

/** Turns off the NATS client's own look-ups, retries and pings: `ReconnectingClient` does those. */
const ONE_CONNECTION = {
  reconnect: false,
  resolve: false,
  waitOnFirstConnect: false,
  reconnectToServer: undefined,
  reconnectDelayHandler: undefined,
  pingInterval: 2 ** 31 - 1,
  // A name server may be its own peer, so it must receive its own publications.
  noEcho: false,
};

/**
 * Calls `found` with the socket that `connect` opens, which client 3.4 hides, and never closes if the server stays
 * silent. With no name to look up, it is opened before the event loop turns, and so before any of an authenticator's.
 */
function watchingSocket<T>(connect: () => T, found: (socket: Socket) => void): T {
  const ours = new AsyncLocalStorage<true>();
  // Deferred, because Node announces a socket before it connects it, which would undo a `destroy`.
  const note = (message: unknown): void => {
    if (ours.getStore()) queueMicrotask(() => found((message as { socket: Socket }).socket));
  };
  subscribe('net.client.socket', note);
  setImmediate(() => {
    unsubscribe('net.client.socket', note);
    ours.disable();
  });
  return ours.run(true, connect);
}

/** Client 3.4 would read the files while its socket has no error listener, so that a reset would end the process. */
async function withFilesRead({ caFile, certFile, keyFile, ...tls }: TlsOptions): Promise<TlsOptions> {
  const files = Object.entries({ ca: caFile, cert: certFile, key: keyFile }).filter(([, file]) => file);
  const contents = await Promise.all(files.map(async ([name, file]) => [name, await readFile(file!)] as const));
  return { ...tls, ...Object.fromEntries(contents) };
}

const merged = (logins: unknown[]): Client.Auth => Object.assign({}, ...logins) as Client.Auth;

export class ConnectAttempt {
  readonly #client: typeof Client;
  readonly #options: Client.ConnectionOptions;
  readonly #aborted = new AbortController();
  #socket: Socket | undefined;
  /** The login that an async authenticator is still preparing, if the client cannot wait for it. */
  #pendingLogin: Promise<Client.Auth> | undefined;

  constructor(
    client: typeof Client,
    options: Client.ConnectionOptions,
    readonly server: Server,
    readonly address: string,
  ) {
    this.#client = client;
    this.#options = { ...server.credentials, ...options };
  }

  /** Whether the server has sent anything, in which case a failure is not a mere outage. */
  get responded(): boolean {
    return !!this.#socket?.bytesRead;
  }

  async connect(): Promise<Client.NatsConnection> {
    const { tls } = this.#options;
    try {
      if (!tls && (tls === null || !this.server.tlsName)) return await this.#logIn(tls);
      // A server may offer TLS unasked. The client takes the name to verify only among options that also demand TLS.
      return await this.#logIn(await this.#tlsOptions()).catch((error: unknown) => {
        if (tls || !/does not support 'tls'/.test(String(error))) throw error;
        return this.#logIn(null);
      });
    } catch (error) {
      this.abort();
      throw error;
    }
  }

  /** Also cuts a connection that has been made, without waiting for unsent bytes. */
  abort(): void {
    this.#aborted.abort();
    this.#socket?.destroy();
  }

  async #tlsOptions(): Promise<TlsOptions> {
    const tls = await withFilesRead({ ...this.#options.tls });
    const { tlsName } = this.server;
    if (tlsName) return { servername: tlsName.replace(/\.$/, ''), ...tls };
    if (tls.servername) return tls;
    // Client 3.4 checks the certificate of an IP address against 'localhost', so either name is accepted.
    const eitherName: typeof checkServerIdentity = (name, certificate) =>
      checkServerIdentity(name, certificate) && checkServerIdentity(this.address, certificate);
    return { checkServerIdentity: eitherName, ...tls };
  }

  async #logIn(tls: Client.TlsOptions | null | undefined): Promise<Client.NatsConnection> {
    try {
      return await this.#open(tls, this.#authenticate as Client.Authenticator);
    } catch (error) {
      if (!this.#pendingLogin) throw error;
      const login = await this.#awaitLogin(this.#pendingLogin);
      return this.#open(tls, () => login);
    }
  }

  /** Only a client that passes a signal, as 3.5 does, waits for a promise. Any other is stopped before it sends a login. */
  readonly #authenticate = (nonce?: string, signal?: AbortSignal): Client.Auth | Promise<Client.Auth> => {
    const authenticators = [this.#options.authenticator].flat().filter((each) => typeof each === 'function');
    const logins = (authenticators as Authenticator[]).map((each) => each(nonce, signal ?? this.#aborted.signal));
    if (!logins.some(isThenable)) return merged(logins);
    const login = Promise.all(logins).then(merged);
    if (signal) return login;
    (this.#pendingLogin = login).catch(ignore);
    throw new Error('the authenticator has not answered yet');
  };

  async #awaitLogin(pendingLogin: Promise<Client.Auth>): Promise<Client.Auth> {
    const { signal } = this.#aborted;
    const aborted = deferred<undefined>();
    signal.throwIfAborted();
    signal.addEventListener('abort', () => aborted.resolve(undefined));
    const login = await within(this.#options.timeout!, Promise.race([pendingLogin, aborted.promise]));
    if (!login) throw new Error('the authenticator did not answer in time');
    // The signature would be for the first connection's nonce, and each connection has its own.
    if ('sig' in login && login.sig) {
      throw new Error('an async authenticator that signs the nonce needs @nats-io/transport-node 3.5 or later');
    }
    return login;
  }

  #open(
    tls: Client.TlsOptions | null | undefined,
    authenticator: Client.Authenticator,
  ): Promise<Client.NatsConnection> {
    const { signal } = this.#aborted;
    signal.throwIfAborted();
    const servers = [hostAndPort(this.address, this.server.port)];
    const connect = (): Promise<Client.NatsConnection> => {
      // Node 20 does not announce a socket that begins with TLS, so that one is opened here.
      const socket = tls?.handshakeFirst && createConnection(this.server.port, this.address).on('error', ignore);
      const own = { servers, authenticator, tls: socket ? { ...tls, socket } : tls };
      return this.#client.connect({ ...this.#options, ...ONE_CONNECTION, ...own });
    };
    return watchingSocket(connect, (socket) => {
      this.#socket = socket;
      if (signal.aborted) socket.destroy();
    });
  }
}
