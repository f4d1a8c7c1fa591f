import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Revive } from '../../codec/serializer.js';
import { Desk } from '../../link/desk.js';
import { LETTER } from '../../link/frame.js';
import type { Lane } from '../../link/link.js';
import { precedes, Ring, type Terms } from '../../link/ring.js';
import { RingReader } from '../../link/ring-reader.js';
import { KINDS } from '../../patterns/kinds.js';
import type { Loss, PeerState } from '../../patterns/protocol.js';
import { DEFAULT_TERMS, FAILURE_BYTES } from '../../patterns/settings.js';
import type { Deadline } from '../../schedule/deadlines.js';
import type { Party } from './party.js';
import type { Post } from './post.js';

/** A frame's header and padding, beyond its sender's size limit. */
const FRAME_SLACK = 4096;

let lastId = 0;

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
    this.id = lastId = (lastId % 0x7fffffff) + 1;
    this.post = post;
    this.party = post.party;
    this.name = post.party.name;
    this.presence = post.state === 'suspended' ? 'away' : 'here';
    this.#terms = post.spec.terms;
    if (this.inbound) this.inbound = { ...this.inbound, terms: this.#agreedTerms() };
    post.ends.add(this);
    post.party.ends.set(this.id, this);
  }

  detach(): void {
    const { post } = this;
    if (!post) return;
    post.ends.delete(this);
    post.party.ends.delete(this.id);
    post.party.office.dropped += this.other.ring?.counts().dropped ?? 0;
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
    const { other } = this;
    if (other.#listening) other.post!.party.tell({ type: 'peer', link: other.id, peer: { ...this.#state(), loss } });
  }

  /** Lets `heir` read what waits in this end's sealed ring. */
  bequeath(heir: Post): void {
    const [end, writer] = End.#pair();
    Object.assign(writer, { name: this.other.name, presence: 'gone' });
    Object.assign(end, { inbound: this.inbound, ring: this.ring });
    end.attach(heir);
    end.introduce();
  }

  /** Takes out what waits now, and returns the messages that were promised delivery. Nobody else may be reading. */
  takeLetters(revive: Revive): unknown[] {
    const ring = this.ring!;
    const letters: unknown[] = [];
    if (ring.waiting === 0) return letters;
    const [reader, desk, { written }] = [new RingReader(ring), new Desk(), ring];
    while (reader.peek() >= 0 && precedes(reader.sequence, written)) {
      const at = reader.take(desk, 1);
      if (at < 0) continue;
      if (desk.flags(at) & LETTER) letters.push(desk.salvage(at, revive)?.message);
      desk.release(at);
    }
    return letters;
  }

  get #listening(): boolean {
    return !!this.post && this.post.state !== 'suspended';
  }

  #agreedTerms(): Terms {
    return { ...DEFAULT_TERMS, ...this.other.#terms, ...this.#terms };
  }

  #allocate(writer: Post): void {
    const terms = this.#agreedTerms();
    const memory = Ring.allocate(terms, Math.max(writer.party.limits.messageBytes, FAILURE_BYTES) + FRAME_SLACK);
    this.inbound = { memory, terms };
    this.ring = new Ring(memory);
  }

  #state(): PeerState {
    const far = !!(this.post?.far || this.other.post?.far);
    return { name: this.name, presence: this.presence, topics: this.post?.topics ?? [], far };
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
    });
  }
}
