// The package's public interface. The test kit's is in testing.ts.
export { Actor, type ActorContext, type ReminderInfo, type ReminderTime } from './actor/actor.js';
export type { ActorOptions } from './actor/options.js';
export type { ActorRef, Actors } from './proxy/actor-types.js';
export type { ImportResult } from './jetstream/import.js';
export type { StoreOptions } from './store/store-thread.js';
export type { ActorStats } from './proxy/kind-counters.js';
export { Agent, type AgentDirectory } from './agent/agent.js';
export type { AgentDefaults, AgentOptions, RestartOptions } from './agent/options.js';
export type { LogOptions } from './agent/log.js';
export type { LogLevel, LogRecord } from './agent/log-record.js';
export { Logger } from './agent/logger.js';
export { isMain } from './agent/main-guard.js';
export { stream } from './agent/streams.js';
export { byReference } from './messaging/marks.js';
export type { Duration, TimeoutOptions } from './time/duration.js';
export { AgentError, type ErrorCode, exceptionDetails, ServiceFailure } from './base/errors.js';
export { registerClass } from './codec/class-registry.js';
export type { SerializerName } from './codec/serializer.js';
export type { Overflow } from './link/ring.js';
export type { Pool, PoolOptions } from './pool/types.js';
export { connectNameServer, type NameServer, runNameServer } from './nameserver/name-server.js';
export type { AgentStats, ConnectionStats, Stats } from './monitoring/stats.js';
export type { Health } from './monitoring/health.js';
export type { InspectOptions, Inspector } from './inspector/types.js';
export type { ConnectOptions, Host, NameServerOptions } from './nameserver/types.js';
export type {
  AgentErrorEvent,
  DeadLetterEvent,
  NameServerEvents,
  RestartEvent,
  StartEvent,
} from './supervision/events.js';
export type { ShutdownResult } from './supervision/shutdown.js';
export type { Address, Transport } from './messaging/address.js';
export type { BindKind, Kind } from './messaging/kinds.js';
export type { DeadLetterReason } from './messaging/protocol.js';
export { type Suspended, transfer } from './messaging/response.js';
export type { Limits } from './messaging/settings.js';
export { type Context, currentContext, type Tracer, type TurnInfo, withContext } from './turns/tracer.js';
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
export type { ExitEvent } from './proxy/exit-event.js';
export type { AgentProxy, ServiceClient } from './agent/proxy-types.js';
export { nextRuns } from './schedule/cron-schedule.js';
export type { Instant } from './time/instant.js';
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
export type { NatsOptions } from './nats/options.js';
