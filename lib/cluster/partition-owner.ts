// One name server's part in hosting a kind. It keeps its place in the kind's record, opens the partitions that it is
// given, and hands over those that belong elsewhere. Every change is a compare-and-set of the whole record.
//
// A partition changes hands in only two ways: its owner gives it away once it is drained, or another member removes an
// owner whose lease has run out. An owner whose lease may have lapsed writes the record before it serves again, so of
// that write and such a removal only one can succeed.
import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { sleep } from '../base/timers.js';
import type { KindInfo } from '../proxy/actor-kind.js';
import { type Assignment, CLOSED, DRAINING, type KindMember, OPEN, Share } from '../proxy/partitions.js';
import type { KindThreads, SpreadKind } from '../supervision/server-context.js';
import { now, until, within } from '../time/clock.js';
import { assignmentIn, kindKey, ownerOf, preferredOwners, reassigned } from './assignment.js';
import type { Membership } from './membership.js';
import { BEST_EFFORT_MS } from './name-leases.js';

/** How long actors get to finish their calls when their partition is wanted elsewhere. */
const DRAIN_MS = 10_000;
/** The first wait for the threads. It doubles while some partition stays busy, since each looks at every actor. */
const FIRST_RELEASE_MS = 20;
const LONGEST_RELEASE_MS = 500;

export interface OwnerParts {
  membership: Membership;
  info: KindInfo;
  threads: KindThreads;
  /** The record has been written, which the other members should read soon. */
  onWritten(): void;
  warn(message: string): void;
}

export class PartitionOwner implements SpreadKind {
  readonly share: Share;
  /** Set once it has closed and is out of the record. Until then it must be updated, since the lease goes on. */
  gone = false;
  readonly #parts: OwnerParts;
  readonly #self: KindMember;
  /** The term of the lease under which the record was last written from here. */
  #term: number | undefined;
  /** When what is still draining is given up. */
  #drainEnds: number | undefined;
  #leaveBy = Infinity;
  #releaseMs = FIRST_RELEASE_MS;
  #searchStore = false;
  #running: Promise<void> | undefined;
  #again = false;
  #closed = false;

  constructor(parts: OwnerParts) {
    const { server, threads, methods, share } = parts.info;
    this.#parts = parts;
    this.share = new Share(share!);
    this.#self = { server, threads: threads.map(({ id }) => id!), methods, leaving: false };
  }

  /** Resolves when the record is as it should be, as far as this member can make it so. */
  update(): Promise<void> {
    if (this.gone) return Promise.resolve();
    this.#again = true;
    return (this.#running ??= this.#run());
  }

  leaseExtended(): void {
    const { names } = this.#parts.membership;
    if (this.#term === names.term) this.share.holdUntil(names.heldUntil);
    else if (this.#term !== undefined) this.update().catch(ignore);
  }

  /** At the next update, the threads look for reminders and messages again. */
  storeFailed(): void {
    this.#searchStore = true;
  }

  async handOver(ms: number): Promise<void> {
    this.#self.leaving = true;
    this.#leaveBy = Math.min(this.#leaveBy, now() + ms);
    if (this.#parts.membership.nats.connected) await within(ms + BEST_EFFORT_MS, this.update().catch(ignore));
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#term = undefined;
    this.share.holdUntil(0);
    if (this.#parts.membership.nats.connected) await within(BEST_EFFORT_MS, this.update().catch(ignore));
  }

  /** For one that has closed, when a new owner in this process takes its place in the record. */
  async abandon(): Promise<void> {
    this.gone = true;
    await this.#running?.catch(ignore);
  }

  async #run(): Promise<void> {
    try {
      while (this.#again && !this.gone) {
        this.#again = false;
        await this.#step();
      }
    } finally {
      this.#running = undefined;
    }
  }

  async #step(): Promise<void> {
    const { membership, info } = this.#parts;
    const { names, kinds } = membership;
    const [{ term }, holdsLease] = [names, now() < names.heldUntil];
    const entry = await kinds.get(kindKey(info.name));
    const own = { durable: info.durable, placed: !!info.placeBy };
    const found = entry ? assignmentIn(entry, info.name) : { ...own, members: [], owners: [] };
    const listed = found.members.find(({ server }) => server === info.server);
    if (!listed && this.#closed) return void (this.gone = true);
    if (!listed) await this.#dropAll();
    if (!holdsLease && !this.#closed) return;
    const others = await this.#othersAlive(found, !listed);
    if (!listed && others.length > 0) this.#checkAgrees(found);
    const members = this.#closed ? others : [...others, { ...this.#self }];
    const drained = this.#unwanted(found, members).filter((each) => Atomics.load(this.share.states, each) === CLOSED);
    const isListedRightly = listed?.leaving === this.#self.leaving && members.length === found.members.length;
    if (isListedRightly && this.#term === term && drained.length === 0) return this.#follow(found);
    const next = reassigned({ ...found, ...own }, members, new Set(drained));
    if (!(await kinds.compareAndSet(kindKey(info.name), { ...next }, entry?.revision))) {
      this.#again = true;
      // Members that collide must not try again together.
      return sleep(Math.random() * members.length * 2);
    }
    this.#parts.onWritten();
    if (this.#closed) return void (this.#again = true);
    this.#searchStore ||= this.#term !== term;
    this.#term = term;
    this.leaseExtended();
    return this.#follow(next);
  }

  /** Each member watches the next in order of their ids, and past any that have died. One that joins looks at all. */
  async #othersAlive({ members }: Assignment, checkAll: boolean): Promise<KindMember[]> {
    const { server: self } = this.#self;
    const others = members.filter(({ server }) => server !== self);
    const ids = this.#closed ? [] : others.map(({ server }) => server).sort();
    const dead = new Set<string>();
    for (const server of [...ids.filter((id) => id > self), ...ids.filter((id) => id < self)]) {
      if (!(await this.#parts.membership.names.hasServer(server))) dead.add(server);
      else if (!checkAll) break;
    }
    return others.filter(({ server }) => !dead.has(server));
  }

  #checkAgrees({ durable, placed }: Assignment): void {
    const { info } = this.#parts;
    if (durable === info.durable && placed === !!info.placeBy) return;
    const theirs = `${durable ? 'durable' : 'not durable'}, ${placed ? 'with' : 'without'} placeBy`;
    throw new AgentError('NAME_TAKEN', `runActors(${quote(info.name)}): other processes run that kind as ${theirs}`);
  }

  /** The partitions that it owns, and that another of `members` should. */
  #unwanted(assignment: Assignment, members: KindMember[]): number[] {
    const { server } = this.#self;
    return preferredOwners(members).flatMap((wanted, partition) =>
      wanted !== server && ownerOf(assignment, partition) === server ? [partition] : [],
    );
  }

  /** Makes the threads follow the record. */
  async #follow(assignment: Assignment): Promise<void> {
    if (this.#closed) return;
    const { states } = this.share;
    const unwanted = new Set(this.#unwanted(assignment, assignment.members));
    // After a hand-over too, so that the store forgets the reminders that have left.
    let search = this.#searchStore || (unwanted.size === 0 && this.#drainEnds !== undefined);
    for (const partition of states.keys()) {
      if (unwanted.has(partition)) Atomics.compareExchange(states, partition, OPEN, DRAINING);
      else if (ownerOf(assignment, partition) === this.#self.server) {
        search = Atomics.exchange(states, partition, OPEN) !== OPEN || search;
      }
    }
    if (search) this.#announceGain();
    if (unwanted.size > 0) return this.#drain();
    [this.#drainEnds, this.#releaseMs] = [undefined, FIRST_RELEASE_MS];
  }

  #announceGain(): void {
    const { membership, info, threads } = this.#parts;
    this.#searchStore = false;
    membership.store?.ownersChanged(info.name);
    this.share.countGain();
    threads.gained();
  }

  async #drain(): Promise<void> {
    const { states } = this.share;
    const left = until(Math.min((this.#drainEnds ??= now() + DRAIN_MS), this.#leaveBy));
    await this.#parts.threads.release(Math.min(this.#releaseMs, left));
    this.#releaseMs = Math.min(2 * this.#releaseMs, LONGEST_RELEASE_MS);
    this.#again = true;
    if (left > 0 || !states.includes(DRAINING)) return;
    this.#parts.warn('Some actors were still busy when their keys had to move, and were given up');
    for (const partition of states.keys()) Atomics.compareExchange(states, partition, DRAINING, CLOSED);
    await this.#parts.threads.release(0);
  }

  /** Other members have removed this one, and may have served its actors since. */
  async #dropAll(): Promise<void> {
    const { states } = this.share;
    if (states.every((state) => state === CLOSED)) return;
    for (const partition of states.keys()) Atomics.store(states, partition, CLOSED);
    this.#parts.warn('This process lost its keys when its lease ran out, and joins again');
    await this.#parts.threads.release(0);
  }
}
