import { deferred } from '../base/promises.js';
import type { Location } from '../messaging/address.js';
import { KINDS } from '../messaging/kinds.js';
import type { Ending, EndpointSpec } from '../messaging/protocol.js';
import type { TopicChange } from '../messaging/subscriptions.js';
import type { Gateway } from './gateway.js';
import { End } from './link-side.js';
import type { Party } from './owner-record.js';
import type { Place } from './address-table.js';

/**
 * An endpoint, as the name server knows it. This is where the ledger is kept: whenever an endpoint stops reading, what
 * waits for it goes on to its next thread, to another puller, or out as dead letters.
 */
export class Post {
  /** `suspended`: its thread crashed, and the next may open it again. `closing`: it reads no more. */
  state: 'open' | 'suspended' | 'closing' = 'open';
  readonly ends = new Set<End>();
  /** For an endpoint whose peers are beyond this process: resolves when the gateway has opened their side. */
  bridged: Promise<unknown> | undefined;
  /** Set by its gateway: resolves when the peers out there know its present topics. */
  spreadTopics: (() => Promise<void>) | undefined;
  readonly #closing = deferred<{ ending: Ending; linger: number }>();
  /** Whether its links lead to another process of the cluster, or from one. */
  far = false;
  readonly #released = deferred();
  #outerLocation: Location | undefined;
  readonly #topics: Set<string>;
  /** Those of its topics from before a crash that the restart has not subscribed to yet. They hold until it is complete. */
  #heldTopics = new Set<string>();
  #closed: { ending: Ending; lingerUntil: number } | undefined;

  constructor(
    readonly party: Party,
    public spec: EndpointSpec,
    readonly place: Place,
  ) {
    this.#topics = new Set(spec.topics);
  }

  get bound(): boolean {
    return !this.spec.peer;
  }

  get location(): Location {
    return this.#outerLocation ?? { ...this.place.location, serializer: this.spec.serializer };
  }

  /** Resolves when it reads no more. */
  get closing(): Promise<{ ending: Ending; linger: number }> {
    return this.#closing.promise;
  }

  /** Resolves when it has ended for good. */
  get released(): Promise<void> {
    return this.#released.promise;
  }

  bridge(gateway: Gateway): void {
    this.bridged = gateway.open(this).then((location) => (this.#outerLocation = location));
  }

  get topics(): string[] {
    return [...this.#topics];
  }

  /** A closed pusher still has use for a new peer while it lingers. */
  get takesPeers(): boolean {
    return this.state !== 'closing' || this.spec.kind === 'PUSH';
  }

  /** Links it to everyone at its place. */
  enter(): void {
    const { place } = this;
    if (!this.bound) {
      place.clients.add(this);
      if (place.binder?.takesPeers) End.link(this, place.binder);
      else if (this.spec.kind === 'PUSH') place.vacant.add(End.link(this, undefined).other);
      return;
    }
    place.binder = this;
    for (const end of place.vacant) {
      end.expiry?.cancel();
      this.party.office.lingering.delete(end);
      end.attach(this);
      end.introduce();
    }
    place.vacant.clear();
    // A connected pusher has its one link at all times.
    if (this.spec.kind !== 'PULL') for (const client of place.clients) if (client.takesPeers) End.link(this, client);
  }

  setTopics(topics: string[]): Promise<void> {
    const kept = new Set(topics);
    const added = topics.filter((topic) => !this.#topics.has(topic));
    return this.changeTopics({ added, removed: this.topics.filter((topic) => !kept.has(topic)) });
  }

  async changeTopics(change: TopicChange): Promise<void> {
    for (const topic of change.removed) this.#topics.delete(topic);
    for (const topic of change.added) {
      this.#topics.add(topic);
      this.#heldTopics.delete(topic);
    }
    for (const end of this.ends) end.announceTopics(change);
    await this.spreadTopics?.();
  }

  suspend(): void {
    if (this.state === 'suspended') return;
    this.state = 'suspended';
    this.#heldTopics = new Set(this.#topics);
    for (const end of this.ends) {
      end.presence = 'away';
      end.ring?.forgetBusy();
      end.announce(end.ring && { ending: 'crashed', taken: end.ring.taken });
    }
  }

  /** A new thread has opened it again. */
  reopen(spec: EndpointSpec): void {
    this.state = 'open';
    this.spec = spec;
    for (const topic of spec.topics) {
      this.#topics.add(topic);
      this.#heldTopics.delete(topic);
    }
    for (const end of this.ends) {
      end.presence = 'here';
      end.introduce();
    }
  }

  /** The restart is complete. */
  resume(): void {
    const removed = [...this.#heldTopics];
    this.#heldTopics.clear();
    if (removed.length > 0) void this.changeTopics({ added: [], removed });
  }

  close(ending: Ending, linger: number): void {
    if (this.#closed) return;
    this.#closed = { ending, lingerUntil: this.party.office.deadlines.clock.monotonic() + linger };
    this.state = 'closing';
    this.#closing.resolve({ ending, linger });
    if (KINDS[this.spec.kind].reads) for (const end of this.ends) this.#stopReading(end, ending);
  }

  /** Call after `close`. */
  release(): void {
    const { place } = this;
    for (const end of this.ends) {
      end.other.ring?.seal();
      end.presence = 'gone';
      end.detach();
      end.announce(end.loss);
      if (place.vacant.has(end.other)) this.#linger(end.other);
    }
    if (place.binder === this) place.binder = undefined;
    place.clients.delete(this);
    place.tidy();
    this.#released.resolve();
  }

  #stopReading(end: End, ending: Ending): void {
    const ring = end.ring!;
    const pulls = this.spec.kind === 'PULL';
    // The pusher keeps its link, and so its order, for whoever binds here next.
    const vacates = pulls && this.bound && end.other.presence !== 'gone';
    if (!vacates) ring.seal();
    const loss = { ending, taken: ring.taken };
    ring.forgetBusy();
    const heir = pulls && !this.bound && ring.waiting > 0 ? this.#heir() : undefined;
    if (heir) end.bequeath(heir);
    else if (!end.spared) end.giveUp(this.party, ending);
    if (vacates) {
      end.detach();
      this.place.vacant.add(end);
    } else end.loss = loss;
    end.presence = vacates ? 'away' : 'closing';
    end.announce(end.loss);
  }

  /** The other puller with the least to do, and one that is restarting only if there is no other. */
  #heir(): Post | undefined {
    const load = (post: Post): number =>
      [...post.ends].reduce((sum, { ring }) => sum + ring!.waiting, post.state === 'open' ? 0 : 2 ** 32);
    const pullers = [...this.place.clients].filter(({ takesPeers }) => takesPeers);
    return pullers.sort((one, other) => load(one) - load(other))[0];
  }

  #linger(vacant: End): void {
    const { deadlines, lingering } = this.party.office;
    const expire = (): void => {
      vacant.expiry?.cancel();
      lingering.delete(vacant);
      // A puller of another name server may have taken it over.
      if (!this.place.vacant.delete(vacant)) return;
      vacant.giveUp(this.party, 'expired');
      this.place.tidy();
    };
    const until = this.#closed!.lingerUntil;
    if (vacant.ring!.waiting === 0 || until <= deadlines.clock.monotonic()) return expire();
    vacant.expiry = deadlines.at(until, expire);
    lingering.set(vacant, expire);
  }
}
