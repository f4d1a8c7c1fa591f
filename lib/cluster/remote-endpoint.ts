import { settingsFrom } from '../agent/launch.js';
import { Queue } from '../base/queue.js';
import { KINDS } from '../messaging/kinds.js';
import type { Ending, Notice } from '../messaging/protocol.js';
import type { AddressEntry } from '../wiring/address-table.js';
import { EndpointRecord } from '../wiring/endpoint-record.js';
import type { LinkSide } from '../wiring/link-side.js';
import { OwnerRecord } from '../wiring/owner-record.js';
import type { WiringContext } from '../wiring/wiring-context.js';
import type { LinkNotice, Pipe } from './pipe.js';
import type { EndpointInfo, Status } from './wire.js';

export interface PipeOwner {
  /** Makes the pipe for a new link. */
  createPipe(side: LinkSide, notice: LinkNotice): Pipe;
  /** Something may have changed about the endpoints that it is linked to. */
  sendStatus(): void;
}

export function endpointInfo(endpoint: EndpointRecord | undefined, name: string): EndpointInfo {
  return { name, terms: endpoint?.spec.flowControl ?? {}, topics: endpoint?.topics ?? [] };
}

/**
 * An endpoint of another process, as a post in this one. It goes through the states of the one that it stands for, so
 * rotation, topics, restarts, heirs and dead letters are the name server's usual work.
 */
export class RemoteEndpoint {
  readonly endpoint: EndpointRecord;
  readonly pipes = new Set<Pipe>();
  readonly #pipeOwner: PipeOwner;
  readonly #notices = new Queue<Notice>();

  constructor(
    nameServer: WiringContext,
    entry: AddressEntry,
    role: 'binder' | 'client',
    profile: EndpointInfo,
    pipeOwner: PipeOwner,
  ) {
    const { name, terms: flowControl, topics } = profile;
    const { address } = entry;
    const side = role === 'binder' ? { kind: address.kind } : { kind: KINDS[address.kind].twin, peer: address };
    const spec = {
      ...side,
      id: 1,
      alias: undefined,
      transport: 'inproc',
      serializer: 'superjson',
      flowControl,
      topics,
    } as const;
    this.#pipeOwner = pipeOwner;
    const owner = new OwnerRecord(name, nameServer, settingsFrom({}), (notice) => {
      // Later, since it is posted while links are being changed.
      this.#notices.push(notice);
      queueMicrotask(() => this.processNotices() && pipeOwner.sendStatus());
    });
    this.endpoint = new EndpointRecord(owner, spec, entry);
    this.endpoint.remote = true;
  }

  linkToPeers(): void {
    this.endpoint.linkToPeers();
    this.processNotices();
  }

  /** Returns whether there was any notice. */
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

  /** Its process cannot be reached. */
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
    const vacant = side && this.endpoint.entry.awaitingPuller.has(side.other);
    if (!pipe && side && !vacant && this.endpoint.takesPeers)
      this.pipes.add((pipe = this.#pipeOwner.createPipe(side, notice)));
    if (pipe) pipe.link.setPeerThread(notice.peerThread);
    else notice.peerThread?.port.close();
  }
}
