import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { noteDiscarded } from '../base/garbage.js';
import { ignore } from '../base/promises.js';
import type { Lane } from '../link/link.js';
import { Ring, type Terms } from '../link/ring.js';
import { KINDS } from '../messaging/kinds.js';
import type { DeadLetterReason, Loss, Notice, PeerState } from '../messaging/protocol.js';
import { DEFAULT_TERMS, FAILURE_BYTES } from '../messaging/settings.js';
import type { TopicChange } from '../messaging/subscriptions.js';
import type { Deadline } from '../time/deadlines.js';
import type { Party } from './owner-record.js';
import type { Post } from './endpoint-record.js';
import { reportUndelivered } from './undelivered.js';

/** A frame's header and padding, beyond its sender's size limit. */
const FRAME_SLACK = 4096;

/** One end of a link, as the name server knows it. It holds the rings, so they outlive the threads. */
export class End {
  /** The link's id in the thread at this end. Never 0, which marks a free block on a desk. */
  id = 0;
  /** Absent before a puller has bound, and once this end has gone. */
  post: Post | undefined;
  /** Whose it is, or was last. */
  party: Party | undefined;
  name = 'the puller';
  presence: PeerState['presence'] = 'away';
  other!: End;
  /** What this end reads. */
  inbound: Lane | undefined;
  ring: Ring | undefined;
  /** Set when this end stops reading for good. */
  loss: Loss | undefined;
  /** Set by a gateway if what waits here when it stops reading is accounted for in another way. */
  spared = false;
  /** For a vacant end whose pusher has closed: when its messages are given up. */
  expiry: Deadline | undefined;
  #terms: Partial<Terms> = {};
  #largestFrame = 0;
  /** Reports at once the dead letters that are still in the ring. */
  #finishReporting = ignore;

  /** Links two posts, and tells their threads. Without `far`, a pusher's messages wait for a puller. */
  static link(near: Post, far: Post | undefined): End {
    const [end, other] = End.#pair();
    end.attach(near);
    if (far) other.attach(far);
    if (KINDS[near.spec.kind].reads) end.#allocate(far!);
    if (KINDS[near.spec.kind].writes) other.#allocate(near);
    end.introduce();
    return end;
  }

  static #pair(): [End, End] {
    const [one, other] = [new End(), new End()];
    one.other = other;
    other.other = one;
    return [one, other];
  }

  attach(post: Post): void {
    this.#finishReporting();
    this.id = post.party.freeLinkId();
    this.post = post;
    this.party = post.party;
    this.name = post.party.name;
    this.presence = post.state === 'suspended' ? 'away' : 'here';
    this.#terms = post.spec.terms;
    if (this.inbound) {
      const terms = this.#agreedTerms();
      this.inbound = { ...this.inbound, terms };
      if (!this.ring!.suits(terms, this.#largestFrame)) this.ring!.addBuffer(terms, this.#largestFrame);
    }
    post.ends.add(this);
    post.party.ends.set(this.id, this);
  }

  detach(): void {
    const { post } = this;
    if (!post) return;
    post.ends.delete(this);
    post.party.ends.delete(this.id);
    post.party.office.dropped += this.other.ring?.counts().dropped ?? 0;
    post.party.office.trimmer.delete(this.other);
    noteDiscarded(this.ring?.byteLength ?? 0);
    this.post = undefined;
  }

  /** Hands both threads a new channel. The other hears first, so it has the port before anything is posted to it. */
  introduce(): void {
    const channel = this.#listening && this.other.#listening ? new MessageChannel() : undefined;
    this.other.#hand(channel?.port1);
    this.#hand(channel?.port2);
  }

  /** Tells the other thread how things stand at this end. */
  announce(loss?: Loss): void {
    this.other.#tell({ type: 'peer', link: this.other.id, peer: { ...this.#state(), loss } });
  }

  announceTopics(change: TopicChange): void {
    this.other.#tell({ type: 'topics', link: this.other.id, change });
  }

  /** Gives the ring that this end reads a new, small buffer. The reader hears first, so it has it before the writer moves. */
  renewBuffer(): void {
    if (!this.other.post || this.ring!.sealed) return;
    this.ring!.addBuffer(this.inbound!.terms, this.#largestFrame);
    for (const end of [this, this.other]) {
      end.#tell({ type: 'buffers', link: end.id, inbound: end.inbound, outbound: end.other.inbound });
    }
  }

  /** Lets `heir` read what waits in this end's sealed ring. */
  bequeath(heir: Post): void {
    const [end, writer] = End.#pair();
    Object.assign(writer, { name: this.other.name, presence: 'gone' });
    Object.assign(end, { inbound: this.inbound, ring: this.ring });
    end.#largestFrame = this.#largestFrame;
    end.attach(heir);
    end.introduce();
  }

  /** Makes what waits here now dead letters of `party`. Nobody else may be reading. */
  giveUp(party: Party, reason: DeadLetterReason): void {
    this.#finishReporting();
    if (this.ring!.waiting === 0) return;
    const report = (message: unknown): void => party.bury(message, reason);
    this.#finishReporting = reportUndelivered(this.ring!, party.office.revive, report, () => {
      // A pusher that keeps its link now has room.
      if (!this.post && this.presence === 'away') this.announce();
    });
  }

  get #listening(): boolean {
    return !!this.post && this.post.state !== 'suspended';
  }

  #agreedTerms(): Terms {
    return { ...DEFAULT_TERMS, ...this.other.#terms, ...this.#terms };
  }

  #allocate(writer: Post): void {
    const terms = this.#agreedTerms();
    this.#largestFrame = Math.max(writer.party.limits.messageBytes, FAILURE_BYTES) + FRAME_SLACK;
    const memory = Ring.allocate(terms, this.#largestFrame);
    this.inbound = { memory, terms };
    this.ring = new Ring(memory);
    writer.party.office.trimmer.add(this);
  }

  #state(): PeerState {
    const far = !!(this.post?.far || this.other.post?.far);
    const restarting = this.post?.state === 'suspended' ? this.post.party : undefined;
    const awaitsOurEnd = !!restarting?.awaitsOrphans && !!this.other.party?.descendsFrom(restarting);
    return { name: this.name, presence: this.presence, awaitsOurEnd, far };
  }

  #tell(notice: Notice): void {
    if (this.#listening) this.post!.party.tell(notice);
  }

  #hand(port: MessagePort | undefined): void {
    if (!this.#listening) return;
    const { party, spec } = this.post!;
    const { id: link, inbound, other } = this;
    const contact = port && { port, vitals: other.post!.party.vitals.memory };
    party.tell({
      type: 'link',
      endpoint: spec.id,
      link,
      inbound,
      outbound: other.inbound,
      contact,
      peer: other.#state(),
      topics: other.post?.topics ?? [],
    });
  }
}
