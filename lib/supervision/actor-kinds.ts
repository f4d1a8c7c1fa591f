// The kinds of actor of one name server: starts and stops them, and tells every thread of them.
import type { PreparedKind } from '../actor/options.js';
import { AgentError, quote, summarize } from '../base/errors.js';
import { deferred, ignore } from '../base/promises.js';
import type { KindInfo, KindNotice } from '../proxy/actor-kind.js';
import type { KindLookup } from '../proxy/actor-router.js';
import { type ActorStats, KindCounters } from '../proxy/kind-counters.js';
import { within } from '../time/clock.js';
import { ActorThreads } from './actor-threads.js';
import type { ServerContext } from './server-context.js';

interface RunningKind {
  info: KindInfo;
  counters: KindCounters;
  freeName(): Promise<void>;
  stopped?: Promise<void>;
}

/** How long past a kind's shutdown timeout its threads have to say that they have given up. */
const ANSWER_MS = 250;

export class ActorKinds implements KindLookup {
  readonly threads: ActorThreads;
  readonly #nameServer: ServerContext;
  readonly #kinds = new Map<string, RunningKind>();
  readonly #searches = new Set<{ name: string; found: (found: boolean) => void }>();
  #lastId = 0;

  constructor(nameServer: ServerContext, threads: number) {
    this.#nameServer = nameServer;
    this.threads = new ActorThreads(nameServer, threads);
  }

  /** The kinds that take calls. */
  get infos(): KindInfo[] {
    return [...this.#kinds.values()].flatMap(({ info, stopped }) => (stopped ? [] : [info]));
  }

  stats(): ActorStats[] {
    return [...this.#kinds].map(([name, { counters }]) => counters.stats(name));
  }

  async run({ placeBy, ...prepared }: PreparedKind): Promise<void> {
    const { registry, id: server, maxAgents } = this.#nameServer;
    const { name } = prepared;
    const what = `runActors(${quote(name)})`;
    const checkOpen = (): void => {
      if (registry.closed) throw new AgentError('STOPPED', `${what}: the name server has shut down`);
    };
    if (maxAgents === 0)
      throw new AgentError('FORBIDDEN', `${what}: connectNameServer hosts no actors; use runNameServer`);
    checkOpen();
    const freeName = await registry.reserve(name, what);
    const definition = { ...prepared, id: ++this.#lastId, counters: KindCounters.allocate(this.threads.size) };
    try {
      checkOpen();
      await this.threads.start();
      const { supervisors } = this.threads;
      const loads = supervisors.map(async (each) =>
        (await this.threads.running(each)).control.remote.loadKind(definition),
      );
      await Promise.allSettled(loads);
      checkOpen();
      const [methods] = await Promise.all(loads).catch((cause: unknown) => {
        throw new AgentError('START_FAILED', `${what}: its class failed to load: ${summarize(cause)}`, { cause });
      });
      const info = { ...definition, server, placeBy, methods, threads: supervisors.map(({ ref }) => ref) };
      this.#kinds.set(name, { info, counters: new KindCounters(info.counters), freeName });
      this.#announce(name, info);
    } catch (error) {
      void this.#stopInThreads(name, 0);
      await freeName();
      throw error;
    }
    for (const search of this.#searches) if (search.name === name) search.found(true);
  }

  async findKind(name: string, timeout: number): Promise<void> {
    if (this.infos.some((info) => info.name === name)) return;
    const { promise, resolve: found } = deferred<boolean>();
    const search = { name, found };
    this.#searches.add(search);
    const isThere = await within(this.#nameServer.registry.closed ? 0 : timeout, promise);
    this.#searches.delete(search);
    if (isThere) return;
    const kinds = quote(this.infos.map((info) => info.name));
    throw new AgentError(
      'NOT_FOUND',
      `actors: there is no kind ${quote(name)} after ${timeout} ms; the kinds are ${kinds}`,
    );
  }

  async stopKind(server: string, name: string, timeout: number): Promise<void> {
    const home = this.#nameServer.nameServerWithId(server)?.actors;
    const kind = home && home.#kinds.get(name);
    if (kind) await (kind.stopped ??= home.#stop(kind, timeout));
  }

  /** For a shutdown: deactivates the actors that have an `onDeactivate`, while the agents that it may call still run. */
  async runDeactivationHooks(ms: number): Promise<void> {
    const threads = this.threads.supervisors.flatMap(({ thread }) => thread ?? []);
    await within(ms, Promise.allSettled(threads.map(({ control }) => control.remote.runDeactivationHooks(ms))));
  }

  /** Call when an actor thread has ended. Returns how many actors it had. */
  threadEnded(index: number): number {
    return [...this.#kinds.values()].reduce((sum, { counters }) => sum + counters.clear(index), 0);
  }

  /** Ends the waits for kinds that will now not come. */
  close(): void {
    for (const { found } of this.#searches) found(false);
  }

  /** Call when the threads have ended for good. */
  end(): void {
    for (const name of this.#kinds.keys()) this.#announce(name, undefined);
    this.#kinds.clear();
  }

  async #stop(kind: RunningKind, timeout: number): Promise<void> {
    const { name } = kind.info;
    // Its actors may call each other while they finish, so the kind stays known until they have.
    const stopped = Promise.resolve().then(() => this.#stopInThreads(name, timeout));
    await within(timeout + ANSWER_MS, stopped);
    this.#announce(name, undefined);
    this.#kinds.delete(name);
    await kind.freeName();
  }

  async #stopInThreads(name: string, timeout: number): Promise<void> {
    const threads = this.threads.supervisors.flatMap(({ thread }) => thread ?? []);
    await Promise.all(threads.map(({ control }) => control.remote.stopKind(name, timeout).catch(ignore)));
  }

  #announce(name: string, info: KindInfo | undefined): void {
    const notice: KindNotice = { type: 'kind', server: this.#nameServer.id, name, info };
    for (const nameServer of this.#nameServer.neighbours()) nameServer.postKind(notice);
  }
}
