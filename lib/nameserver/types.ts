// The public types of a name server's options, and of its host.
import type { LogRecord } from '../agent/log-record.js';
import type { AgentDefaults } from '../agent/options.js';
import type { Address } from '../messaging/address.js';
import type { NatsOptions } from '../nats/options.js';
import type { Alias, EndpointCalls } from '../patterns/types.js';
import type { StoreOptions } from '../store/store-thread.js';

/** Options of `runNameServer`: its own, and defaults for its agents. */
export interface NameServerOptions extends AgentDefaults {
  /** Gets every log record, instead of the console. */
  log?: (record: LogRecord) => void;
  /** The most agents at one time. Default: 1,000. */
  maxAgents?: number;
  /** The threads that all kinds of actor share, started with the first kind. Default: `availableParallelism()`. */
  actorThreads?: number;
  /** Where durable actors are kept. Default: none, or `'memory'` for a test server. */
  store?: StoreOptions;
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
export interface Host extends EndpointCalls<'host'> {
  /** The address of one of the host's endpoints. */
  addr<Message = unknown, Reply = unknown>(alias: Alias): Address<Message, Reply>;
  /** Whether the host has that endpoint open. */
  hasSocket(alias: Alias): boolean;
}
