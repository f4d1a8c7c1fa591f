// The class that users extend. Its methods carry the public types and documentation, and `AgentImpl` does the work.
import { exceptionDetails, invalid, ServiceFailure, shareIdentity } from '../base/errors.js';
import { func, text } from '../base/options.js';
import type { Address } from '../messaging/address.js';
import type { BindKind } from '../messaging/kinds.js';
import { type Suspended, Suspension } from '../messaging/response.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import type * as Patterns from '../patterns/types.js';
import type { Actors } from '../proxy/actor-types.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import type * as Timers from '../schedule/types.js';
import type { Duration, TimeoutOptions } from '../time/duration.js';
import type { Instant } from '../time/instant.js';
import type { AgentImpl } from './agent-impl.js';
import type { LogOptions } from './log.js';
import { type LogLevel, logLevel } from './log-record.js';
import { BUILT_IN } from './members.js';
import type { AgentOptions, WithAttributes } from './options.js';
import type { AgentProxy, NewMethods, ServiceClient } from './proxy-types.js';

/** Starts and finds agents. A name server is one, and each agent has one as `this.ns`. */
export interface AgentDirectory {
  /**
   * Starts an agent in a thread of its own, and resolves once `onInit` and `beforeLoop` are done. Without a name it gets
   * a generated one. An agent started by another is its child, and ends with it.
   */
  runAgent<A extends Agent = Agent, Attributes extends object = object>(
    name?: string,
    options?: AgentOptions<A, Attributes>,
  ): Promise<AgentProxy<WithAttributes<A, Attributes>>>;
  /** The same, under a generated name. */
  runAgent<A extends Agent = Agent, Attributes extends object = object>(
    options: AgentOptions<A, Attributes>,
  ): Promise<AgentProxy<WithAttributes<A, Attributes>>>;
  /** The names of the agents. */
  agents(): Promise<string[]>;
  /** A proxy to the agent of that name. Waits up to `timeout` (3 s) for it to appear. */
  proxy<A = Agent>(name: string, options?: TimeoutOptions): Promise<AgentProxy<A>>;
  /** The address that the agent bound under `alias`. */
  addr<Message = unknown, Reply = unknown>(name: string, alias: string): Promise<Address<Message, Reply>>;
  /** A client for the methods that the agent of that name exports. Each call may take `timeout` (30 s). */
  service<S = Record<string, (...args: unknown[]) => unknown>>(
    name: string,
    options?: TimeoutOptions,
  ): ServiceClient<S>;
  /** The actors of that kind. Waits up to `timeout` (3 s) for it to be run. */
  actors<A = Record<string, (...args: unknown[]) => unknown>>(
    kind: string,
    options?: TimeoutOptions,
  ): Promise<Actors<A>>;
}

// A user's class may extend the Agent of another copy of this package, so its `AgentImpl` is passed on globalThis.
const UNDER_CONSTRUCTION = Symbol.for('threadtroupe.underConstruction');
const handover = globalThis as { [UNDER_CONSTRUCTION]?: AgentImpl };

/** @internal */
export function constructAgent(type: new () => Agent, impl: AgentImpl): void {
  handover[UNDER_CONSTRUCTION] = impl;
  try {
    new type();
  } finally {
    delete handover[UNDER_CONSTRUCTION];
  }
}

/**
 * An actor with a thread of its own. It does one turn at a time: a handler, timer action or call has the agent to itself
 * until its promise settles. Extend it and pass the class to `runAgent` as `base`.
 */
export class Agent {
  /** @internal */
  static readonly [BUILT_IN]: string = 'Agent';
  readonly #impl: AgentImpl;

  constructor() {
    const impl = handover[UNDER_CONSTRUCTION];
    if (!impl) throw invalid(`An agent is not made with new: use runAgent(name, { base: ${new.target.name} })`);
    delete handover[UNDER_CONSTRUCTION];
    this.#impl = impl;
    impl.agent = this;
  }

  /** Hook: runs first, once `attributes` are set. */
  onInit(): unknown {
    return undefined;
  }

  /** Hook: runs after `onInit` and before the first message. */
  beforeLoop(): unknown {
    return undefined;
  }

  /** Hook: runs each time `pollTimeout` passes without a turn. */
  idle(): unknown {
    return undefined;
  }

  /** Hook: a handler or timer action threw, and `source` names it. Throwing here crashes the agent. */
  onError(_error: unknown, _source: string): unknown {
    return undefined;
  }

  /** Hook: a child has ended for good. Throwing here crashes this agent, which passes the failure up. */
  onChildExit(_exit: ExitEvent): unknown {
    return undefined;
  }

  /** Hook: runs last, at `stop` or `shutdown`. Not after a crash or `kill`. */
  onStop(): unknown {
    return undefined;
  }

  /** The name under which the agent is registered. */
  get name(): string {
    return this.#impl.ref.name;
  }

  /** The agent's name server. */
  get ns(): AgentDirectory {
    return this.#impl.ns;
  }

  /** The time in epoch milliseconds, on the clock that its timers follow. */
  now(): number {
    return this.#impl.now();
  }

  /** Shows that the thread answers. Through a proxy, it skips the queue. */
  ping(): 'pong' {
    return 'pong';
  }

  /** Whether the agent takes turns: it has started and not stopped. Through a proxy, it skips the queue. */
  isRunning(): boolean {
    return this.#impl.lifecycle.running;
  }

  /** Reads an attribute, or throws `NOT_FOUND`. Through a proxy, it skips the queue. */
  getAttr(name: string): unknown {
    return this.#impl.getAttr(name);
  }

  /** Sets attributes. */
  setAttr(attributes: Record<string, unknown>): void {
    this.#impl.setAttr(attributes);
  }

  /** Adds or replaces methods, given as named functions or `{ name: fn }`. Each gets the agent first. */
  setMethod(...methods: (NewMethods<this>[string] | NewMethods<this>)[]): void {
    this.#impl.setMethod(methods);
  }

  /** Runs `fn(...args)` in the agent's thread. */
  executeFunction<Args extends unknown[], Result>(fn: (...args: Args) => Result, ...args: Args): Result {
    func(fn, `${this.#impl.title}: executeFunction: fn`);
    return fn(...args);
  }

  /** Runs `fn(agent, ...args)` in the agent's thread. */
  executeAsMethod<Args extends unknown[], Result>(fn: (agent: this, ...args: Args) => Result, ...args: Args): Result {
    func(fn, `${this.#impl.title}: executeAsMethod: fn`);
    return fn.call(this, this, ...args);
  }

  /** Handles the messages already sent to it, runs `onStop` and takes no more turns. Resolves once that is requested. */
  async stop(): Promise<void> {
    this.#impl.lifecycle.stop().catch((error) => this.#impl.emitError(error, 'stop'));
  }

  /** Like `stop`, and then ends the thread and frees the name. Resolves once that is requested. */
  shutdown(): Promise<void> {
    return this.#impl.server.shutdown(this.#impl.ref, SHUTDOWN_TIMEOUT_MS);
  }

  /** Ends the thread at once. */
  kill(): Promise<void> {
    return this.#impl.server.kill(this.#impl.ref);
  }

  /** Records below this level are dropped. */
  get logLevel(): LogLevel {
    return this.#impl.log.level;
  }

  set logLevel(level: LogLevel) {
    this.#impl.log.level = logLevel(level, `${this.#impl.title}: logLevel`);
  }

  /** Logs at the level `'debug'`. */
  logDebug(message: unknown, options?: LogOptions): void {
    this.#impl.log.write('debug', message, options);
  }

  /** Logs at the level `'info'`. */
  logInfo(message: unknown, options?: LogOptions): void {
    this.#impl.log.write('info', message, options);
  }

  /** Logs at the level `'warning'`. */
  logWarning(message: unknown, options?: LogOptions): void {
    this.#impl.log.write('warning', message, options);
  }

  /** Logs at the level `'error'`. */
  logError(message: unknown, options?: LogOptions): void {
    this.#impl.log.write('error', message, options);
  }

  /** Sends records to a `Logger`, or to any `PULL`. With an `alias`, only the records that ask for it. */
  async setLogger(logger: Address | { readonly exited: unknown }, options?: { alias?: string }): Promise<void> {
    await this.#impl.log.setLogger(logger, options);
  }

  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: 'ASYNC_REP',
    options: Patterns.EndpointOptions<Patterns.Handler<this, Message, Reply>>,
  ): Promise<Patterns.ChannelAddress<Message, Reply>>;
  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: BindKind,
    options?: Patterns.EndpointOptions<Patterns.Handler<this, Message, Reply>>,
  ): Promise<Address<Message, Reply>>;
  bind(kind: unknown, options?: unknown): Promise<unknown> {
    return this.#impl.patterns.bind(kind, options);
  }

  /** Connects to the endpoint bound at `address`. Nothing sent after this resolves is missed. */
  connect<To extends Address>(
    address: To,
    options?: Patterns.EndpointOptions<Patterns.Handler<this, Patterns.Incoming<To>, Patterns.Outgoing<To>>>,
  ): Promise<To> {
    return this.#impl.patterns.connect(address, options) as Promise<To>;
  }

  /** Sends a copy of `message`, and resolves when there was room for it. */
  send<Reply = unknown>(
    alias: Patterns.Alias,
    message: unknown,
    options?: Patterns.SendOptions<Patterns.Handler<this, Reply>, Timers.Action<this, [error: unknown]>>,
  ): Promise<void> {
    return this.#impl.patterns.send(alias, message, options);
  }

  /** On a `REQ`: the reply to the earliest `send` that has had no `recv`. */
  recv<Reply = unknown>(alias: Patterns.Alias, options?: Patterns.RecvOptions): Promise<Reply> {
    return this.#impl.patterns.recv(alias, options) as Promise<Reply>;
  }

  /** Sends a request and resolves to its reply. */
  sendRecv<Reply = unknown>(alias: Patterns.Alias, message: unknown, options?: Patterns.CallOptions): Promise<Reply> {
    return this.#impl.patterns.sendRecv(alias, message, options) as Promise<Reply>;
  }

  /** Adds topics to a subscriber, or replaces their handlers. */
  subscribe<Message = unknown>(
    alias: Patterns.Alias,
    handlers: Patterns.TopicHandlers<Patterns.Handler<this, Message>>,
  ): Promise<void> {
    return this.#impl.patterns.subscribe(alias, handlers);
  }

  /** Removes exactly these topic prefixes from a subscriber. */
  unsubscribe(alias: Patterns.Alias, topics: string | string[]): Promise<void> {
    return this.#impl.patterns.unsubscribe(alias, topics);
  }

  /** The address of one of the agent's endpoints. */
  addr<Message = unknown, Reply = unknown>(alias: Patterns.Alias): Address<Message, Reply> {
    return this.#impl.patterns.addr(alias) as Address<Message, Reply>;
  }

  /** Whether the agent has that endpoint open. */
  hasSocket(alias: Patterns.Alias): boolean {
    return this.#impl.patterns.hasSocket(alias);
  }

  /** Closes an endpoint, without waiting for what it sent to be handled. */
  close(alias: Patterns.Alias, options?: Patterns.CloseOptions): Promise<void> {
    return this.#impl.patterns.close(alias, options);
  }

  /** Closes every endpoint that was bound or connected. */
  closeAll(options?: Patterns.CloseOptions): Promise<void> {
    return this.#impl.patterns.closeAll(options);
  }

  /** Runs `action` once, after `delay`. Returns the timer's id. */
  after<Args extends unknown[] = []>(
    delay: Duration,
    action: Timers.Action<this, Args>,
    options?: Timers.TimerOptions<Args>,
  ): string {
    return this.#impl.scheduler.after(delay, action, options);
  }

  /** Runs `action` now and then every `period`, without drift or overlap. Returns the timer's id. */
  each<Args extends unknown[] = []>(
    period: Duration,
    action: Timers.Action<this, Args>,
    options?: Timers.EachOptions<Args>,
  ): string {
    return this.#impl.scheduler.each(period, action, options);
  }

  /** Runs `action` once, at a time on the wall clock. Returns the timer's id. */
  at<Args extends unknown[] = []>(
    time: Instant,
    action: Timers.Action<this, Args>,
    options?: Timers.TimerOptions<Args>,
  ): string {
    return this.#impl.scheduler.at(time, action, options);
  }

  /** Runs `action` at each time that matches the cron text. Returns the timer's id. */
  cron<Args extends unknown[] = []>(
    spec: string,
    action: Timers.Action<this, Args>,
    options?: Timers.CronOptions<Args>,
  ): string {
    return this.#impl.scheduler.cron(spec, action, options);
  }

  /** Runs `action` once, in a later turn. Returns the job's id. */
  job<Args extends unknown[] = []>(action: Timers.Action<this, Args>, options?: Timers.JobOptions<Args>): string {
    return this.#impl.scheduler.job(action, options);
  }

  /** Checks a value at intervals, and calls back when it changes. Returns the watch's id. */
  watch<Value, FuncData, CallData>(options: Timers.WatchOptions<this, Value, FuncData, CallData>): string {
    return this.#impl.scheduler.watch(options);
  }

  /** Stops a timer of any kind, even a run that is queued. Returns whether it was pending. */
  stopTimer(id: string): boolean {
    return this.#impl.scheduler.stopTimer(id);
  }

  /** Stops every timer, or those of one kind. */
  stopAllTimers(kind?: Timers.TimerKind): void {
    this.#impl.scheduler.stopAllTimers(kind);
  }

  /** The pending timers. */
  listTimers(): Timers.TimerInfo[] {
    return this.#impl.scheduler.listTimers();
  }

  /** A watch as it is now. Throws `NOT_FOUND` for an unknown id. */
  getWatch(id: string): Timers.Watch {
    return this.#impl.scheduler.getWatch(id);
  }

  /** Changes a watch, also from its own callback. */
  updateWatch<Value, FuncData, CallData>(
    id: string,
    changes: Partial<Omit<Timers.WatchOptions<this, Value, FuncData, CallData>, 'alias'>>,
  ): void {
    this.#impl.scheduler.updateWatch(id, changes);
  }

  /** Ends a watch. Throws `NOT_FOUND` for an unknown id. */
  cancelWatch(watch: string | { id: string }): void {
    this.#impl.scheduler.cancelWatch(watch);
  }

  /** Lets service clients call this method, under its own name or `as`. */
  exportMethod(name: string, options?: { as?: string }): void {
    this.#impl.services.export(name, options);
  }

  /** Leaves the method or handler at once. The caller gets a `ServiceFailure` with exactly these values. */
  abortResponse(code: string | number, description: string, origin = '', details?: unknown): never {
    const what = `${this.#impl.title}: abortResponse`;
    if (typeof code !== 'number') text(code, `${what}: code, if not a number,`);
    throw new ServiceFailure(code, text(description, `${what}: description`), text(origin, `${what}: origin`), details);
  }

  /** A handle that a method or `REP` handler returns to free the agent and answer later. */
  suspendResponse<T = unknown>(): Suspended<T> {
    return new Suspension<T>();
  }

  /** Any thrown value as text, for the `details` of `abortResponse`. */
  exceptionDetails(error: unknown): string {
    return exceptionDetails(error);
  }
}
shareIdentity(Agent, 'Agent');
