import { Queue } from '../base/queue.js';
import type { Office } from '../supervision/server-context.js';
import type { End } from '../wiring/link-side.js';
import type { Place } from '../wiring/address-table.js';
import type { Post } from '../wiring/endpoint-record.js';
import { KINDS } from '../messaging/kinds.js';
import type { Ending, Notice } from '../messaging/protocol.js';
import type { LinkNotice, Pipe } from './pipe.js';
import type { Profile, Status } from './wire.js';

export interface Keeper {
  /** Makes the pipe for a new link. */
  linked(end: End, notice: LinkNotice): Pipe;
  /** Something may have changed about the endpoints that it is linked to. */
  changed(): void;
}

export function profileOf(post: Post | undefined, name: string): Profile {
  return { name, terms: post?.spec.terms ?? {}, topics: post?.topics ?? [] };
}

/**
 * An endpoint of another process, as a post in this one. It goes through the states of the one that it stands for, so
 * rotation, topics, restarts, heirs and dead letters are the name server's usual work.
 */
export class StandIn {
  readonly post: Post;
  readonly pipes = new Set<Pipe>();
  readonly #keeper: Keeper;
  readonly #notices = new Queue<Notice>();

  constructor(office: Office, place: Place, role: 'binder' | 'client', profile: Profile, keeper: Keeper) {
    const { name, terms, topics } = profile;
    const { location } = place;
    const side = role === 'binder' ? { kind: location.kind } : { kind: KINDS[location.kind].twin, peer: location };
    const spec = {
      ...side,
      id: 1,
      alias: undefined,
      transport: 'inproc',
      serializer: 'superjson',
      terms,
      topics,
    } as const;
    this.#keeper = keeper;
    this.post = office.standIn(name, spec, place, (notice) => {
      // Later, since it is posted while links are being changed.
      this.#notices.push(notice);
      queueMicrotask(() => this.catchUp() && keeper.changed());
    });
  }

  enter(): void {
    this.post.enter();
    this.catchUp();
  }

  /** Returns whether there was any notice. */
  catchUp(): boolean {
    const notices = this.#notices.drain();
    for (const notice of notices) {
      if (notice.type === 'link') this.#link(notice);
      else if (notice.type === 'buffers') for (const pipe of this.pipes) pipe.followBuffers();
    }
    return notices.length > 0;
  }

  follow({ presence, ending, topics }: Status): void {
    const { post } = this;
    if (presence === 'gone') return this.leave(ending);
    if (presence === 'closing') return this.#close(ending);
    if (post.state === 'closing') return;
    if (presence === 'away') return post.suspend();
    if (post.state === 'suspended') post.reopen({ ...post.spec, topics });
    post.resume();
    void post.setTopics(topics);
  }

  leave(ending: Ending): void {
    this.#close(ending);
    for (const pipe of this.pipes) this.drop(pipe);
    this.post.release();
  }

  /** Its process cannot be reached. */
  lose(): void {
    this.catchUp();
    for (const pipe of this.pipes) pipe.abandon();
    this.leave('unreachable');
  }

  drop(pipe: Pipe): void {
    this.pipes.delete(pipe);
    pipe.close();
  }

  #close(ending: Ending): void {
    this.catchUp();
    for (const pipe of this.pipes) pipe.settle(ending);
    this.post.close(ending, 0);
  }

  #link(notice: LinkNotice): void {
    const end = this.post.party.ends.get(notice.link);
    let pipe = [...this.pipes].find((each) => each.end === end && each.local === end.other.post);
    // A pusher has a link even while no puller is there.
    const vacant = end && this.post.place.vacant.has(end.other);
    if (!pipe && end && !vacant && this.post.takesPeers) this.pipes.add((pipe = this.#keeper.linked(end, notice)));
    if (pipe) pipe.link.setContact(notice.contact);
    else notice.contact?.port.close();
  }
}
