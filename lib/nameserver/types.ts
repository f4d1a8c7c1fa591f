import type { LogRecord } from '../agent/log-record.js';
import type { AgentDefaults } from '../agent/options.js';
import type { Address } from '../messaging/address.js';
import type { BindKind } from '../messaging/kinds.js';
import type { NatsOptions } from '../nats/options.js';
import type * as Patterns from '../patterns/types.js';

/** Options of `runNameServer`: its own, and defaults for its agents. */
export interface NameServerOptions extends AgentDefaults {
  /** Gets every log record, instead of the console. */
  log?: (record: LogRecord) => void;
  /** The most agents at one time. Default: 1,000. */
  maxAgents?: number;
  /**
   * Carries a caller's context through calls and messages: `true` for that of `withContext`, or the path or URL of a
   * module that exports a `Tracer`'s functions. Default: `false`.
   */
  context?: boolean | string | URL;
  /** Whether SIGINT and SIGTERM shut it down. Default: `false`. */
  signals?: boolean;
  /** Joins the name servers of other processes that use this NATS server and `namespace`. */
  nats?: NatsOptions;
  /** Which cluster to join. Default: `'default'`. */
  namespace?: string;
  /** Whether other processes get full proxies to its agents, and so may run any code here. Default: `false`. */
  remoteControl?: boolean;
}

/** Options of `connectNameServer`. */
export interface ConnectOptions extends Pick<
  NameServerOptions,
  'namespace' | 'log' | 'logLevel' | 'context' | 'signals' | 'serializer' | 'linger' | 'limits'
> {
  /** The NATS server of the cluster. */
  nats: NatsOptions;
}

/** The thread of a name server as an endpoint. Each call is as on `Agent`, but handlers are ordinary closures. */
export interface Host {
  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: 'ASYNC_REP',
    options: Patterns.EndpointOptions<Patterns.HostHandler<Message, Reply>>,
  ): Promise<Patterns.ChannelAddress<Message, Reply>>;
  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: BindKind,
    options?: Patterns.EndpointOptions<Patterns.HostHandler<Message, Reply>>,
  ): Promise<Address<Message, Reply>>;
  /** Opens the twin of the endpoint at `address`. Nothing sent after this resolves is missed. */
  connect<To extends Address>(
    address: To,
    options?: Patterns.EndpointOptions<Patterns.HostHandler<Patterns.Incoming<To>, Patterns.Outgoing<To>>>,
  ): Promise<To>;
  /** Sends a copy of `message`, and resolves when there was room for it. */
  send<Reply = unknown>(
    alias: Patterns.Alias,
    message: unknown,
    options?: Patterns.SendOptions<Patterns.HostHandler<Reply>, (error: unknown) => unknown>,
  ): Promise<void>;
  /** On a `REQ`: the reply to the earliest `send` that has had no `recv`. */
  recv<Reply = unknown>(alias: Patterns.Alias, options?: Patterns.RecvOptions): Promise<Reply>;
  /** Sends a request and resolves to its reply. */
  sendRecv<Reply = unknown>(alias: Patterns.Alias, message: unknown, options?: Patterns.CallOptions): Promise<Reply>;
  /** Adds topics to a subscriber, or replaces their handlers. */
  subscribe<Message = unknown>(
    alias: Patterns.Alias,
    handlers: Patterns.TopicHandlers<Patterns.HostHandler<Message>>,
  ): Promise<void>;
  /** Removes exactly these topic prefixes from a subscriber. */
  unsubscribe(alias: Patterns.Alias, topics: string | string[]): Promise<void>;
  /** The address of one of its endpoints. */
  addr<Message = unknown, Reply = unknown>(alias: Patterns.Alias): Address<Message, Reply>;
  /** Whether it has that endpoint open. */
  hasSocket(alias: Patterns.Alias): boolean;
  /** Closes an endpoint, without waiting for what it sent to be handled. */
  close(alias: Patterns.Alias, options?: Patterns.CloseOptions): Promise<void>;
  /** Closes every endpoint that it bound or connected. */
  closeAll(options?: Patterns.CloseOptions): Promise<void>;
}
