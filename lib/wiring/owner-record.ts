import { AgentError, quote } from '../base/errors.js';
import { noteDiscarded } from '../base/garbage.js';
import { ignore } from '../base/promises.js';
import { afterDeferredSteps } from '../base/time-slices.js';
import { unpack } from '../codec/packed.js';
import { loadSerializer } from '../codec/serializers.js';
import { Desk } from '../link/in-flight-store.js';
import { LETTER } from '../link/frame.js';
import { Vitals } from '../link/thread-status.js';
import type { Location } from '../messaging/address.js';
import type { DeadLetterReason, Ending, EndpointSpec, Exchange, Notice, Undelivered } from '../messaging/protocol.js';
import type { Limits, StationSettings } from '../messaging/settings.js';
import type { Call } from '../proxy/call-kinds.js';
import type { Office } from '../supervision/server-context.js';
import type { End } from './link-side.js';
import type { Place } from './address-table.js';
import { Post } from './endpoint-record.js';
import { SuspendedEndpoints } from './suspended-endpoints.js';

const LAST_LINK_ID = 2 ** 31 - 1;

/** The endpoints of one agent, through all its threads, or of the host. */
export class Party {
  readonly name: string;
  readonly office: Office;
  readonly limits: Limits;
  /** By the id of their link. */
  readonly ends = new Map<number, End>();
  /** The present thread's. */
  vitals = new Vitals();
  /** That of the agent which started this one. */
  parent: Party | undefined;
  onStopped = ignore;
  /** Whether it has crashed, and its restart waits for the children of the dead thread to end. */
  awaitsOrphans = false;
  #desk = Desk.allocate();
  /** Just short of its end, so that a wrap is everyday work. */
  #lastLinkId = LAST_LINK_ID - 3;
  deadLetters = 0;
  /** Whether `stop()` has closed its endpoints. */
  stopped = false;
  readonly #linger: number;
  readonly #post: (notice: Notice) => void;
  readonly #open = new Map<number, Post>();
  readonly #suspended = new SuspendedEndpoints();
  #lastBuried: string | undefined;
  /** Those that the restart in progress has opened again. */
  readonly #reclaimed = new Set<Post>();

  constructor(name: string, office: Office, settings: StationSettings, post: (notice: Notice) => void) {
    this.name = name;
    this.office = office;
    this.limits = settings.limits;
    this.#linger = settings.linger;
    this.#post = post;
  }

  /** Each call has its effect before it returns, so calls take effect in the order in which they were made. */
  readonly exchange: Exchange = {
    open: async (spec): Promise<Location> => {
      const reclaimed = this.#reclaim(spec);
      const post = reclaimed ?? this.#enter(spec);
      this.#open.set(spec.id, post);
      try {
        await post.bridged;
        if (!reclaimed || spec.topics.length > 0) await post.spreadTopics?.();
        // Dead letters are read in this thread.
        if (spec.serializer === 'superjson') await loadSerializer(spec.serializer);
        return post.location;
      } catch (error) {
        if (this.#open.get(spec.id) === post) this.#open.delete(spec.id);
        post.close('closed', 0);
        post.release();
        throw error;
      }
    },
    changeTopics: async (id, change) => this.#open.get(id)?.changeTopics(change),
    close: async (id, ending, linger) => {
      if (ending === 'stopped' && !this.stopped) {
        this.stopped = true;
        this.onStopped();
      }
      if (linger === 0 && this.#setAside(id)) return;
      this.#open.get(id)?.close(ending, linger);
      await afterDeferredSteps();
    },
    release: async (id) => {
      this.#open.get(id)?.release();
      this.#open.delete(id);
    },
    unlink: async (link) => this.ends.get(link)?.detach(),
  };

  get posts(): Post[] {
    return [...this.#open.values(), ...this.#suspended.all];
  }

  /** The memory of its thread's desk. */
  get desk(): SharedArrayBuffer {
    return this.#desk;
  }

  set desk(memory: SharedArrayBuffer) {
    noteDiscarded(this.#desk.byteLength);
    this.#desk = memory;
  }

  descendsFrom(other: Party): boolean {
    return this.parent === other || !!this.parent?.descendsFrom(other);
  }

  /** Never 0, which marks a free block on a desk. */
  freeLinkId(): number {
    do this.#lastLinkId = (this.#lastLinkId % LAST_LINK_ID) + 1;
    while (this.ends.has(this.#lastLinkId));
    return this.#lastLinkId;
  }

  tell(notice: Notice): void {
    this.#post(notice);
    this.vitals.countNotice();
  }

  bury(message: unknown, reason: DeadLetterReason): void {
    this.deadLetters++;
    this.office.reporter.deadLetter({ agent: this.name, message, reason });
  }

  /** Reports a dead letter that its thread has found. */
  buryFound(letter: Undelivered): void {
    const message = unpack(letter.message, this.office.revive);
    if ('mark' in letter) {
      this.#lastBuried = letter.mark;
      return this.bury(message, letter.reason);
    }
    if (!('link' in letter)) return this.bury(message, letter.reason);
    const receiver = this.ends.get(letter.link)?.other;
    const reason = receiver?.loss?.ending ?? letter.reason;
    if (receiver?.party) receiver.party.bury(message, reason);
    else this.office.reporter.deadLetter({ agent: letter.agent, message, reason });
  }

  /** What its thread is in the middle of, read from shared memory. */
  handling(): string | undefined {
    const desk = new Desk(this.desk);
    const labels = [this.vitals.activity].filter(Boolean);
    for (const { at, link } of desk.unfinished()) {
      if (labels.length === 3) return `${labels.join(', ')} and more`;
      const spec = this.ends.get(link)?.post?.spec;
      const contents = desk.salvage(at, this.office.revive);
      if (spec?.kind === 'SERVE') labels.push(`call ${(contents?.message as Call | undefined)?.method ?? ''}()`);
      else {
        const alias = spec?.alias === undefined ? '' : ` ${quote(spec.alias)}`;
        labels.push(`${spec?.kind ?? 'a'} handler${alias}${contents ? ` with ${quote(contents.message)}` : ''}`);
      }
    }
    return labels.join(', ') || undefined;
  }

  /** Its thread has crashed, and there will be another. */
  suspend(): void {
    this.#clearDesk('crashed');
    this.awaitsOrphans = true;
    const posts = this.posts;
    this.#open.clear();
    this.#suspended.drain();
    // Its own calls had callers only in that thread.
    for (const post of posts) if (post.state !== 'closing' && post.spec.kind !== 'CALL') this.#setAsideForRestart(post);
    this.#end(
      posts.filter(({ state }) => state !== 'suspended'),
      'crashed',
    );
  }

  /** The new thread has opened all that it is going to. */
  resume(): void {
    this.#reclaimed.clear();
    this.#end(this.#suspended.drain(), 'crashed');
    for (const post of this.#open.values()) post.resume();
  }

  /** Its last thread has ended. */
  leave(ending: Ending): void {
    this.#clearDesk(ending);
    const posts = this.posts;
    this.#open.clear();
    this.#suspended.drain();
    this.#end(posts, ending);
  }

  #end(posts: Post[], ending: Ending): void {
    for (const post of posts) post.close(ending, this.#linger);
    for (const post of posts) post.release();
  }

  #clearDesk(ending: Ending): void {
    const desk = new Desk(this.desk);
    for (const { at } of desk.unfinished()) {
      if (!(desk.flags(at) & LETTER) || desk.markOf(at) === this.#lastBuried) continue;
      this.bury(desk.salvage(at, this.office.revive)?.message, ending);
    }
    this.desk = Desk.allocate();
  }

  #enter(spec: EndpointSpec): Post {
    const { gateways, places, cluster } = this.office;
    const gateway = gateways.find((each) => each.serves(spec));
    const post = new Post(this, spec, gateway ? places.fresh((spec.peer ?? spec).kind) : this.#placeOf(spec));
    post.far = !!gateway && gateway === cluster;
    if (cluster && spec.kind !== 'CALL') post.spreadTopics = () => cluster.spread(post);
    post.enter();
    if (gateway) post.bridge(gateway);
    return post;
  }

  #placeOf({ peer, kind, addr }: EndpointSpec): Place {
    const { places } = this.office;
    if (!peer) {
      const place = addr === undefined ? places.fresh(kind) : places.at(kind, addr);
      if (!place.binder || place.binder.state === 'closing') return place;
      const problem = `${quote(place.binder.party.name)} has bound a ${kind} at ${quote(addr)}`;
      throw new AgentError('NAME_TAKEN', `${quote(this.name)} cannot bind: ${problem}; choose another addr`);
    }
    const office = this.office.homeOf(peer);
    if (office) return office.places.at(peer.kind, peer.addr);
    // The call then fails as any does that finds nobody there.
    if (kind === 'CALL') return places.fresh(peer.kind);
    throw new AgentError(
      'NOT_FOUND',
      `${quote(this.name)} cannot connect: the name server of that ${peer.kind} address has shut down, or is in ` +
        'another process. Get a new address, or join both to one cluster with the nats option',
    );
  }

  /** Reopens what an earlier thread had opened in the same way. */
  #reclaim(spec: EndpointSpec): Post | undefined {
    const post = this.#suspended.take(spec);
    post?.reopen(spec);
    if (post) this.#reclaimed.add(post);
    return post;
  }

  /** A restart closes a hook's endpoint to open the one that had replaced it, which must still get what waits. */
  #setAside(id: number): boolean {
    const post = this.#open.get(id);
    if (!post || !this.#reclaimed.delete(post)) return false;
    this.#open.delete(id);
    this.#setAsideForRestart(post);
    return true;
  }

  #setAsideForRestart(post: Post): void {
    this.#suspended.add(post);
    post.suspend();
  }
}
