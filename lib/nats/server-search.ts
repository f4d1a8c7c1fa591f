// Tries the NATS servers in rounds until one accepts a connection. Attempts overlap, so a silent server delays the
// others only by its head start, while a slow one still has its whole timeout. Each address has one attempt at a time.
import type * as Client from '@nats-io/transport-node';
import { ignore } from '../base/promises.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { within } from '../time/clock.js';
import { ConnectAttempt } from './connect-attempt.js';
import { hostAndPort, type Server, type ServerList } from './server-list.js';

export interface Connected {
  connection: Client.NatsConnection;
  attempt: ConnectAttempt;
}

export interface Failure {
  server: string;
  error: unknown;
  /** The server was there, and the login or the handshake failed. */
  responded: boolean;
}

export interface SearchParts {
  client: typeof Client;
  options: Client.ConnectionOptions;
  servers: ServerList;
  /** The INFO of the last server in use, for a `reconnectToServer` handler. */
  lastInfo: Client.ServerInfo | null;
  /** How long an attempt has before the next begins beside it. */
  headStartMs: number;
  onFailure(failure: Failure): void;
}

export class ServerSearch {
  readonly #running = new Map<string, Promise<void>>();
  readonly #attempts = new Set<ConnectAttempt>();
  readonly #pauses = new Set<() => void>();
  #stopped = false;
  #found: Connected | undefined;

  constructor(readonly parts: SearchParts) {}

  /** `waitFirst` puts the wait between rounds before the first as well. Resolves to nothing if no server answered. */
  async run(rounds: number, waitFirst: boolean): Promise<Connected | undefined> {
    for (let round = 0; round < rounds && !this.#stopped; round++) {
      const { servers, delay } = this.#planRound(round > 0 || waitFirst);
      if (delay > 0) await this.#pause(delay);
      for (const server of servers) await this.#begin(`server ${server.listen}`, () => this.#tryServer(server));
    }
    while (this.#running.size > 0 && !this.#stopped) {
      await this.#pause(this.parts.headStartMs, Promise.all(this.#running.values()));
    }
    return this.#found;
  }

  stop(): void {
    this.#stopped = true;
    for (const attempt of this.#attempts) attempt.abort();
    for (const end of this.#pauses) end();
  }

  /** Follows the client's options for the wait and for the choice of a server. */
  #planRound(waits: boolean): { servers: Server[]; delay: number } {
    const { options, servers, lastInfo } = this.parts;
    const jitter = (options.tls ? options.reconnectJitterTLS : undefined) ?? options.reconnectJitter!;
    const plan = { servers: servers.all, delay: waits ? options.reconnectTimeWait! + Math.random() * jitter : 0 };
    try {
      if (waits) plan.delay = options.reconnectDelayHandler?.() ?? plan.delay;
      const shown = plan.servers.map(({ credentials: _secret, ...server }) => server);
      const choice = options.reconnectToServer?.(shown, lastInfo);
      if (!choice) return plan;
      const { server, delay } = 'server' in choice ? choice : { server: choice, delay: 0 };
      plan.servers.sort((a, b) => Number(b.listen === server.listen) - Number(a.listen === server.listen));
      plan.delay += delay;
    } catch (error) {
      this.parts.onFailure({ server: plan.servers[0].listen, error, responded: true });
    }
    return plan;
  }

  async #tryServer(server: Server): Promise<void> {
    const { servers, options } = this.parts;
    server.lastConnect = Date.now();
    server.reconnects++;
    try {
      const addresses = await within(options.timeout!, servers.addressesOf(server));
      if (!addresses) throw new Error('the look-up of its name timed out');
      for (const address of addresses) {
        await this.#begin(`${server.listen} at ${address}`, () => this.#tryAddress(server, address));
      }
    } catch (error) {
      if (!this.#stopped) this.parts.onFailure({ server: server.listen, error, responded: false });
    }
  }

  async #tryAddress(server: Server, address: string): Promise<void> {
    const attempt = new ConnectAttempt(this.parts.client, this.parts.options, server, address);
    this.#attempts.add(attempt);
    try {
      const connection = await attempt.connect();
      if (this.#stopped) return void connection.close().catch(ignore);
      this.#found = { connection, attempt };
      this.#attempts.delete(attempt);
      this.stop();
    } catch (error) {
      this.#attempts.delete(attempt);
      const failure = { server: hostAndPort(address, server.port), error, responded: attempt.responded };
      if (!this.#stopped) this.parts.onFailure(failure);
    }
  }

  /** Starts a task unless one with that key is running. Resolves when it is done, or has had its head start. */
  async #begin(key: string, task: () => Promise<void>): Promise<void> {
    if (this.#stopped || this.#running.has(key)) return;
    const done = task().finally(() => this.#running.delete(key));
    this.#running.set(key, done);
    await this.#pause(this.parts.headStartMs, done);
  }

  /** Waits for `ms`, or until `done` settles or the search stops. */
  #pause(ms: number, done?: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#pauses.delete(end);
        resolve();
      };
      const timer = setTimeout(end, this.#stopped ? 0 : ms);
      this.#pauses.add(end);
      done?.then(end, end);
    });
  }
}
