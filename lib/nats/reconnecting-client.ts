// One NATS connection at a time, made again for as long as the name server lives. The NATS client's own reconnection is
// not used: it drops servers from its list, gives up on refused logins, and in 3.4 never leaves a silent server while
// bytes wait to be sent.
import type * as Kv from '@nats-io/kv';
import type * as Client from '@nats-io/transport-node';
import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { now, within } from '../time/clock.js';
import { startHeartbeat } from './heartbeat.js';
import { answerIn, expectingSequence, sequenceIn } from './jetstream-messages.js';
import { type ClientOptions, withoutSecrets } from './options.js';
import { Requests } from './requests.js';
import { ServerList } from './server-list.js';
import { type Connected, type Failure, ServerSearch } from './server-search.js';

/** Defaults for the NATS client's options of these names. Its own give up after ten tries, two seconds apart. */
const DEFAULTS = {
  maxReconnectAttempts: -1,
  reconnectTimeWait: 250,
  reconnectJitter: 100,
  maxPingOut: 2,
  noAsyncTraces: true,
};
const TIMEOUT_MS = 5000;
/** How long a closing connection may take to send what it has buffered. To a silent server it never would. */
const DRAIN_MS = 100;
/** Bounds on the heartbeat interval. A shorter one would take a busy server for a silent one. */
const [MIN_BEAT_MS, MAX_BEAT_MS] = [250, 5000];

interface Packages {
  client: typeof Client;
  kvmOn(connection: Client.NatsConnection): Kv.Kvm;
}

/** The NATS packages are optional, so they are loaded only when the `nats` option is used. */
async function loadPackages(what: string, domain: string | undefined): Promise<Packages> {
  let needs = 'the nats option needs two more packages: npm install @nats-io/transport-node@~3.4 @nats-io/kv@~3.4';
  try {
    const [client, { Kvm }] = [await import('@nats-io/transport-node'), await import('@nats-io/kv')];
    if (domain === undefined) return { client, kvmOn: (connection) => new Kvm(connection) };
    needs = 'a JetStream domain needs one more package: npm install @nats-io/jetstream@~3.4';
    const { jetstream } = await import('@nats-io/jetstream');
    return { client, kvmOn: (connection) => new Kvm(jetstream(connection, { domain })) };
  } catch (cause) {
    throw new AgentError('NOT_FOUND', `${what}: ${needs}`, { cause });
  }
}

export class ReconnectingClient {
  /** Called when the connection is lost or back, and with the server's errors. */
  onStatus: (status: 'down' | 'up' | 'error', message: string) => void = ignore;
  /** Whether it has ended for good, and will not connect again. */
  closed = false;
  readonly #packages: Packages;
  readonly #given: ClientOptions;
  readonly #options: Client.ConnectionOptions;
  readonly #subscriptions = new Map<string, (bytes: Buffer) => void>();
  #servers!: ServerList;
  #current: (Connected & { kvm: Kv.Kvm; requests?: Requests }) | undefined;
  #lastInfo: Client.ServerInfo | null = null;
  #search: ServerSearch | undefined;
  #beatMs = 1000;
  #stopHeartbeat = ignore;

  static async open(options: ClientOptions, what: string): Promise<ReconnectingClient> {
    const nats = new ReconnectingClient(await loadPackages(what, options.domain), options);
    const problems = new Set<string>();
    const note = (error: unknown): void => void problems.add(nats.describe(error));
    await nats.#connectFirst(note).catch(note);
    if (nats.#current) return nats;
    throw new AgentError(
      'START_FAILED',
      `${what}: cannot connect to NATS at ${options.servers.map(({ url }) => quote(url)).join(', ')} ` +
        `(${[...problems].join('; ')}); check that it runs, and the credentials`,
    );
  }

  /** @internal */
  private constructor(packages: Packages, given: ClientOptions) {
    this.#packages = packages;
    this.#given = given;
    this.#options = { ...DEFAULTS, ...given.client, timeout: Number(given.client.timeout) || TIMEOUT_MS };
  }

  get connected(): boolean {
    return !!this.#current;
  }

  /** Describes the server in use, or else the last one. Only on a `clustered` one can a bucket have replicas. */
  get server(): { version: string; maxPayload: number; clustered: boolean } {
    const { version, max_payload: maxPayload, cluster } = this.#current?.connection.info ?? this.#lastInfo!;
    return { version, maxPayload, clustered: !!cluster || this.#given.domain !== undefined };
  }

  /** @internal The current connection's key-value manager. Internal, so that the declarations need no NATS package. */
  get kvm(): Kv.Kvm {
    return this.#current!.kvm;
  }

  /** A silent server is left after two or three intervals, and delays the attempt at the next server by one. */
  setHeartbeatInterval(ms: number): void {
    this.#beatMs = Math.min(Math.max(ms, MIN_BEAT_MS), MAX_BEAT_MS);
    this.#restartHeartbeat();
  }

  describe(error: unknown): string {
    return withoutSecrets(error, this.#given);
  }

  /** Publishes at most once: without a connection, the bytes are dropped. */
  publish(subject: string, bytes: Uint8Array): void {
    const connection = this.#current?.connection;
    try {
      connection?.publish(subject, bytes);
    } catch (error) {
      if (!connection?.isClosed()) this.onStatus('error', `NATS refused a publication: ${this.describe(error)}`);
    }
  }

  /** The subscription is made again on every later connection. */
  subscribe(subject: string, receive: (bytes: Buffer) => void): void {
    this.#subscriptions.set(subject, receive);
    const connection = this.#current?.connection;
    if (!connection || connection.isClosed()) return;
    connection.subscribe(subject, {
      callback(error, message) {
        if (!error) receive(Buffer.from(message.data.buffer, message.data.byteOffset, message.data.length));
      },
    });
  }

  /** Asks JetStream's JSON API. A refusal is thrown. */
  async request(api: string, question: object): Promise<unknown> {
    const { domain } = this.#given;
    const subject = `$JS.${domain === undefined ? '' : `${domain}.`}API.${api}`;
    return answerIn(await this.#requests.send(subject, JSON.stringify(question)));
  }

  /** Publishes to a stream, and resolves to the message's number. With `expected`, the subject's last must have that. */
  async store(subject: string, bytes: Uint8Array, expected?: number): Promise<number> {
    const headers = expected === undefined ? undefined : expectingSequence(this.#packages.client, expected);
    return sequenceIn(await this.#requests.send(subject, bytes, headers));
  }

  /** Resolves when the server has all that was published, or has closed the connection. */
  async flush(): Promise<void> {
    const connection = this.#current?.connection;
    if (connection) await Promise.race([connection.flush().catch(ignore), connection.closed()]);
  }

  async close(): Promise<void> {
    this.onStatus = ignore;
    this.closed = true;
    this.#search?.stop();
    await this.#disconnect();
  }

  get #requests(): Requests {
    const current = this.#current!;
    const inbox = (): string => this.#packages.client.createInbox(this.#options.inboxPrefix);
    return (current.requests ??= new Requests(current.connection, inbox()));
  }

  async #connectFirst(note: (error: unknown) => void): Promise<void> {
    // Client 3.5 also takes a function, which says after each failure whether to go on.
    const waits: unknown = this.#options.waitOnFirstConnect;
    let attempts = 0;
    this.#servers = new ServerList(this.#given.servers, this.#options);
    await this.#connect(waits ? Infinity : 1, false, ({ server, error }) => {
      note(error);
      try {
        if (typeof waits !== 'function' || waits.call(undefined, { server, error, attempts: ++attempts })) return;
      } catch (thrown) {
        note(thrown);
      }
      this.#search?.stop();
    });
  }

  async #connect(rounds: number, waitFirst: boolean, onFailure: (failure: Failure) => void): Promise<void> {
    const [{ client }, options, servers, lastInfo] = [this.#packages, this.#options, this.#servers, this.#lastInfo];
    this.#search = new ServerSearch({ client, options, servers, lastInfo, headStartMs: this.#beatMs, onFailure });
    const found = await this.#search.run(rounds, waitFirst);
    this.#search = undefined;
    if (!found) return;
    this.#current = { ...found, kvm: this.#packages.kvmOn(found.connection) };
    if (this.closed) return this.#disconnect();
    servers.use(found.attempt.server);
    this.#noteInfo(found);
    for (const [subject, receive] of this.#subscriptions) this.subscribe(subject, receive);
    this.#restartHeartbeat();
    void this.#watchStatus(found);
    void this.#reconnectAfter(found.connection);
  }

  #noteInfo({ connection: { info }, attempt }: Connected): void {
    this.#lastInfo = info ?? this.#lastInfo;
    if (info?.connect_urls && !this.#options.ignoreClusterUpdates)
      this.#servers.learn(info.connect_urls, attempt.server);
  }

  async #watchStatus(found: Connected): Promise<void> {
    if (found.connection.isClosed()) return;
    for await (const status of found.connection.status()) {
      if (status.type === 'error') this.#current?.requests?.onError(status.error);
      if (status.type === 'error') this.onStatus('error', `NATS reports: ${this.describe(status.error)}`);
      else if (status.type === 'update') this.#noteInfo(found);
    }
  }

  async #reconnectAfter(connection: Client.NatsConnection): Promise<void> {
    const { reconnect, maxReconnectAttempts: maxAttempts, reconnectTimeWait } = this.#options;
    const began = now();
    await connection.closed();
    void this.#disconnect();
    this.onStatus('down', 'The connection to NATS is down');
    if (this.closed) return;
    const rounds = reconnect === false ? 0 : maxAttempts! < 0 ? Infinity : Math.max(maxAttempts!, 1);
    const reported = new Map<string, string>();
    // A server that takes the connection and drops it at once must not be tried again without a pause.
    await this.#connect(rounds, now() - began < reconnectTimeWait!, ({ server, error, responded }) => {
      const problem = this.describe(error);
      if (!responded || reported.get(server) === problem) return;
      reported.set(server, problem);
      this.onStatus('error', `Cannot connect to NATS at ${quote(server)} (${problem}); trying again`);
    });
    if (this.#current) return this.onStatus('up', 'The connection to NATS is back');
    this.closed = true;
    this.onStatus('error', 'The connection to NATS has ended for good; this process has left the cluster');
  }

  #restartHeartbeat(): void {
    const { pingInterval, maxPingOut } = this.#options;
    this.#stopHeartbeat();
    const connection = this.#current?.connection;
    const onSilence = (): void => void this.#disconnect();
    if (connection)
      this.#stopHeartbeat = startHeartbeat(connection, pingInterval || this.#beatMs, maxPingOut!, onSilence);
  }

  async #disconnect(): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    this.#stopHeartbeat();
    if (!current) return;
    await within(DRAIN_MS, current.connection.close());
    current.attempt.abort();
  }
}
