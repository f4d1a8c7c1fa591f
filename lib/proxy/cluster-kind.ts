// What one thread knows of where a kind's actors are in the cluster. It asks again only when a call comes back, so a
// thread that makes no calls causes no traffic.
import { AgentError, hasCode, quote } from '../base/errors.js';
import { integer } from '../base/options.js';
import { sleep } from '../base/timers.js';
import { now, until } from '../time/clock.js';
import { type ActorKind, hashOf } from './actor-kind.js';
import { type Caller, type CallSettings, type Target, targetOf } from './caller.js';
import { type Assignment, type KindLocation, PARTITIONS } from './partitions.js';
import { COUNT, PLACE, type RoutedCall, ROUTING_VERSION } from './routed-call.js';

/** How many keys of a kind with a `placeBy` a thread that does not run it remembers the partitions of. */
const REMEMBERED_PLACES = 100_000;
const PLACE_TIMEOUT_MS = 2000;
const FIND_POLL_MS = 50;
/** A call waits this many leases for an owner, which covers a kill and then an election in NATS. */
const LEASES_TO_WAIT = 3;
const SHORTEST_WAIT_MS = 30_000;

export class ClusterKind {
  /** The longest that a call is held. */
  longestWait = SHORTEST_WAIT_MS;
  #assignment: Assignment | undefined;
  #answered = false;
  /** For each member, its threads. */
  #targets: Target[][] = [];
  readonly #places = new Map<string, number>();
  #reading: Promise<void> | undefined;

  /** `hosted` gives the kind if this process runs it. */
  constructor(
    readonly name: string,
    readonly caller: Caller,
    private readonly hosted: () => ActorKind | undefined,
    private readonly locate: () => Promise<KindLocation>,
  ) {}

  /** Whether the last answer was that nobody runs it. */
  get isAbsent(): boolean {
    return this.#answered && !this.#assignment?.members.length && !this.hosted();
  }

  hasMethod(method: string): boolean {
    return !!this.#assignment?.members.some(({ methods }) => methods.includes(method));
  }

  /** Where the actor was last known to be. `'here'` is the present thread, which takes a call that is made at once. */
  targetOf(key: string, insists: boolean): Target | 'here' | undefined {
    const hosted = this.hosted();
    const partition = hosted ? hosted.partitionOf(key) : this.#partitionOf(key);
    if (partition === undefined) return undefined;
    if (hosted?.share!.owns(partition, insists)) return hosted.targets[partition % hosted.targets.length] ?? 'here';
    const owner = this.#assignment?.owners[partition];
    if (owner === undefined) return undefined;
    const target = this.#targets[owner][partition % this.#targets[owner].length];
    return target.ref.server === hosted?.info.server || this.caller.isSelf(target.ref) ? undefined : target;
  }

  /** Call when a call has come back. The kind may have been run again with another `placeBy`. */
  forgetPlace(key: string): void {
    this.#places.delete(key);
  }

  /** Reads the owners again. */
  refresh(): Promise<void> {
    return (this.#reading ??= this.#read().finally(() => (this.#reading = undefined)));
  }

  /** Learns the key's partition if only the owners can tell. Rejects with what their `placeBy` throws. */
  async learnPlace(key: string): Promise<void> {
    if (this.isAbsent || this.hosted() || this.#partitionOf(key) !== undefined) return;
    const threads = this.#targets.flat();
    const asked = threads.at(Math.floor(Math.random() * threads.length));
    if (!asked) return;
    let partition: unknown;
    try {
      partition = await this.#ask(asked, PLACE, key, { timeout: PLACE_TIMEOUT_MS });
    } catch (error) {
      // That thread could not answer, and the next try may ask another.
      if (error instanceof AgentError && error.code !== 'INVALID_ARGUMENT') return;
      throw error;
    }
    if (this.#places.size >= REMEMBERED_PLACES) this.#places.clear();
    this.#places.set(key, integer(0, PARTITIONS - 1)(partition, 'The partition of a key'));
  }

  async find(timeout: number): Promise<void> {
    this.caller.runtime.syncNotices();
    for (const deadline = now() + timeout; !this.hosted(); await sleep(Math.min(until(deadline), FIND_POLL_MS))) {
      if (!this.caller.ended) await this.refresh();
      if (!this.isAbsent && !this.caller.ended) return;
      if (now() < deadline && !this.caller.ended) continue;
      throw new AgentError('NOT_FOUND', `actors: the cluster has no kind ${quote(this.name)} after ${timeout} ms`);
    }
  }

  /** `here` is the present thread's part. A thread that has ended has none. */
  async count(settings: CallSettings, here: () => number): Promise<number> {
    await this.refresh();
    if (this.isAbsent) throw new AgentError('NOT_FOUND', `count: the cluster has no kind ${quote(this.name)}`);
    const counts = this.#targets.flat().map(async (target) => {
      if (this.caller.isSelf(target.ref)) return here();
      return this.#ask(target, COUNT, '-', settings).catch((error: unknown) => {
        if (hasCode(error, 'AGENT_DIED', 'NO_RESPONDER')) return 0;
        throw error;
      });
    });
    return (await Promise.all(counts)).reduce((sum: number, count) => sum + Number(count), 0);
  }

  #partitionOf(key: string): number | undefined {
    if (!this.#assignment) return undefined;
    return this.#assignment.placed ? this.#places.get(key) : hashOf(key) % PARTITIONS;
  }

  #ask(target: Target, method: string, key: string, settings: CallSettings): Promise<unknown> {
    const call: RoutedCall = { kind: this.name, key, method, args: [], routing: ROUTING_VERSION, lane: 0 };
    return this.caller.call(target, call, settings);
  }

  async #read(): Promise<void> {
    this.#answered = false;
    const { assignment, leaseMs } = await this.locate();
    this.#answered = true;
    this.#assignment = assignment;
    this.longestWait = Math.max(LEASES_TO_WAIT * leaseMs, SHORTEST_WAIT_MS);
    this.#targets = (assignment?.members ?? []).map(({ server, threads }) =>
      threads.map((id, index) => targetOf({ server, id, name: `actor thread ${index + 1}`, face: 'proxy' }, 'queued')),
    );
  }
}
