// An endpoint of another process, represented by an `EndpointRecord` in this one. The record follows the states of the
// real endpoint, so the ordinary wiring takes care of round-robin, topics, restarts and dead letters.
import { settingsFrom } from '../agent/launch.js';
import { Queue } from '../base/queue.js';
import { queueMicrotask } from '../base/timers.js';
import { KINDS } from '../messaging/kinds.js';
import type { Ending, Notice } from '../messaging/protocol.js';
import type { AddressEntry } from '../wiring/address-table.js';
import { EndpointRecord } from '../wiring/endpoint-record.js';
import type { LinkSide } from '../wiring/link-side.js';
import { OwnerRecord } from '../wiring/owner-record.js';
import type { WiringContext } from '../wiring/wiring-context.js';
import type { LinkNotice, Pipe } from './pipe.js';
import type { EndpointInfo, Status } from './wire.js';

/** What a remote endpoint needs of its tunnel. */
export interface PipeOwner {
  readonly entry: AddressEntry;
  createPipe(side: LinkSide, notice: LinkNotice): Pipe;
  /** Called when the local endpoints that the remote one is linked to may have changed. */
  sendStatus(): void;
}

export function endpointInfo(endpoint: EndpointRecord | undefined, name: string): EndpointInfo {
  return { name, terms: endpoint?.spec.flowControl ?? {}, topics: endpoint?.topics ?? [] };
}

const SPEC_DEFAULTS = { id: 1, alias: undefined, transport: 'inproc', serializer: 'superjson' } as const;

export class RemoteEndpoint {
  readonly endpoint: EndpointRecord;
  readonly pipes = new Set<Pipe>();
  readonly #pipeOwner: PipeOwner;
  readonly #notices = new Queue<Notice>();

  constructor(nameServer: WiringContext, role: 'binder' | 'client', info: EndpointInfo, pipeOwner: PipeOwner) {
    const { name, terms: flowControl, topics } = info;
    const { address } = pipeOwner.entry;
    const side = role === 'binder' ? { kind: address.kind } : { kind: KINDS[address.kind].counterpart, peer: address };
    const spec = { ...side, ...SPEC_DEFAULTS, flowControl, topics };
    this.#pipeOwner = pipeOwner;
    const owner = new OwnerRecord(name, nameServer, settingsFrom({}), (notice) => {
      // Queued, because the wiring sends notices while it is in the middle of changing links.
      this.#notices.push(notice);
      queueMicrotask(() => this.processNotices() && pipeOwner.sendStatus());
    });
    this.endpoint = new EndpointRecord(owner, spec, pipeOwner.entry);
    this.endpoint.remote = true;
  }

  linkToPeers(): void {
    this.endpoint.linkToPeers();
    this.processNotices();
  }

  /** Acts on the queued notices from the wiring, and returns whether there were any. */
  processNotices(): boolean {
    const notices = this.#notices.drain();
    for (const notice of notices) {
      if (notice.type === 'link') this.#link(notice);
      else if (notice.type === 'buffers') for (const pipe of this.pipes) pipe.followBuffers();
    }
    return notices.length > 0;
  }

  applyStatus({ presence, ending, topics }: Status): void {
    const { endpoint } = this;
    if (presence === 'gone') return this.release(ending);
    if (presence === 'closing') return this.#close(ending);
    if (endpoint.state === 'closing') return;
    if (presence === 'away') return endpoint.suspend();
    if (endpoint.state === 'suspended') endpoint.reopen({ ...endpoint.spec, topics });
    endpoint.resume();
    void endpoint.setTopics(topics);
  }

  release(ending: Ending): void {
    this.#close(ending);
    for (const pipe of this.pipes) this.closePipe(pipe);
    this.endpoint.release();
  }

  /** Ends the endpoint because its process cannot be reached. */
  abandon(): void {
    this.processNotices();
    for (const pipe of this.pipes) pipe.abandon();
    this.release('unreachable');
  }

  closePipe(pipe: Pipe): void {
    this.pipes.delete(pipe);
    pipe.close();
  }

  #close(ending: Ending): void {
    this.processNotices();
    for (const pipe of this.pipes) pipe.settle(ending);
    this.endpoint.close(ending, 0);
  }

  #link(notice: LinkNotice): void {
    const side = this.endpoint.owner.sides.get(notice.link);
    let pipe = [...this.pipes].find((each) => each.side === side && each.local === side.other.endpoint);
    // A pusher has a link even while no puller is there.
    const hasNoPuller = side && this.endpoint.entry.awaitingPuller.has(side.other);
    if (!pipe && side && !hasNoPuller && this.endpoint.takesPeers)
      this.pipes.add((pipe = this.#pipeOwner.createPipe(side, notice)));
    if (pipe) pipe.link.setPeerThread(notice.peerThread);
    else notice.peerThread?.port.close();
  }
}
