// The connecting side of a tunnel: an endpoint of this process, connected to an address in another.
import type { AddressEntry } from '../wiring/address-table.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { Peer, Tunnel } from './peer.js';
import { Pipe, warnSubscriber } from './pipe.js';
import { endpointInfo, RemoteEndpoint } from './remote-endpoint.js';
import type { EndpointInfo, Question, Status, TunnelMessage } from './wire.js';

export class OutgoingTunnel implements Tunnel {
  readonly entry: AddressEntry;
  /** The id of the name server that it connects to. */
  readonly server: string;
  /** Absent while the other process cannot be reached. */
  #tunnel: { peer: Peer; id: number } | undefined;
  /** By pipe id: the present binder, and any earlier ones whose frames were handed over to this puller. */
  readonly #binders = new Map<number, RemoteEndpoint>();
  #lastStatus = '';
  #lost = false;
  #released = false;
  #ending: Status['ending'] = 'closed';

  constructor(readonly endpoint: EndpointRecord) {
    this.entry = endpoint.entry;
    this.server = endpoint.spec.peer!.server!;
    void endpoint.released.then(() => {
      this.#released = true;
      this.sendStatus();
    });
  }

  get connected(): boolean {
    return !!this.#tunnel;
  }

  /** A pusher that has closed still wants a puller for as long as its messages linger. */
  get wanted(): boolean {
    return !this.#released || this.entry.awaitingPuller.size > 0;
  }

  /** Resolves when the other name server has wired the tunnel, and its binder, if any, has a `RemoteEndpoint` here. */
  async open(peer: Peer): Promise<void> {
    const { endpoint } = this;
    const { kind, addr } = endpoint.spec.peer!;
    const id = peer.nextId();
    this.#tunnel = { peer, id };
    this.#lastStatus = '';
    peer.addTunnel(id, this);
    try {
      const client = endpointInfo(endpoint, endpoint.owner.name);
      await peer.ask({ type: 'dial', tunnel: id, kind, addr, client } as Question);
    } catch (error) {
      if (this.#tunnel?.peer === peer) this.abandon();
      throw error;
    }
    if (this.#lost) warnSubscriber(endpoint, 'is connected again; what was published while contact was lost is missed');
    this.sendStatus();
  }

  sendStatus(): void {
    if (!this.#tunnel) return;
    const pipes = [...this.#binders.values()].flatMap((binder) => (binder.processNotices(), [...binder.pipes]));
    for (const pipe of pipes) {
      pipe.flush();
      if (pipe.side.other.loss) this.#ending = pipe.status.ending;
    }
    const { state, topics } = this.endpoint;
    const gone = !this.wanted && !pipes.some(({ sender }) => sender?.hasUnsent);
    const presence = gone ? 'gone' : ({ open: 'here', suspended: 'away', closing: 'closing' } as const)[state];
    const status = { presence, ending: this.#ending, topics } as const;
    const text = JSON.stringify(status);
    if (text !== this.#lastStatus) this.#tunnel.peer.send({ type: 'status', tunnel: this.#tunnel.id, pipe: 0, status });
    this.#lastStatus = text;
  }

  receive(message: TunnelMessage): void {
    const { peer, id } = this.#tunnel!;
    if (message.type === 'pipe') return this.#addBinder(peer, message.pipe, message.binder);
    if (message.type === 'done') return this.#disconnect((binder) => binder.release('closed'));
    const binder = this.#binders.get(message.pipe);
    if (!binder) return;
    // If this endpoint has closed meanwhile, the other side must learn that first, to take back the unread frames.
    if (message.status.presence === 'gone') this.sendStatus();
    binder.applyStatus(message.status);
    if (message.status.presence !== 'gone') return;
    this.#binders.delete(message.pipe);
    peer.send({ type: 'done', tunnel: id, pipe: message.pipe });
  }

  abandon(): void {
    this.#lost = true;
    this.#disconnect((binder) => binder.abandon());
  }

  #addBinder(peer: Peer, id: number, info: EndpointInfo): void {
    if (peer.pipes.has(id) || this.#binders.has(id)) return;
    const sendStatus = (): void => this.sendStatus();
    const binder = new RemoteEndpoint(this.endpoint.owner.nameServer, 'binder', info, {
      entry: this.entry,
      createPipe: (side, notice) => new Pipe(peer, id, side, notice, sendStatus),
      sendStatus,
    });
    binder.linkToPeers();
    // There is no pipe if this endpoint has closed, which the next status reports.
    if (binder.pipes.size > 0) this.#binders.set(id, binder);
    else binder.release('closed');
    this.sendStatus();
  }

  #disconnect(end: (binder: RemoteEndpoint) => void): void {
    this.#tunnel?.peer.removeTunnel(this.#tunnel.id);
    this.#tunnel = undefined;
    for (const binder of this.#binders.values()) end(binder);
    this.#binders.clear();
  }
}
