// Builds the parts of one agent and joins them, and handles its errors and output. `Agent` is the public class in front
// of it.
import { AgentError, invalid, quote, summarize } from '../base/errors.js';
import { func, isRecord, record, text } from '../base/options.js';
import type { AgentRef } from '../codec/agent-ref.js';
import { pack, type Packed, packThrown } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import { InFlightStore } from '../link/in-flight-store.js';
import { ThreadStatus } from '../link/thread-status.js';
import type { Behavior } from '../messaging/endpoint.js';
import type { DeadLetter } from '../messaging/protocol.js';
import { checkedHandler, type Handler, MessagingRuntime, type RuntimeOwner } from '../messaging/runtime.js';
import { REQUEST_TIMEOUT_MS } from '../messaging/settings.js';
import { PatternApi } from '../patterns/pattern-api.js';
import { ActorRouter } from '../proxy/actor-router.js';
import { Caller } from '../proxy/caller.js';
import { declareMember } from '../proxy/probed-names.js';
import { Directory } from '../proxy/directory.js';
import { Scheduler } from '../schedule/scheduler.js';
import type { Clock } from '../time/clock.js';
import { Deadlines } from '../time/deadlines.js';
import type { Mailbox } from '../turns/mailbox.js';
import type { Tracer } from '../turns/tracer.js';
import { runGuarded, type Turn } from '../turns/turn.js';
import type { Agent, AgentDirectory } from './agent.js';
import { Journal } from './journal.js';
import { prepareLaunch, type Settings } from './launch.js';
import { Lifecycle } from './lifecycle.js';
import { AgentLog } from './log.js';
import { logLevel } from './log-record.js';
import { assign, checkAttributeName, checkMemberName, methodOf } from './members.js';
import { MethodHandlers } from './method-handlers.js';
import { type Output, type ServerApi, type ThreadControl, type ThreadSetup, weightOfOutput } from './protocol.js';
import { Services } from './services.js';

/** The arguments of `setMethod`, as names and functions. */
export function namedMethods(given: unknown[], title: string): [string, Handler][] {
  const what = `${title}: setMethod`;
  const entries = given.flatMap((each): [string, unknown][] =>
    isRecord(each) ? Object.entries(each) : [[func(each, `${what}: each argument`).name, each]],
  );
  return entries.map(([name, fn]) => {
    if (!name) throw invalid(`${what}: the function has no name; pass { name: fn }`);
    if (name === 'constructor') throw invalid(`${what}: 'constructor' cannot be replaced`);
    checkMemberName(name, what);
    return [name, func(fn, `${what}: ${name}`)];
  });
}

export class AgentImpl implements RuntimeOwner {
  /** Set by `Agent`'s constructor. */
  agent!: Agent;
  readonly ref: AgentRef;
  readonly title: string;
  readonly restarted: boolean;
  readonly settings: Settings;
  readonly control: ThreadControl;
  readonly server: ServerApi;
  readonly runtime: MessagingRuntime;
  readonly mailbox: Mailbox;
  readonly patterns: PatternApi;
  readonly scheduler: Scheduler;
  readonly services: Services;
  readonly log: AgentLog;
  readonly lifecycle: Lifecycle;
  readonly ns: AgentDirectory;
  /** Present only with the `restart` option. */
  readonly journal: Journal | undefined;
  readonly directory: Directory;
  /** In an actor thread: takes the queued calls, in place of the agent's methods. */
  actorCalls: Behavior | undefined;
  #methodHandlers: MethodHandlers | undefined;

  constructor(setup: ThreadSetup, control: ThreadControl, clock: Clock, tracer: Tracer | undefined) {
    const { ref, settings } = setup;
    this.ref = ref;
    this.restarted = setup.restarts > 0;
    this.settings = settings;
    this.control = control;
    this.title = `Agent ${quote(ref.name)}`;
    this.server = control.remote;
    this.runtime = new MessagingRuntime({
      name: ref.name,
      title: this.title,
      settings,
      owner: this,
      wiring: this.server,
      deadlines: new Deadlines(clock),
      status: new ThreadStatus(setup.status),
      inFlight: new InFlightStore(setup.inFlight, (memory) => control.notify({ type: 'inFlight', memory })),
      tracer,
      tracking: { time: settings.turnTimeout !== undefined, waits: setup.clock !== undefined },
      ownsThread: true,
      readNotices: () => control.drain(),
    });
    this.mailbox = this.runtime.mailbox(settings.concurrency);
    this.journal = settings.restart && setup.launch.actorThread === undefined ? new Journal(this) : undefined;
    this.patterns = new PatternApi(this.runtime, () => this.mailbox, this.journal);
    this.services = new Services(this);
    this.log = new AgentLog(this);
    const lifecycle = (this.lifecycle = new Lifecycle(this));
    this.scheduler = new Scheduler(this.runtime.deadlines, {
      name: ref.name,
      // The hooks' timers get the same ids in every thread, so that one stopped through a proxy can be stopped again.
      get idPrefix() {
        return lifecycle.hooksDone ? `timer-${setup.restarts}-` : 'timer-';
      },
      get paused() {
        return lifecycle.timersPaused;
      },
      enqueue: (job, priority) => this.mailbox.enqueue(job, priority),
      resolve: (action, what) => this.resolve(action, what),
      // With one turn at a time, a turn cannot sleep on a timer, whose action needs a turn of its own.
      armed: setup.clock && settings.concurrency > 1 ? (pending) => this.runtime.turns.mayWaitFor(pending) : undefined,
      shareWaits: () => this.runtime.turns.shareWaits(),
      warn: (message) => this.warn(message),
      changed: (id) => this.journal?.timerChanged(id),
      // An agent that is ending must not win a singleton job's slot, which no other agent would then run.
      claim: async (id, slot) => !lifecycle.timersPaused && this.server.claimSlot(id, slot),
    });
    const caller = new Caller(this.runtime, ref);
    const router = new ActorRouter(caller, this.server, ref);
    const directory = (this.directory = new Directory(ref.server, this.server, caller, REQUEST_TIMEOUT_MS, router));
    this.ns = {
      runAgent: async (name?: unknown, options?: unknown) =>
        directory.proxyOf(await this.runtime.turns.waitFor(this.server.runChild(prepareLaunch(name, options)))),
      agents: () => this.server.agents(),
      proxy: (name: unknown, options: unknown) => directory.proxy(name, options),
      addr: (name: unknown, alias: unknown) => directory.addr(name, alias),
      service: (name: unknown, options: unknown) => directory.service(name, options),
      actors: (kind: unknown, options: unknown) => directory.actors(kind, options),
    } as AgentDirectory;
  }

  readonly revive: Revive = (ref) => this.directory.revive(ref);

  now(): number {
    return this.runtime.deadlines.clock.wall();
  }

  resolve(action: unknown, what: string, replies = false): Handler {
    const { agent } = this;
    if (typeof action === 'function') return this.#handlers.callable(checkedHandler(action, what, replies));
    if (typeof action !== 'string') {
      throw invalid(`${what} must be a function or a method's name, not ${quote(action)}`);
    }
    const method = methodOf(agent, action);
    if (!method) throw new AgentError('NOT_FOUND', `${what}: the agent has no method ${quote(action)}`);
    checkedHandler(method, what, replies);
    // Looked up at each call, since `setMethod` may replace it.
    return (...args) => (agent as unknown as Record<string, Handler>)[action](...args);
  }

  get #handlers(): MethodHandlers {
    return (this.#methodHandlers ??= new MethodHandlers(this.agent, (text) => this.warn(`${this.title}: ${text}`)));
  }

  handleError(error: unknown, source: string, message?: unknown): Turn {
    this.emitError(error, source, message);
    return runGuarded(
      () => this.agent.onError(error, source),
      (thrown) => this.crash(thrown, 'onError', message),
    );
  }

  /** Emits `agentError`, and tells the logger. */
  emitError(error: unknown, source: string, message?: unknown): void {
    this.output({ type: 'error', source, error: packThrown(error) });
    this.log.failed(error, source, message);
  }

  warn(message: string): void {
    this.log.write('warning', message);
  }

  reportDeadLetter(deadLetter: DeadLetter): void {
    this.output({ type: 'deadLetter', deadLetter });
  }

  output(output: Output): void {
    const traced = output.type === 'log' || output.type === 'error';
    this.control.notify(traced ? { ...output, context: this.#context() } : output);
    this.runtime.status.outputPosted(weightOfOutput(output));
  }

  /** The trace context for a record. One that cannot be sent is left out, since the record may be what reports that. */
  #context(): Packed | undefined {
    try {
      const context = this.runtime.tracer?.capture();
      return context === undefined ? undefined : pack(context, 'context');
    } catch {
      return undefined;
    }
  }

  crash(error: unknown, source: string, message?: unknown): never {
    this.control.notify({ type: 'crash', error: packThrown(error) });
    this.log.failed(error, source, message);
    process.exit(1);
  }

  /** Runs one step of the start, turning what it throws into `START_FAILED`. */
  async startingStep<T>(step: string, run: () => T): Promise<Awaited<T>> {
    try {
      return await run();
    } catch (cause) {
      this.log.failed(cause, step);
      throw new AgentError('START_FAILED', `${this.title} failed to start, in ${step}: ${summarize(cause)}`, { cause });
    }
  }

  getAttr(name: unknown): unknown {
    const key = text(name, `${this.title}: getAttr: name`);
    if (Object.hasOwn(this.agent, key) || (key in this.agent && !(key in Object.prototype))) {
      return (this.agent as unknown as Record<string, unknown>)[key];
    }
    throw new AgentError('NOT_FOUND', `${this.title} has no attribute ${quote(key)}; set it first, with setAttr`);
  }

  setAttr(attributes: unknown): void {
    const what = `${this.title}: setAttr`;
    const entries = Object.entries(record(attributes, `${what}: attributes`));
    for (const [name, value] of entries) {
      checkAttributeName(name, what);
      if (name === 'logLevel') logLevel(value, `${what}: logLevel`);
    }
    for (const [name, value] of entries) this.#setMember(name, value);
  }

  setMethod(given: unknown[]): void {
    for (const [name, fn] of namedMethods(given, this.title)) {
      this.#setMember(name, this.#handlers.installed(this.resolve(fn, 'setMethod', true)));
    }
    this.lifecycle.watchForIdleness();
  }

  #setMember(name: string, value: unknown): void {
    assign(this.agent, name, value);
    declareMember(this.ref, name);
  }
}
