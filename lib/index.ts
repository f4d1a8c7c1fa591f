export { Agent, type AgentDirectory } from './agent/agent.js';
export type { AgentDefaults, AgentOptions, RestartOptions } from './agent/launch.js';
export type { LogLevel, LogOptions, LogRecord } from './agent/log.js';
export { Logger } from './agent/logger.js';
export { isMain } from './agent/main-guard.js';
export type { Duration } from './base/duration.js';
export { AgentError, type ErrorCode, exceptionDetails, ServiceFailure } from './base/errors.js';
export { registerClass } from './codec/classes.js';
export type { SerializerName } from './codec/serializer.js';
export type { Overflow } from './link/ring.js';
export type { Pool, PoolOptions } from './nameserver/pool/types.js';
export { connectNameServer, type NameServer, runNameServer } from './nameserver/server.js';
export type { AgentStats, ConnectionStats, Stats } from './nameserver/stats.js';
export type {
  AgentErrorEvent,
  ConnectOptions,
  DeadLetterEvent,
  Host,
  NameServerEvents,
  NameServerOptions,
  RestartEvent,
  ShutdownResult,
  StartEvent,
} from './nameserver/types.js';
export type { Address, Transport } from './patterns/address.js';
export type { BindKind, Kind } from './patterns/kinds.js';
export type { DeadLetterReason } from './patterns/protocol.js';
export { type Suspended, transfer } from './patterns/response.js';
export type { Limits } from './patterns/settings.js';
export { type Context, currentContext, type Tracer, type TurnInfo, withContext } from './patterns/tracer.js';
export type {
  CallOptions,
  ChannelAddress,
  CloseOptions,
  EndpointOptions,
  Handler,
  HostHandler,
  RecvOptions,
  SendOptions,
} from './patterns/types.js';
export type { AgentProxy, ExitEvent, ServiceClient, TimeoutOptions } from './proxy/types.js';
export { nextRuns } from './schedule/cron.js';
export type { Instant } from './schedule/instant.js';
export type {
  Action,
  CronOptions,
  EachOptions,
  JobOptions,
  NextRunsOptions,
  Priority,
  TimerInfo,
  TimerKind,
  TimerOptions,
  Watch,
  WatchOptions,
} from './schedule/types.js';
export type { NatsOptions } from './transports/nats/options.js';
