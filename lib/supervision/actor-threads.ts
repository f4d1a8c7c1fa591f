// The threads that all kinds of actor share. Each is a built-in agent, so it has links, restarts, tracing and virtual
// time as any other, but it has no name in the registry.
import type { Launch } from '../agent/launch.js';
import { AgentError } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import type { AgentThread } from './agent-thread.js';
import type { ServerContext } from './server-context.js';

/** One thread makes the calls of very many actors, so its defaults are higher than an agent's. */
const MOST_CALLS = 2_000_000;

export class ActorThreads {
  /** Empty until the first kind is run. */
  supervisors: AgentSupervisor[] = [];
  #started: Promise<void> | undefined;
  #changed: Deferred<void> = deferred();

  constructor(
    private readonly nameServer: ServerContext,
    readonly size: number,
  ) {}

  /** The control channels of those that have a thread now. */
  get remotes(): AgentThread['control']['remote'][] {
    return this.supervisors.flatMap(({ thread }) => (thread ? [thread.control.remote] : []));
  }

  start(): Promise<void> {
    return (this.#started ??= this.#start());
  }

  /** Resolves to the supervisor's thread once that takes turns, after a restart if need be. */
  async running(supervisor: AgentSupervisor): Promise<AgentThread> {
    while (supervisor.state !== 'running' || !supervisor.thread) {
      if (supervisor.gone) throw new AgentError('STOPPED', 'The name server has shut down');
      await this.#changed.promise;
    }
    return supervisor.thread;
  }

  async #start(): Promise<void> {
    const { registry } = this.nameServer;
    this.supervisors = Array.from({ length: this.size }, (_, index) => registry.addUnnamed(this.#launch(index)));
    const starts = this.supervisors.map((supervisor) => {
      supervisor.onThreadChange = () => {
        this.#changed.resolve();
        this.#changed = deferred();
      };
      return supervisor.start();
    });
    const failed = (await Promise.allSettled(starts)).find((start) => start.status === 'rejected');
    if (!failed) return;
    await Promise.all(this.supervisors.splice(0).map((supervisor) => supervisor.kill()));
    this.#started = undefined;
    throw failed.reason;
  }

  #launch(index: number): Launch {
    const { defaults, clock } = this.nameServer;
    const settings: Launch['settings'] = {
      concurrency: Infinity,
      safe: true,
      // A call that waits for its actor counts as a turn of the thread, and one slow actor must not end the others.
      turnTimeout: undefined,
      // Under a virtual clock a backoff would last until the test moves time.
      restart: { max: Infinity, within: 1000, backoff: clock ? 0 : 5 },
      limits: { openRequests: MOST_CALLS, queueMessages: MOST_CALLS, ...defaults.limits },
    };
    const name = `actor thread ${index + 1}`;
    return { name, builtIn: 'Agent', base: undefined, attributes: undefined, settings, actorThread: index };
  }
}
