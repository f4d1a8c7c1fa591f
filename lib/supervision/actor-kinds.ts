// The kinds of actor of one name server: starts and stops them, and tells every thread of them.
import type { PreparedKind } from '../actor/options.js';
import { AgentError, invalid, quote, summarize } from '../base/errors.js';
import { deferred, ignore } from '../base/promises.js';
import { sleep } from '../base/timers.js';
import type { KindInfo, KindNotice } from '../proxy/actor-kind.js';
import type { KindLookup } from '../proxy/actor-router.js';
import { type ActorStats, KindCounters } from '../proxy/kind-counters.js';
import { type KindLocation, Share } from '../proxy/partitions.js';
import { now, until, within } from '../time/clock.js';
import { ActorThreads } from './actor-threads.js';
import type { AgentSupervisor } from './agent-supervisor.js';
import type { ServerContext, SpreadKind, SpreadKinds } from './server-context.js';

interface RunningKind {
  info: KindInfo;
  counters: KindCounters;
  freeName(): Promise<void>;
  /** In a cluster, once it has joined. */
  spread?: SpreadKind;
  stopped?: Promise<void>;
  /** Set once only its own threads know it. */
  withdrawn?: boolean;
}

/** How long past a kind's shutdown timeout its threads have to say that they have given up. */
const ANSWER_MS = 250;
/** Of the time left once a kind's calls have finished, what its `onDeactivate` hooks may use while they can make calls. */
const HOOKS_SHARE = 0.8;
const KEYS_AT_ONCE = 1000;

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
    return [...this.#kinds.values()].flatMap(({ info, withdrawn }) => (withdrawn ? [] : [info]));
  }

  /** The kinds that this name server's threads are told of. A cluster's are reached through the cluster. */
  get visible(): KindInfo[] {
    const others = this.#nameServer.neighbours().filter((each) => each !== this.#nameServer && !each.cluster);
    return [...this.infos, ...others.flatMap(({ actors }) => actors.infos)];
  }

  stats(): ActorStats[] {
    return [...this.#kinds].map(([name, { counters }]) => counters.stats(name));
  }

  async run({ placeBy, ...prepared }: PreparedKind): Promise<void> {
    const { registry, id: server, maxAgents, store, cluster } = this.#nameServer;
    const { name } = prepared;
    const what = `runActors(${quote(name)})`;
    const checkOpen = (): void => {
      if (registry.closed) throw new AgentError('STOPPED', `${what}: the name server has shut down`);
    };
    if (maxAgents === 0)
      throw new AgentError('FORBIDDEN', `${what}: connectNameServer hosts no actors; use runNameServer`);
    checkOpen();
    if (prepared.durable && !store) {
      throw invalid(`${what}: durable needs the store option, as in runNameServer({ store: { path: 'actors.db' } })`);
    }
    if (prepared.durable && cluster && !store?.shared) {
      throw invalid(`${what}: a durable kind in a cluster needs store: 'nats', which all its processes share`);
    }
    const freeName = await registry.reserve(name, what, false);
    const memory = { counters: KindCounters.allocate(this.threads.size), share: cluster && Share.allocate() };
    const definition = { ...prepared, ...memory, id: ++this.#lastId };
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
      const kind: RunningKind = { info, counters: new KindCounters(info.counters), freeName };
      this.#kinds.set(name, kind);
      this.#announce(name, info);
      if (cluster) await this.#join(kind, cluster.kinds, checkOpen);
    } catch (error) {
      if (this.#kinds.delete(name)) this.#announce(name, undefined);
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

  async storedKeys(server: string, name: string, prefix: string, after: string | undefined): Promise<string[]> {
    const home = this.#nameServer.nameServerWithId(server);
    const kind = home && home.actors.#kinds.get(name);
    const what = `Actors ${quote(name)}: keys`;
    const { cluster } = this.#nameServer;
    const assignment = !kind && cluster ? (await cluster.kinds.locate(name)).assignment : undefined;
    if (assignment?.durable) return cluster!.kinds.store.keys(name, prefix, after, KEYS_AT_ONCE);
    if (!kind && !assignment)
      throw new AgentError('NOT_FOUND', `${what}: that kind has not been run, or has shut down`);
    if (!kind?.info.durable) throw invalid(`${what} lists stored keys, and this kind is not durable`);
    return home!.store!.thread.store.keys(name, prefix, after, KEYS_AT_ONCE);
  }

  locateKind(name: string): Promise<KindLocation> {
    return this.#nameServer.cluster!.kinds.locate(name);
  }

  /** For a shutdown in a cluster: gives all keys to the processes that stay. */
  async handOver(ms: number): Promise<void> {
    await Promise.all([...this.#kinds.values()].map(async ({ spread }) => spread?.handOver(ms)));
  }

  /** For a shutdown: deactivates the actors that have an `onDeactivate`, while the agents that it may call still run. */
  async runDeactivationHooks(ms: number): Promise<void> {
    await within(ms, Promise.allSettled(this.threads.remotes.map((remote) => remote.runDeactivationHooks(ms))));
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
  async end(): Promise<void> {
    const kinds = [...this.#kinds.values()];
    for (const name of this.#kinds.keys()) this.#announce(name, undefined);
    this.#kinds.clear();
    await Promise.all(kinds.map(async ({ spread }) => spread?.close()));
  }

  async #join(kind: RunningKind, kinds: SpreadKinds, checkOpen: () => void): Promise<void> {
    const { info } = kind;
    const release = async (ms: number): Promise<void> => {
      const released = this.threads.remotes.map((remote) => remote.releaseKeys(info.name, ms).catch(ignore));
      // A thread that is restarting cannot be asked, and its partitions close at a later call.
      if (released.length < this.threads.size) released.push(sleep(ms));
      await within(ms + ANSWER_MS, Promise.all(released));
    };
    const gained = (): void => {
      const isRunning = !kind.withdrawn && this.#kinds.get(info.name) === kind;
      if (isRunning) this.#announce(info.name, info, ({ hostsActors }) => hostsActors);
    };
    kind.spread = await kinds.host(info, { release, gained });
    if (this.#nameServer.registry.closed || kind.stopped) await kind.spread.close();
    checkOpen();
  }

  async #stop(kind: RunningKind, timeout: number): Promise<void> {
    const { name } = kind.info;
    const deadline = now() + timeout;
    if (kind.spread) await kind.spread.handOver(timeout / 2);
    kind.withdrawn = true;
    // The kind's own threads know it to the last, since its actors may call each other while they finish.
    this.#announce(name, undefined, ({ hostsActors, ref }) => !hostsActors || ref.server !== this.#nameServer.id);
    await this.#drain(name, false, until(deadline) / 2);
    await this.#drain(name, true, until(deadline) * HOOKS_SHARE);
    await within(until(deadline) + ANSWER_MS, this.#stopInThreads(name, until(deadline)));
    this.#announce(name, undefined);
    await kind.spread?.close();
    this.#kinds.delete(name);
    await kind.freeName();
  }

  /** Threads answer at different moments, so it takes two rounds with no turn in between to know that all are idle. */
  async #drain(name: string, deactivate: boolean, ms: number): Promise<void> {
    const deadline = now() + ms;
    for (let before: string | undefined; until(deadline) > 0;) {
      const answers = this.threads.remotes.map((remote) =>
        remote.drainKind(name, deactivate, until(deadline)).catch(ignore),
      );
      const turns = (await within(until(deadline), Promise.all(answers)))?.join();
      if (turns === before) return;
      before = turns;
    }
  }

  async #stopInThreads(name: string, timeout: number): Promise<void> {
    await Promise.all(this.threads.remotes.map((remote) => remote.stopKind(name, timeout).catch(ignore)));
  }

  #announce(name: string, info: KindInfo | undefined, chosen = (_agent: AgentSupervisor) => true): void {
    const notice: KindNotice = { type: 'kind', server: this.#nameServer.id, name, info };
    for (const nameServer of this.#nameServer.cluster ? [this.#nameServer] : this.#nameServer.neighbours()) {
      nameServer.tellHost(notice);
      for (const supervisor of nameServer.registry.supervisors.filter(chosen)) supervisor.postKind(notice);
    }
  }
}
