import { AgentError, quote } from '../../base/errors.js';
import { unpack } from '../../codec/packed.js';
import { loadSerializer } from '../../codec/serializers.js';
import { Desk } from '../../link/desk.js';
import { LETTER } from '../../link/frame.js';
import { Vitals } from '../../link/vitals.js';
import { keyOf, type Location } from '../../patterns/address.js';
import type { DeadLetterReason, Ending, EndpointSpec, Exchange, Notice, Undelivered } from '../../patterns/protocol.js';
import type { Limits, StationSettings } from '../../patterns/settings.js';
import type { Call } from '../../proxy/lanes.js';
import type { Office } from '../office.js';
import type { End } from './end.js';
import type { Place } from './place.js';
import { Post } from './post.js';

/** The endpoints of one agent, through all its threads, or of the host. */
export class Party {
  readonly name: string;
  readonly office: Office;
  readonly limits: Limits;
  /** By the id of their link. */
  readonly ends = new Map<number, End>();
  /** The present thread's. */
  vitals = new Vitals();
  desk = Desk.allocate();
  deadLetters = 0;
  /** Whether `stop()` has closed its endpoints. */
  stopped = false;
  readonly #linger: number;
  readonly #post: (notice: Notice) => void;
  readonly #open = new Map<number, Post>();
  #suspended: Post[] = [];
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
    setTopics: async (id, topics) => this.#open.get(id)?.setTopics(topics),
    close: async (id, ending, linger) => {
      this.stopped ||= ending === 'stopped';
      if (linger === 0 && this.#setAside(id)) return;
      this.#open.get(id)?.close(ending, linger);
    },
    release: async (id) => {
      this.#open.get(id)?.release();
      this.#open.delete(id);
    },
    unlink: async (link) => this.ends.get(link)?.detach(),
  };

  get posts(): Post[] {
    return [...this.#open.values(), ...this.#suspended];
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
    const receiver = this.ends.get(letter.link)?.other;
    (receiver?.party ?? this).bury(message, receiver?.loss?.ending ?? 'closed');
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
    const posts = this.posts;
    this.#open.clear();
    // Its own calls had callers only in that thread.
    this.#suspended = posts.filter(({ state, spec }) => state !== 'closing' && spec.kind !== 'CALL');
    for (const post of this.#suspended) post.suspend();
    this.#end(
      posts.filter(({ state }) => state !== 'suspended'),
      'crashed',
    );
  }

  /** The new thread has opened all that it is going to. */
  resume(): void {
    this.#reclaimed.clear();
    this.#end(this.#suspended.splice(0), 'crashed');
    for (const post of this.#open.values()) post.resume();
  }

  /** Its last thread has ended. */
  leave(ending: Ending): void {
    this.#clearDesk(ending);
    const posts = this.posts;
    this.#open.clear();
    this.#suspended = [];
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

  /** Reopens what an earlier thread had opened in the same way. A generated address is kept by its alias. */
  #reclaim(spec: EndpointSpec): Post | undefined {
    const { kind, transport, peer, addr, alias } = spec;
    const alike = this.#suspended.filter(({ spec: old, location }) => {
      if (old.kind !== kind || old.transport !== transport || !old.peer !== !peer) return false;
      return peer
        ? keyOf(old.peer!) === keyOf(peer)
        : addr === undefined || addr === old.addr || addr === location.addr;
    });
    const post = alike.find((each) => each.spec.alias === alias) ?? (peer || addr ? alike[0] : undefined);
    this.#suspended = this.#suspended.filter((other) => other !== post);
    post?.reopen(spec);
    if (post) this.#reclaimed.add(post);
    return post;
  }

  /** A restart closes a hook's endpoint to open the one that had replaced it, which must still get what waits. */
  #setAside(id: number): boolean {
    const post = this.#open.get(id);
    if (!post || !this.#reclaimed.delete(post)) return false;
    this.#open.delete(id);
    this.#suspended.push(post);
    post.suspend();
    return true;
  }
}
