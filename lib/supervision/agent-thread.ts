// One worker thread of an agent, from its start to its end, however that comes. It records why the thread ended, and
// enforces `turnTimeout`.
import { AsyncResource } from 'node:async_hooks';
import { MessageChannel, type MessagePort, Worker, type WorkerOptions } from 'node:worker_threads';
import type { ServerApi, ServerControl, ThreadReport, ThreadSetup } from '../agent/protocol.js';
import { AgentError, quote } from '../base/errors.js';
import { deferred, ignore } from '../base/promises.js';
import { setImmediate } from '../base/timers.js';
import { unpack } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import { ControlChannel } from '../link/control-channel.js';
import { ThreadStatus } from '../link/thread-status.js';
import entries from '../shipping/thread-entry.cjs';
import { threadOptions } from '../shipping/thread-options.js';
import { now, realClock, within } from '../time/clock.js';
import { hostProcess } from './host-process.js';
import { pace } from './thread-pacing.js';

/** A thread inside a blocking native call ends only when that returns, and runs no more of its code. */
const TERMINATION_GRACE_MS = 1000;
/** A thread that takes longer to come online, perhaps in a preloaded module, holds up no other start. */
const LONGEST_BOOT_MS = 500;
/**
 * Node gives a thread at its heap limit 16 MB more to end in, and V8 aborts the process if one collection promotes
 * more than that. It can promote two thirds of the young generation, which by default is 48 MB, or 192 on Node 24.
 */
const YOUNG_GENERATION_MB = 24;

export class AgentThread {
  readonly control: ServerControl;
  /** Whether the agent has shut down in good order, and the thread only waits to be ended. */
  stoppedCleanly = false;
  /** The programs of its child processes that it has not seen end, by pid. */
  readonly subprocesses = new Map<number, string>();
  /** Absent until `pace` lets the thread start. */
  #worker: Worker | undefined;
  readonly #title: string;
  readonly #end = deferred<unknown>();
  /** Resolves to why the thread ended, once all that it had posted has been read. */
  readonly ended = this.#end.promise;
  /** Boxed, since anything can be thrown. The first cause is the true one. */
  #cause: { error: unknown } | undefined;
  readonly #threadPort: MessagePort;
  readonly #cancelStart: () => void = ignore;
  #cancelWatchdog = ignore;
  #state: 'running' | 'ending' | 'ended' = 'running';

  constructor(
    setup: Omit<ThreadSetup, 'port' | 'host'>,
    api: ServerApi,
    revive: Revive,
    onReport: (report: ThreadReport) => void,
  ) {
    this.#title = `Agent ${quote(setup.ref.name)}`;
    const { port1, port2 } = new MessageChannel();
    const receive = (report: ThreadReport): void => {
      if (report.type === 'crash') this.#cause ??= { error: unpack(report.error, revive) };
      else if (report.type !== 'subprocess') onReport(report);
      else if (report.program === undefined) this.subprocesses.delete(report.pid);
      else this.subprocesses.set(report.pid, report.program);
    };
    this.control = new ControlChannel(port1, api, receive, revive);
    // Read now: the environment and flags may change before `pace` lets the thread start.
    const { base, actorThread } = setup.launch;
    const options = threadOptions(
      actorThread === undefined ? [base?.module?.url, setup.context] : 'any',
      setup.settings.env,
    );
    const host = hostProcess(setup.settings.env);
    const start = AsyncResource.bind((booted: () => void): void => {
      try {
        this.#spawn({ ...setup, host, port: port2 }, options, booted);
      } catch (error) {
        this.terminate({ error });
        booted();
      }
    });
    this.#threadPort = port2;
    this.#cancelStart = pace(start);
  }

  get running(): boolean {
    return this.#state === 'running';
  }

  /** Whether it threw or ran out of something, as opposed to only exiting. */
  get failed(): boolean {
    return this.#cause !== undefined;
  }

  /** The share of its life that its event loop was busy. */
  get utilization(): number {
    return this.#worker?.performance.eventLoopUtilization().utilization ?? 0;
  }

  /** Ends a thread that has nothing left to do, when `pace` allows. Its `exit` listeners can be cut short by `terminate`. */
  terminatePaced(hasExitListeners: boolean): void {
    this.stoppedCleanly = true;
    pace((done) => {
      if (hasExitListeners) this.control.remote.exit().catch(ignore);
      else this.terminate();
      void within(TERMINATION_GRACE_MS, this.ended).then(done);
    });
  }

  terminate(cause?: { error: unknown }): void {
    if (!this.running) return;
    this.#state = 'ending';
    this.#cause ??= cause;
    if (!this.#worker) {
      this.#cancelStart();
      // With messages unread, this port would not close along with the other one.
      this.#threadPort.close();
    }
    void within(TERMINATION_GRACE_MS, Promise.resolve(this.#worker?.terminate())).then(() => {
      this.#worker?.unref();
      this.#finish('was ended');
    });
  }

  #spawn(setup: ThreadSetup, options: WorkerOptions, booted: () => void): void {
    const { settings, ref, port, store } = setup;
    const { file, data } = entries.threadEntry();
    const worker = (this.#worker = new Worker(file, {
      ...options,
      name: ref.name,
      argv: process.argv.slice(2),
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, ...settings.resourceLimits },
      workerData: { threadtroupe: setup, ...data },
      transferList: store ? [port, store.port] : [port],
    }));
    const online = new Promise((resolve) => worker.once('online', resolve));
    void within(LONGEST_BOOT_MS, Promise.race([online, this.ended])).then(booted);
    worker.on('error', (error) => {
      this.control.drain();
      this.#cause ??= { error };
    });
    worker.on('exit', (code) => this.#finish(`exited with code ${code}, which nobody had asked for`));
    if (settings.turnTimeout !== undefined) this.#watchTurns(new ThreadStatus(setup.status), settings.turnTimeout);
  }

  #finish(how: string): void {
    if (this.#state === 'ended') return;
    const exited = new AgentError(
      'AGENT_DIED',
      `${this.#title} ${this.running && !this.stoppedCleanly ? how : 'was ended'}`,
    );
    this.#state = 'ended';
    this.#cancelWatchdog();
    this.control.drain();
    this.control.end(exited);
    // The ports that it had have closed. Node tells their other ends only if the event loop turns again.
    setImmediate(() => setImmediate(ignore));
    this.#end.resolve(this.#cause ? this.#cause.error : exited);
  }

  /** Checks only when the oldest turn would be overdue, so an idle agent costs one wake-up for each `limit`. */
  #watchTurns(status: ThreadStatus, limit: number): void {
    const time = now();
    const due = (status.oldestTurn || time) + limit;
    if (due > time) this.#cancelWatchdog = realClock.wakeAt(due, () => this.#watchTurns(status, limit));
    else {
      const message = `${this.#title} took longer over one turn than its turnTimeout of ${limit} ms`;
      this.terminate({ error: new AgentError('TIMEOUT', message) });
    }
  }
}
