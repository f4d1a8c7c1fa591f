// Supervises one agent from the name server's thread: starts its thread, restarts it after a crash, and shuts it down
// with its children. `#supervise` is the main loop.
import { type Launch, type Settings, settingsFrom } from '../agent/launch.js';
import { type ServerApi, type ThreadReport, type ThreadSetup, weightOfOutput } from '../agent/protocol.js';
import { AgentError, quote, summarize } from '../base/errors.js';
import { deferred, ignore } from '../base/promises.js';
import { startInSlice } from '../base/time-slices.js';
import type { AgentRef } from '../codec/agent-ref.js';
import { type Packed, packThrown, unpack } from '../codec/packed.js';
import { ThreadStatus } from '../link/thread-status.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import type { KindNotice, ActorCall } from '../proxy/actor-kind.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import { forgetMembers } from '../proxy/probed-names.js';
import { now, until, within } from '../time/clock.js';
import { OwnerRecord } from '../wiring/owner-record.js';
import { AgentThread } from './agent-thread.js';
import { RestartBudget } from './restart-budget.js';
import type { ServerContext } from './server-context.js';

/** Of the time to shut down, what children may use: their parent's `onStop` comes after them. */
const CHILDREN_SHARE = 0.9;

/** Of the time to shut down, what suspended responses may use, so that their agent still ends unforced. */
const SUSPENDED_SHARE = 0.9;
/** How long the child of a crashed agent may hold up its restart with turns. Its `onStop` has the usual time. */
const ORPHAN_TURNS_MS = 1000;

type ThreadExit = Pick<ExitEvent, 'error' | 'handling'> & { actors?: number };

export class AgentSupervisor {
  readonly ref: AgentRef;
  readonly settings: Settings;
  readonly parent: AgentSupervisor | undefined;
  readonly owner: OwnerRecord;
  readonly children = new Set<AgentSupervisor>();
  /** `waiting`: for its restart. `ending`: it has no thread and its children are ending, or it was asked to end. */
  state: 'starting' | 'running' | 'waiting' | 'ending' = 'starting';
  thread: AgentThread | undefined;
  /** Whether the agent's first start has succeeded. */
  started = false;
  /** Whether its last thread has ended. */
  gone = false;
  /** For a pool: called when the agent starts to take turns, stops, loses a thread or ends for good. */
  onThreadChange = ignore;
  /** Whether a shutdown ran out of time. */
  forced = false;
  restarts = 0;
  errors = 0;
  /** The turns of the agent's earlier threads. */
  pastTurns = 0;
  readonly #nameServer: ServerContext;
  readonly #launch: Launch;
  readonly #journal = new Map<string, Packed>();
  readonly #ready = deferred();
  readonly #exit = deferred<ExitEvent>();
  /** Resolves when the agent has ended for good, its children too. */
  readonly exited = this.#exit.promise;
  /** Set once the agent is asked to end. It is then not restarted. */
  #shuttingDown = false;
  #requestedEnd: 'shutdown' | 'killed' | undefined;
  #cancelBackoff = ignore;
  /** The error that the thread itself gave for a failed start. */
  #startError: unknown;
  /** Set while the restart waits for the old children: the time by which all descendants must have drained. */
  #orphansDrained: number | undefined;

  constructor(nameServer: ServerContext, ref: AgentRef, launch: Launch, parent: AgentSupervisor | undefined) {
    this.#nameServer = nameServer;
    this.#launch = launch;
    this.parent = parent;
    this.settings = settingsFrom(nameServer.defaults, launch.settings);
    this.ref = this.settings.safe ? ref : { ...ref, unsafe: true };
    this.owner = new OwnerRecord(ref.name, nameServer, this.settings, (notice) =>
      this.thread?.control.notify(notice, notice.type === 'link' && notice.peerThread ? [notice.peerThread.port] : []),
    );
    this.owner.parent = parent?.owner;
    if (this.hostsActors) this.owner.recipientOf = (call) => (call as ActorCall | undefined)?.kind ?? ref.name;
    this.owner.onStopped = () => this.onThreadChange();
  }

  get hostsActors(): boolean {
    return this.#launch.actorThread !== undefined;
  }

  /** Whether some agent has it as its logger. */
  get collectsLogs(): boolean {
    return this.owner.endpoints.some(({ bound, entry }) => bound && [...entry.clients].some(({ spec }) => spec.logs));
  }

  /** Resolves when it takes turns. If it rejects, the name is free and no thread is left. */
  start(): Promise<void> {
    this.parent?.children.add(this);
    // In the name server's async context, or all the agent's events would be in that of whoever started it.
    void this.#nameServer.scope.runInAsyncScope(() => this.#supervise());
    return this.#ready.promise;
  }

  postKind(notice: KindNotice): void {
    this.thread?.control.notify(notice);
    this.owner.status.countNotice();
  }

  /** Whether it is `other`, or would end with it. */
  isUnder(other: AgentSupervisor): boolean {
    return this === other || !!this.parent?.isUnder(other);
  }

  /** The first step of a shutdown: no more timers or restarts, and a kill after `timeout`. */
  beginShutdown(timeout: number): void {
    this.#shuttingDown = true;
    this.#cancelBackoff();
    // Waking a thread may cost the host its core, so calls to many are spread out.
    startInSlice(async () => this.thread?.control.remote.pauseTimers()).catch(ignore);
    void within(timeout, this.exited).then((exit) => exit || this.kill(true));
  }

  /** The agent has `drain` ms of the `timeout` to handle what it has been sent. */
  shutdown(timeout: number, drain = timeout / 2): Promise<ExitEvent> {
    this.beginShutdown(timeout);
    const drained = Math.min(now() + drain, this.#drainDeadline);
    if (this.state !== 'ending' && this.thread) void this.#stopThread(this.thread, now() + timeout, drained);
    return this.exited;
  }

  kill(forced = false): Promise<ExitEvent> {
    this.#shuttingDown = true;
    this.#cancelBackoff();
    if ((this.thread?.running && !this.thread.stoppedCleanly) || this.state === 'waiting') {
      this.#requestedEnd = 'killed';
      this.forced = forced;
    }
    this.state = 'ending';
    this.thread?.terminate();
    for (const child of this.children) void child.kill(forced);
    return this.exited;
  }

  /** When this agent must stop waiting for queues and responses, because an ancestor's restart waits for its end. */
  get #drainDeadline(): number {
    const { parent } = this;
    return parent ? (parent.#orphansDrained ?? parent.#drainDeadline) : Infinity;
  }

  async #stopThread(thread: AgentThread, deadline: number, drained: number): Promise<void> {
    this.state = 'ending';
    try {
      if (this.children.size > 0) {
        await within(until(drained), thread.control.remote.drain(until(drained)));
        // A logger stays for the last records of its siblings and its parent, and is ended by `#finish`.
        const others = [...this.children].filter(({ collectsLogs }) => !collectsLogs);
        await this.#endChildren(until(deadline) * CHILDREN_SHARE, others);
      }
      if (thread.running) this.#requestedEnd ??= 'shutdown';
      const suspendedMs = Math.min(until(deadline) * SUSPENDED_SHARE, until(this.#drainDeadline));
      thread.terminatePaced(await startInSlice(() => thread.control.remote.stop(until(drained), suspendedMs)));
    } catch {
      // It failed to start or died meanwhile, which `#supervise` deals with.
      thread.terminate();
    }
  }

  async #endChildren(timeout: number, children = [...this.children]): Promise<void> {
    await Promise.all(children.map((child) => child.shutdown(timeout)));
  }

  /** The hooks will start children again under the same names, so a restart has to wait for the old ones to end. */
  async #endOrphans(): Promise<void> {
    this.#orphansDrained = now() + ORPHAN_TURNS_MS / 2;
    const ended = this.#endChildren(SHUTDOWN_TIMEOUT_MS).then(() => true);
    // Descendants still in turns are killed after ORPHAN_TURNS_MS. A parent ends after its children, so its time starts
    // when they are gone.
    const inTurns = (supervisor: AgentSupervisor): AgentSupervisor[] =>
      [...supervisor.children].flatMap((child) => {
        if (child.children.size > 0) return inTurns(child);
        return child.owner.status.phase === 'onStop' ? [] : [child];
      });
    for (let late = inTurns(this); !(await within(ORPHAN_TURNS_MS, ended));) {
      const still = inTurns(this);
      for (const child of still) if (late.includes(child)) void child.kill(true);
      late = still;
    }
    this.#orphansDrained = undefined;
    this.owner.waitsForChildren = false;
  }

  async #supervise(): Promise<void> {
    const { reporter, deadlines } = this.#nameServer;
    const budget = new RestartBudget(this.settings.restart);
    let threadExit = await this.#runThread();
    // An agent that crashed while stopping stays down: a pool has given the calls that it refused to other members.
    while (this.started && !this.#shuttingDown && this.owner.status.phase === 'running') {
      const restart = budget.spend(deadlines.clock.monotonic());
      if (!restart) break;
      this.owner.suspend();
      this.state = 'waiting';
      this.onThreadChange();
      await Promise.all([this.#endOrphans(), this.#backOff(restart.wait)]);
      if (!this.#shuttingDown) {
        this.restarts++;
        const { handling, ...cause } = threadExit;
        reporter.emit('restart', { agent: this.ref.name, attempt: restart.attempt, error: undefined, ...cause });
      }
      if (this.#shuttingDown) this.#requestedEnd ??= 'shutdown';
      else threadExit = await this.#runThread();
    }
    await this.#finish(threadExit);
  }

  #backOff(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const deadline = this.#nameServer.deadlines.after(ms, resolve);
      this.#cancelBackoff = () => {
        deadline.cancel();
        resolve();
      };
    });
  }

  /** Resolves when the thread has ended. */
  async #runThread(): Promise<ThreadExit> {
    const { owner } = this;
    this.state = 'starting';
    this.pastTurns += owner.status.turns;
    const { turnTimes } = owner.status;
    owner.status = new ThreadStatus();
    owner.status.turnTimes.add(turnTimes);
    let error: unknown;
    let failed = true;
    try {
      const thread = (this.thread = this.#spawn());
      thread.control.remote.start().then(
        () => thread.running && this.#onStarted(),
        (error: unknown) => {
          if (thread.running) this.#startError = error;
          thread.terminate({ error });
        },
      );
      error = await thread.ended;
      failed = thread.failed;
      this.#nameServer.reporter.subprocessesLeft(this.ref.name, thread.subprocesses);
    } catch (cause) {
      error = cause;
    }
    this.thread = undefined;
    this.state = 'ending';
    this.onThreadChange();
    const threadExit: ThreadExit = { error, handling: owner.handling() };
    const { actorThread } = this.#launch;
    if (actorThread !== undefined) threadExit.actors = this.#nameServer.actors.threadEnded(actorThread);
    if (this.started && (failed || !this.#requestedEnd))
      this.#nameServer.reporter.crash({ agent: this.ref.name, ...threadExit }, owner.handling('keys'));
    return threadExit;
  }

  #spawn(): AgentThread {
    const { context, tracer, clock, registry, revive, actors } = this.#nameServer;
    const { ref, settings, restarts, owner } = this;
    const journal = [...this.#journal.values()];
    const memory = { status: owner.status.memory, inFlight: owner.inFlight, clock };
    const api: ServerApi = {
      ...owner.wiring,
      ...registry.lookup(this),
      claimSlot: (alias, slot) => this.#nameServer.claimSlot(alias, slot),
      // An actor's agent is nobody's child, since it would end with a thread that the actor does not own.
      runChild: async (launch) => (await registry.start(launch, this.hostsActors ? undefined : this)).ref,
      findKind: (name, timeout) => actors.findKind(name, timeout),
      locateKind: (name) => actors.locateKind(name),
      storedKeys: (...args) => actors.storedKeys(...args),
      stopKind: (server, name, timeout) => actors.stopKind(server, name, timeout),
    };
    const kinds = actors.visible;
    const setup = {
      ref,
      launch: this.#launch,
      settings,
      restarts,
      journal,
      kinds,
      store: this.#connectStore(),
      context,
      ...memory,
    };
    return new AgentThread(setup, api, revive, (report) => {
      if (!tracer || !('context' in report && report.context)) return this.#onReport(report);
      tracer.run(unpack(report.context, revive), () => this.#onReport(report));
    });
  }

  #connectStore(): ThreadSetup['store'] {
    const [{ store }, { actorThread }] = [this.#nameServer, this.#launch];
    if (!store || actorThread === undefined) return undefined;
    const { thread, maxStateBytes } = store;
    return { port: thread.connect(actorThread), maxStateBytes, requestCount: thread.requestCount };
  }

  #onStarted(): void {
    if (this.state === 'starting') this.state = 'running';
    this.owner.resume();
    this.onThreadChange();
    if (this.started) return;
    this.started = true;
    this.#ready.resolve();
    if (!this.hostsActors) this.#nameServer.registry.started(this);
  }

  async #finish(threadExit: ThreadExit): Promise<void> {
    const { ref, parent } = this;
    const { registry, reporter } = this.#nameServer;
    const reason = this.#requestedEnd ?? 'crashed';
    const exit: ExitEvent = { agent: ref.name, reason };
    if (reason === 'crashed') exit.error = threadExit.error;
    if (reason === 'crashed' && threadExit.handling) exit.handling = threadExit.handling;
    this.state = 'ending';
    this.gone = true;
    this.owner.end(reason);
    forgetMembers(ref);
    this.onThreadChange();
    await Promise.all([
      registry.freeName(this),
      this.#endChildren(SHUTDOWN_TIMEOUT_MS),
      this.owner.deadLettersReported(),
    ]);
    parent?.children.delete(this);
    registry.forget(this, exit);
    this.#exit.resolve(exit);
    if (!this.started) return this.#ready.reject(this.#startError ?? startFailure(ref.name, threadExit.error));
    if (!this.hostsActors) reporter.emit('exit', exit);
    if (parent && !parent.#shuttingDown) parent.thread?.control.remote.childExited(packThrown(exit)).catch(ignore);
  }

  #onReport(report: ThreadReport): void {
    const { reporter, revive } = this.#nameServer;
    if (report.type === 'inFlight') this.owner.inFlight = report.memory;
    else if (report.type === 'journal') {
      if (report.call) this.#journal.set(report.key, report.call);
      else this.#journal.delete(report.key);
    } else if (report.type !== 'crash' && report.type !== 'subprocess') {
      this.owner.status.outputRead(weightOfOutput(report));
      if (report.type === 'log') reporter.log(report.record, report.relayed);
      else if (report.type === 'print') process[report.stream].write(report.chunk);
      else if (report.type === 'deadLetter') this.owner.reportFromThread(report.deadLetter);
      else {
        this.errors++;
        const { actor } = report;
        const who = actor ? { agent: actor.kind, key: actor.key } : { agent: this.ref.name };
        reporter.error({ ...who, source: report.source, error: unpack(report.error, revive) });
      }
    }
  }
}

function startFailure(name: string, cause: unknown): AgentError {
  return new AgentError('START_FAILED', `Agent ${quote(name)} failed to start: ${summarize(cause)}`, { cause });
}
