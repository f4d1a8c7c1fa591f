// An endpoint as the name server knows it. It links the endpoint to its peers and sees that no message is lost: when
// the endpoint stops reading, what waits for it goes to its next thread, to another puller, or out as dead letters.
import { deferred } from '../base/promises.js';
import type { InternalAddress } from '../messaging/address.js';
import { KINDS } from '../messaging/kinds.js';
import type { Ending, EndpointSpec } from '../messaging/protocol.js';
import type { TopicChange } from '../messaging/subscriptions.js';
import type { AddressEntry } from './address-table.js';
import { LinkSide } from './link-side.js';
import type { OwnerRecord } from './owner-record.js';

export class EndpointRecord {
  /** `suspended`: its thread crashed, and the next may open it again. `closing`: it reads no more. */
  state: 'open' | 'suspended' | 'closing' = 'open';
  readonly sides = new Set<LinkSide>();
  /** For an endpoint whose peers are beyond this process: resolves when the gateway has opened their side. */
  gatewayOpened: Promise<unknown> | undefined;
  /** Set by its gateway: resolves when its peers in other processes know its present topics. */
  propagateTopics: (() => Promise<void>) | undefined;
  /** The address by which other processes know the endpoint, if a gateway serves it. */
  externalAddress: InternalAddress | undefined;
  /** Whether its links lead to another process of the cluster, or from one. */
  remote = false;
  readonly #closing = deferred<{ ending: Ending; linger: number }>();
  /** Resolves when the endpoint reads no more. */
  readonly closing = this.#closing.promise;
  readonly #released = deferred();
  /** Resolves when the endpoint has ended for good. */
  readonly released = this.#released.promise;
  readonly #topics: Set<string>;
  /**
   * Topics from before a crash that the new thread has not subscribed to yet. They stay until the restart is complete.
   */
  #heldTopics = new Set<string>();
  #closed: { ending: Ending; lingerUntil: number } | undefined;

  constructor(
    readonly owner: OwnerRecord,
    public spec: EndpointSpec,
    readonly entry: AddressEntry,
  ) {
    this.#topics = new Set(spec.topics);
  }

  get bound(): boolean {
    return !this.spec.peer;
  }

  get address(): InternalAddress {
    return this.externalAddress ?? { ...this.entry.address, serializer: this.spec.serializer };
  }

  get topics(): string[] {
    return [...this.#topics];
  }

  /** A closed pusher still has use for a new peer while it lingers. */
  get takesPeers(): boolean {
    return this.state !== 'closing' || this.spec.kind === 'PUSH';
  }

  /** Links the endpoint to the others at its address. */
  linkToPeers(): void {
    const { entry } = this;
    if (!this.bound) {
      entry.clients.add(this);
      if (entry.binder?.takesPeers) LinkSide.link(this, entry.binder);
      else if (this.spec.kind === 'PUSH') entry.awaitingPuller.add(LinkSide.link(this, undefined).other);
      return;
    }
    entry.binder = this;
    for (const side of entry.awaitingPuller) {
      side.expiry?.cancel();
      this.owner.nameServer.lingering.delete(side);
      side.attach(this);
      side.announceLink();
    }
    entry.awaitingPuller.clear();
    // A PULL has just taken over its pushers' links, which exist even while nobody is bound.
    if (this.spec.kind !== 'PULL')
      for (const client of entry.clients) if (client.takesPeers) LinkSide.link(this, client);
  }

  setTopics(topics: string[]): Promise<void> {
    const kept = new Set(topics);
    const added = topics.filter((topic) => !this.#topics.has(topic));
    return this.changeTopics({ added, removed: this.topics.filter((topic) => !kept.has(topic)) });
  }

  async changeTopics(change: TopicChange): Promise<void> {
    for (const topic of change.removed) this.#topics.delete(topic);
    this.#addTopics(change.added);
    for (const side of this.sides) side.announceTopics(change);
    await this.propagateTopics?.();
  }

  suspend(): void {
    if (this.state === 'suspended') return;
    this.state = 'suspended';
    this.#heldTopics = new Set(this.#topics);
    for (const side of this.sides) {
      side.presence = 'away';
      side.ring?.forgetBusy();
      side.announceState(side.ring && { ending: 'crashed', taken: side.ring.taken });
    }
  }

  /** A restarted agent has opened the endpoint again: it gets the same rings, and its peers a new port. */
  reopen(spec: EndpointSpec): void {
    this.state = 'open';
    this.spec = spec;
    this.#addTopics(spec.topics);
    for (const side of this.sides) {
      side.presence = 'here';
      side.announceLink();
    }
  }

  /** The restart is complete: drops the topics that the new thread has not subscribed to. */
  resume(): void {
    const removed = [...this.#heldTopics];
    this.#heldTopics.clear();
    if (removed.length > 0) void this.changeTopics({ added: [], removed });
  }

  close(ending: Ending, linger: number): void {
    if (this.#closed) return;
    this.#closed = { ending, lingerUntil: this.owner.nameServer.deadlines.clock.monotonic() + linger };
    this.state = 'closing';
    this.#closing.resolve({ ending, linger });
    if (KINDS[this.spec.kind].reads) for (const side of this.sides) this.#stopReading(side, ending);
  }

  /** The endpoint writes no more, and leaves its address. Call after `close`. */
  release(): void {
    const { entry } = this;
    for (const side of this.sides) {
      side.other.ring?.seal();
      side.presence = 'gone';
      side.detach();
      side.announceState(side.loss);
      if (entry.awaitingPuller.has(side.other)) this.#linger(side.other);
    }
    if (entry.binder === this) entry.binder = undefined;
    entry.clients.delete(this);
    entry.removeIfUnused();
    this.#released.resolve();
  }

  #addTopics(topics: string[]): void {
    for (const topic of topics) {
      this.#topics.add(topic);
      this.#heldTopics.delete(topic);
    }
  }

  #stopReading(side: LinkSide, ending: Ending): void {
    const ring = side.ring!;
    const pulls = this.spec.kind === 'PULL';
    // The pusher keeps its link, and so its order, for whoever binds here next.
    const keepsLink = pulls && this.bound && side.other.presence !== 'gone';
    if (!keepsLink) ring.seal();
    const loss = { ending, taken: ring.taken };
    ring.forgetBusy();
    const successor = pulls && !this.bound && ring.waiting > 0 ? this.#successor() : undefined;
    if (successor) side.handOverTo(successor);
    else if (!side.skipDeadLetters) side.deadLetterWaiting(this.owner, ending);
    if (keepsLink) {
      side.detach();
      this.entry.awaitingPuller.add(side);
    } else side.loss = loss;
    side.presence = keepsLink ? 'away' : 'closing';
    side.announceState(side.loss);
  }

  /** The other puller with the least to do, and one that is restarting only if there is no other. */
  #successor(): EndpointRecord | undefined {
    const load = (endpoint: EndpointRecord): number =>
      [...endpoint.sides].reduce((sum, { ring }) => sum + ring!.waiting, endpoint.state === 'open' ? 0 : 2 ** 32);
    const pullers = [...this.entry.clients].filter(({ takesPeers }) => takesPeers);
    return pullers.sort((one, other) => load(one) - load(other))[0];
  }

  /** Keeps a closed pusher's messages until a puller binds or `linger` has passed. */
  #linger(side: LinkSide): void {
    const { deadlines, lingering } = this.owner.nameServer;
    const expire = (): void => {
      side.expiry?.cancel();
      lingering.delete(side);
      // A puller of another name server may have taken it over.
      if (!this.entry.awaitingPuller.delete(side)) return;
      side.deadLetterWaiting(this.owner, 'expired');
      this.entry.removeIfUnused();
    };
    const until = this.#closed!.lingerUntil;
    if (side.ring!.waiting === 0 || until <= deadlines.clock.monotonic()) return expire();
    side.expiry = deadlines.at(until, expire);
    lingering.set(side, expire);
  }
}
