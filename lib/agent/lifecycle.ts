// An agent's life inside its thread: the start (hooks, then the journal), the `idle` hook, and the stop (drain,
// `onStop`, close).
import { AgentError, hasCode } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { hasDeferredSteps } from '../base/time-slices.js';
import { type Packed, unpack } from '../codec/packed.js';
import type { Connection } from '../messaging/connection.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { type Call, callAddr, type CallKind } from '../proxy/call-kinds.js';
import { declareMembers } from '../proxy/probed-names.js';
import { Timer } from '../schedule/timer.js';
import { now, until } from '../time/clock.js';
import type { Deadline } from '../time/deadlines.js';
import type { Mailbox } from '../turns/mailbox.js';
import type { AgentImpl } from './agent-impl.js';
import { userLayers } from './members.js';
import { ProxyCallee } from './proxy-callee.js';

/** Kinds that only answer requests. They can close before `onStop`, which has nothing to send on them. */
const ANSWERING = ['REP', 'ASYNC_REP', 'SERVE'];
/** Callers may be faster than the refusals, so only this many of one caller are made in a turn of the event loop. */
const REFUSALS_AT_ONCE = 100;

export class Lifecycle {
  running = false;
  /** Whether `onInit` and `beforeLoop` have run. */
  hooksDone = false;
  readonly #impl: AgentImpl;
  /** For `unsafe` calls, which skip the queue and run side by side. */
  readonly #urgent: Mailbox;
  /** The endpoint for queued proxy calls, then the one for `unsafe` calls. */
  readonly #proxyEndpoints: Endpoint[] = [];
  #started: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;
  #idleCheck: Deadline | undefined;
  #lastTurn = 0;
  #ending = false;

  constructor(impl: AgentImpl) {
    this.#impl = impl;
    this.#urgent = impl.runtime.mailbox(Infinity);
    this.#urgent.pause();
    impl.mailbox.pause();
  }

  /** False from a `stop()` on. A shutdown still runs the calls that were made before it. */
  get takesCalls(): boolean {
    return this.#impl.runtime.status.phase === 'running';
  }

  /** In a shutdown, timers run only while a suspended response is owed, since they may be what settles it. */
  get timersPaused(): boolean {
    return this.#ending && !this.#impl.runtime.owesSuspended;
  }

  /** `construct` makes the agent, and `journal` holds what proxies had set up before a crash. */
  start(construct: () => Promise<void>, journal: Packed[]): Promise<void> {
    return (this.#started = this.#start(construct, journal));
  }

  stop(): Promise<void> {
    this.#refuseCalls();
    this.#impl.scheduler.close();
    return (this.#stopped ??= this.#runStop('stopped', SHUTDOWN_TIMEOUT_MS / 2, 0));
  }

  /** Stops, and leaves nothing unsent. The name server ends the thread. */
  async shutDown(drainMs: number, ms: number): Promise<void> {
    await (this.#stopped ??= this.#runStop('shutdown', drainMs, ms));
    // Lets the reply to a pending `stop()` call leave.
    await pollUntil(() => this.#impl.runtime.unsent === 0, 100);
    try {
      await this.#impl.runtime.tracer?.close?.();
    } catch (error) {
      this.#impl.emitError(error, 'close() of the context module');
    }
  }

  /** From now on a rejection that nobody handles is an `agentError`, and no crash. */
  reportRejections(): void {
    process.off('unhandledRejection', this.#reportRejection).on('unhandledRejection', this.#reportRejection);
  }

  readonly #reportRejection = (error: unknown): void => this.#impl.emitError(error, 'unawaited promise');

  pauseTimers(): void {
    this.#ending = true;
    this.#impl.runtime.streams.windDown();
    this.#impl.mailbox.holdJobs((job) => job instanceof Timer && this.timersPaused);
    this.#impl.mailbox.afterTurn = undefined;
    this.#idleCheck?.cancel();
  }

  /** Handles what has been sent so far, for at most `ms`. */
  async drain(ms: number, thenPause = false): Promise<void> {
    const { mailbox, runtime } = this.#impl;
    await this.#started;
    const connections = this.#cutOff(true);
    const handled = (): boolean =>
      !mailbox.ready &&
      mailbox.active === 0 &&
      !connections.some(({ expectsBacklog }) => expectsBacklog) &&
      !(this.takesCalls && this.#hasUnsafeCalls());
    const owes = (): boolean => this.takesCalls && runtime.owesSuspended;
    const deadline = now() + ms;
    await this.#untilDone(() => handled() && (this.#allSent() || owes()), ms);
    if (owes() && until(deadline) > 0) {
      // A later message may be what settles the response.
      this.#cutOff(false);
      await this.#untilDone(() => !owes(), until(deadline));
      return this.drain(until(deadline), thenPause);
    }
    if (thenPause) mailbox.pause();
    this.#cutOff(false);
  }

  /** Waits at most `ms` for the turns in progress to end or the sends to leave. */
  unblock(ms: number): Promise<void> {
    const { mailbox, runtime } = this.#impl;
    return this.#untilDone(() => mailbox.active === 0 || runtime.unsent === 0, ms);
  }

  /** Sets the `idle` hook going, if the agent has one. */
  watchForIdleness(): void {
    const { agent, mailbox, runtime } = this.#impl;
    if (mailbox.afterTurn || !this.running || this.#ending) return;
    if (![...userLayers(agent)].some((layer) => Object.hasOwn(layer, 'idle'))) return;
    mailbox.afterTurn = () => {
      this.#lastTurn = runtime.deadlines.clock.monotonic();
      if (!this.#idleCheck) this.#checkIdleLater();
    };
    mailbox.afterTurn();
  }

  async #start(construct: () => Promise<void>, journal: Packed[]): Promise<void> {
    const impl = this.#impl;
    const callee = new ProxyCallee(impl);
    const callEndpoints = Promise.all([
      this.#serve('queued', impl.actorCalls ?? callee.behavior(true), impl.mailbox),
      this.#serve('urgent', callee.behavior(false), this.#urgent),
      this.#serve('service', impl.services.behavior, impl.mailbox),
    ]);
    callEndpoints.catch(ignore);
    await construct();
    // At a first start only the agent and its children have its proxy. After a crash, others must not see it half
    // restored.
    if (!impl.restarted) this.#urgent.resume();
    await impl.startingStep('onInit', () => this.#hook('onInit'));
    await impl.startingStep('beforeLoop', () => this.#hook('beforeLoop'));
    await Promise.all([callEndpoints, impl.patterns.opened()]);
    impl.journal?.notePreset();
    this.hooksDone = true;
    declareMembers(impl.ref, impl.agent);
    // Attributes and methods first: a handler's entry may name a method that was set after it.
    const rank = ({ method }: Call): number => (method === 'setAttr' || method === 'setMethod' ? 0 : 1);
    const calls = journal.map((entry) => unpack(entry, impl.revive) as Call);
    for (const call of calls.sort((one, other) => rank(one) - rank(other))) await this.#replay(callee, call);
    this.running = true;
    this.watchForIdleness();
    impl.mailbox.resume();
    this.#urgent.resume();
  }

  #serve(callKind: CallKind, behavior: Behavior, mailbox: Mailbox): Promise<void> {
    const { runtime, ref } = this.#impl;
    const label = callKind === 'service' ? 'service call' : 'proxy call';
    const endpoint = runtime.create({ kind: 'SERVE', addr: callAddr(callKind, ref) }, mailbox, label);
    endpoint.behavior = behavior;
    if (callKind !== 'service') this.#proxyEndpoints.push(endpoint);
    return runtime.open(endpoint);
  }

  async #replay(callee: ProxyCallee, call: Call): Promise<void> {
    try {
      await callee.run(call);
    } catch (error) {
      // The hooks may not have opened that endpoint this time.
      if (call.method === 'close' && hasCode(error, 'NOT_FOUND')) return;
      await this.#impl.handleError(error, `${call.method}() after a restart`);
    }
  }

  /** Runs a hook as a turn while the mailbox is paused. */
  #hook(name: 'onInit' | 'beforeLoop' | 'onStop'): Promise<unknown> {
    const { agent, runtime } = this.#impl;
    return new Promise((resolve, reject) => {
      const run = (): Promise<void> => (async () => agent[name]())().then(resolve, reject);
      runtime.turns.runAlone({ label: name, run: () => runtime.runJob({ source: name, cancelled: false, run }) });
    });
  }

  async #runStop(ending: 'stopped' | 'shutdown', drainMs: number, ms: number): Promise<void> {
    const impl = this.#impl;
    const { mailbox, runtime } = impl;
    const deadline = now() + ms;
    // A stop fails the agent's sends and requests. Those that nobody awaits must not crash it half way.
    this.reportRejections();
    this.pauseTimers();
    const drained = now() + drainMs;
    await this.drain(drainMs, true);
    if (runtime.streams.end()) {
      // Their generators have `finally` blocks to run.
      mailbox.resume();
      await this.drain(until(drained), true);
    }
    impl.scheduler.close();
    this.running = false;
    this.#refuseCalls();
    if (mailbox.active > 0) {
      for (const endpoint of runtime.endpoints.values()) {
        endpoint.abandonRequests('its owner stopped');
        endpoint.abandonSends('its owner stopped');
      }
      await this.#untilDone(() => mailbox.active === 0, Infinity);
    }
    runtime.status.phase = 'onStop';
    // Requests must fail at once from now on, since `onStop` may be waiting for the agent that makes them.
    const closing = [...runtime.endpoints.values()]
      .filter((endpoint) => ANSWERING.includes(endpoint.spec.kind) && !this.#proxyEndpoints.includes(endpoint))
      .map((endpoint) => runtime.close(endpoint, ending, Infinity).catch(ignore));
    let done = false;
    void this.#hook('onStop')
      .catch((error) => impl.handleError(error, 'onStop'))
      .finally(() => (done = true));
    await this.#untilDone(() => done && this.#allSent(), Infinity);
    if (runtime.owesSuspended) await this.#untilDone(() => !runtime.owesSuspended && this.#allSent(), until(deadline));
    if (ending === 'stopped') this.#failSuspendedCalls();
    impl.patterns.end('it has stopped, and its endpoints are closed');
    const closed = runtime.closeAll(ending, this.#proxyEndpoints);
    // From here on the only turns are refusals of queued calls.
    mailbox.refuseJobs();
    mailbox.resume();
    await Promise.all([closed, ...closing]);
  }

  #refuseCalls(): void {
    if (this.takesCalls) this.#impl.runtime.status.phase = 'stopping';
  }

  /** A drain takes even `unsafe` calls made after it began, since a turn may be waiting for one. */
  #hasUnsafeCalls(): boolean {
    const coming = ({ peer, link }: Connection): boolean =>
      peer.presence === 'here' && link.reader!.ring.backlog + link.reader!.ring.waiting > 0;
    return this.#urgent.active > 0 || this.#urgent.ready || this.#proxyEndpoints[1].connections.some(coming);
  }

  /** The endpoint for proxy calls stays open after a stop, so nothing else would end its suspended calls. */
  #failSuspendedCalls(): void {
    const error = new AgentError('STOPPED', `${this.#impl.title} has stopped before it answered a suspended call`);
    for (const { awaited } of this.#proxyEndpoints[0].connections)
      for (const each of awaited.values()) each.refuse(error);
  }

  #allSent(): boolean {
    return this.#impl.runtime.unsent === 0 && !hasDeferredSteps();
  }

  /**
   * Waits for `done`. Sends that wait for room may do so for ever, so they fail after `linger` without progress. Once
   * the agent takes no more turns, only sends count as progress, or a caller of `ping` could prolong the wait.
   */
  async #untilDone(done: () => boolean, ms: number): Promise<void> {
    const { runtime } = this.#impl;
    const moves = (): number => (this.running ? runtime.progress : runtime.delayedSends);
    let progress = moves();
    let since = now();
    await pollUntil(() => {
      runtime.pollConnections();
      if (moves() !== progress || runtime.unsent === 0) [progress, since] = [moves(), now()];
      if (now() - since > runtime.settings.linger) {
        for (const endpoint of runtime.endpoints.values()) endpoint.abandonSends('its owner stopped');
      }
      if (runtime.status.phase === 'onStop') this.#refuseQueuedCalls();
      return done();
    }, ms);
  }

  /** The mailbox is paused, but a refusal needs no turn. */
  #refuseQueuedCalls(): void {
    for (const connection of this.#proxyEndpoints[0].connections) {
      for (let left = REFUSALS_AT_ONCE; left > 0 && connection.hasWork(); left--) void connection.run();
    }
  }

  /** Stops or resumes taking messages sent from now on. Returns the connections that this applies to. */
  #cutOff(on: boolean): Connection[] {
    const { runtime, mailbox } = this.#impl;
    runtime.syncNotices();
    const connections = [...runtime.endpoints.values()].flatMap((each) =>
      each.mailbox === mailbox ? each.connections : [],
    );
    for (const connection of connections) connection.cutOff(on);
    return connections;
  }

  #checkIdleLater(): void {
    const { agent, mailbox, runtime, settings } = this.#impl;
    const due = this.#lastTurn + settings.pollTimeout;
    this.#idleCheck = runtime.deadlines.at(due, () => {
      this.#idleCheck = undefined;
      if (mailbox.active > 0 || mailbox.ready) return;
      if (this.#lastTurn + settings.pollTimeout > due) this.#checkIdleLater();
      else mailbox.enqueue({ source: 'idle', cancelled: false, run: () => agent.idle() }, 'idle');
    });
  }
}
