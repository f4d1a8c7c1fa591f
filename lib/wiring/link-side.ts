// One end of a link, as the name server knows it. It allocates and holds the rings, so that they outlive the threads,
// and sends each thread the notices about its link.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { ignore } from '../base/promises.js';
import { noteDiscarded } from '../base/shared-memory-gc.js';
import type { RingHandle } from '../link/link.js';
import { type FlowControl, Ring } from '../link/ring.js';
import { KINDS } from '../messaging/kinds.js';
import type { DeadLetterReason, LinkRings, Loss, Notice, PeerState } from '../messaging/protocol.js';
import { DEFAULT_FLOW_CONTROL, FAILURE_BYTES } from '../messaging/settings.js';
import type { TopicChange } from '../messaging/subscriptions.js';
import type { Deadline } from '../time/deadlines.js';
import type { EndpointRecord } from './endpoint-record.js';
import type { OwnerRecord } from './owner-record.js';
import { reportUndelivered } from './undelivered.js';

/** A frame's header and padding, beyond its sender's size limit. */
const FRAME_SLACK = 4096;

export class LinkSide {
  /** The link's id in the thread at this end. Never 0, which marks a free block in an `InFlightStore`. */
  id = 0;
  /** Absent before a puller has bound, and once this end has gone. */
  endpoint: EndpointRecord | undefined;
  /** The owner of `endpoint`, which is remembered once that has gone. */
  owner: OwnerRecord | undefined;
  name = 'the puller';
  presence: PeerState['presence'] = 'away';
  other!: LinkSide;
  /** The ring that this end reads. */
  inbound: RingHandle | undefined;
  ring: Ring | undefined;
  /** Set when this end stops reading for good. */
  loss: Loss | undefined;
  /** Set by a gateway that itself accounts for what waits here when this end stops reading. */
  skipDeadLetters = false;
  /** For an end that awaits a puller after its pusher has closed: when its messages become dead letters. */
  expiry: Deadline | undefined;
  #flowControl: Partial<FlowControl> = {};
  #largestFrame = 0;
  /** Reports at once the dead letters that are still in the ring. */
  #finishReporting = ignore;

  /** Links two endpoints, and notifies their threads. Without `peer`, a pusher's messages wait for a puller. */
  static link(endpoint: EndpointRecord, peer: EndpointRecord | undefined): LinkSide {
    const [side, other] = LinkSide.#pair();
    side.attach(endpoint);
    if (peer) other.attach(peer);
    if (KINDS[endpoint.spec.kind].reads) side.#allocate(peer!);
    if (KINDS[endpoint.spec.kind].writes) other.#allocate(endpoint);
    side.announceLink();
    return side;
  }

  static #pair(): [LinkSide, LinkSide] {
    const [one, other] = [new LinkSide(), new LinkSide()];
    one.other = other;
    other.other = one;
    return [one, other];
  }

  attach(endpoint: EndpointRecord): void {
    this.#finishReporting();
    this.id = endpoint.owner.freeLinkId();
    this.endpoint = endpoint;
    this.owner = endpoint.owner;
    this.name = endpoint.owner.name;
    this.presence = endpoint.state === 'suspended' ? 'away' : 'here';
    this.#flowControl = endpoint.spec.flowControl;
    if (this.inbound) {
      const flowControl = this.#agreedFlowControl();
      this.inbound = { ...this.inbound, flowControl };
      if (!this.ring!.canHold(flowControl, this.#largestFrame)) this.ring!.addBuffer(flowControl, this.#largestFrame);
    }
    endpoint.sides.add(this);
    endpoint.owner.sides.set(this.id, this);
  }

  detach(): void {
    const { endpoint } = this;
    if (!endpoint) return;
    endpoint.sides.delete(this);
    endpoint.owner.sides.delete(this.id);
    endpoint.owner.nameServer.dropped += this.other.ring?.counts().dropped ?? 0;
    endpoint.owner.nameServer.trimmer.delete(this.other);
    noteDiscarded(this.ring?.byteLength ?? 0);
    this.endpoint = undefined;
  }

  /** Gives both threads a new port. The other end gets its port first, before anything can be posted to it. */
  announceLink(): void {
    const channel = this.#listening && this.other.#listening ? new MessageChannel() : undefined;
    this.other.#notifyOfLink(channel?.port1);
    this.#notifyOfLink(channel?.port2);
  }

  /** Notifies the other thread of this end's state. */
  announceState(loss?: Loss): void {
    this.other.#notify({ type: 'peer', link: this.other.id, peer: { ...this.#state(), loss } });
  }

  announceTopics(change: TopicChange): void {
    this.other.#notify({ type: 'topics', link: this.other.id, change });
  }

  /** Gives this end's ring a new, small buffer. The reader is notified first, to have it before the writer moves. */
  renewBuffer(): void {
    if (!this.other.endpoint || this.ring!.sealed) return;
    this.ring!.addBuffer(this.inbound!.flowControl, this.#largestFrame);
    for (const side of [this, this.other]) side.#notify({ type: 'buffers', ...side.#rings() });
  }

  /** Lets `successor` read what waits in this end's sealed ring. */
  handOverTo(successor: EndpointRecord): void {
    const [side, writer] = LinkSide.#pair();
    Object.assign(writer, { name: this.other.name, presence: 'gone' });
    Object.assign(side, { inbound: this.inbound, ring: this.ring });
    side.#largestFrame = this.#largestFrame;
    side.attach(successor);
    side.announceLink();
  }

  /** Makes what waits here now dead letters of `owner`. Nobody else may be reading. */
  deadLetterWaiting(owner: OwnerRecord, reason: DeadLetterReason): void {
    this.#finishReporting();
    if (this.ring!.waiting === 0) return;
    const report = (message: unknown): void => owner.reportDeadLetter(message, reason);
    owner.pendingReports++;
    this.#finishReporting = reportUndelivered(this.ring!, owner.nameServer.revive, report, () => {
      owner.pendingReports--;
      // A pusher that keeps its link now has room.
      if (!this.endpoint && this.presence === 'away') this.announceState();
    });
  }

  get #listening(): boolean {
    return !!this.endpoint && this.endpoint.state !== 'suspended';
  }

  #agreedFlowControl(): FlowControl {
    return { ...DEFAULT_FLOW_CONTROL, ...this.other.#flowControl, ...this.#flowControl };
  }

  #allocate(writer: EndpointRecord): void {
    const flowControl = this.#agreedFlowControl();
    this.#largestFrame = Math.max(writer.owner.limits.messageBytes, FAILURE_BYTES) + FRAME_SLACK;
    const memory = Ring.allocate(flowControl, this.#largestFrame);
    this.inbound = { memory, flowControl };
    this.ring = new Ring(memory);
    writer.owner.nameServer.trimmer.add(this);
  }

  #state(): PeerState {
    const remote = !!(this.endpoint?.remote || this.other.endpoint?.remote);
    const restarting = this.endpoint?.state === 'suspended' ? this.endpoint.owner : undefined;
    const restartWaitsForUs = !!restarting?.waitsForChildren && !!this.other.owner?.descendsFrom(restarting);
    return { name: this.name, presence: this.presence, restartWaitsForUs, remote };
  }

  #notify(notice: Notice): void {
    if (this.#listening) this.endpoint!.owner.notify(notice);
  }

  #notifyOfLink(port: MessagePort | undefined): void {
    if (!this.#listening) return;
    const { owner, spec } = this.endpoint!;
    const { other } = this;
    const peerThread = port && { port, status: other.endpoint!.owner.status.memory };
    const topics = other.endpoint?.topics ?? [];
    owner.notify({ type: 'link', ...this.#rings(), endpoint: spec.id, peerThread, peer: other.#state(), topics });
  }

  #rings(): LinkRings {
    return { link: this.id, inbound: this.inbound, outbound: this.other.inbound };
  }
}
