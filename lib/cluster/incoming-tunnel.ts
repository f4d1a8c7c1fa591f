// The accepting side of a tunnel: a client in another process, connected at an address of this one.
import type { ServerContext } from '../supervision/server-context.js';
import type { AddressEntry } from '../wiring/address-table.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { Peer, Tunnel } from './peer.js';
import { type LinkNotice, Pipe } from './pipe.js';
import { endpointInfo, type PipeOwner, RemoteEndpoint } from './remote-endpoint.js';
import type { EndpointInfo, TunnelMessage } from './wire.js';

export class IncomingTunnel implements Tunnel, PipeOwner {
  readonly entry: AddressEntry;
  readonly #peer: Peer;
  readonly #id: number;
  readonly #client: RemoteEndpoint;
  /** The last status sent for each pipe's binder. */
  readonly #lastStatus = new WeakMap<Pipe, string>();

  constructor(nameServer: ServerContext, peer: Peer, id: number, entry: AddressEntry, client: EndpointInfo) {
    this.entry = entry;
    this.#peer = peer;
    this.#id = id;
    this.#client = new RemoteEndpoint(nameServer, 'client', client, this);
    peer.addTunnel(id, this);
    this.#client.linkToPeers();
    this.sendStatus();
  }

  createPipe(side: LinkSide, notice: LinkNotice): Pipe {
    const pipe = new Pipe(this.#peer, this.#peer.nextId(), side, notice, () => this.sendStatus());
    const binder = endpointInfo(pipe.local, side.other.name);
    this.#peer.send({ type: 'pipe', tunnel: this.#id, pipe: pipe.id, binder });
    return pipe;
  }

  sendStatus(): void {
    this.#client.processNotices();
    for (const pipe of this.#client.pipes) {
      pipe.flush();
      const { status } = pipe;
      const text = JSON.stringify(status);
      if (text === this.#lastStatus.get(pipe)) continue;
      this.#peer.send({ type: 'status', tunnel: this.#id, pipe: pipe.id, status });
      this.#lastStatus.set(pipe, text);
    }
  }

  receive(message: TunnelMessage): void {
    if (message.type === 'done') return this.#retirePipe(message.pipe);
    if (message.type !== 'status') return;
    this.#client.applyStatus(message.status);
    if (message.status.presence !== 'gone') return;
    this.#peer.removeTunnel(this.#id);
    this.#peer.send({ type: 'done', tunnel: this.#id, pipe: 0 });
  }

  abandon(): void {
    this.#client.abandon();
  }

  /** Closes a pipe whose binder has gone, once the client's process has confirmed that it has all the frames. */
  #retirePipe(id: number): void {
    const pipe = [...this.#client.pipes].find((each) => each.id === id);
    if (!pipe) return;
    pipe.settle('closed');
    this.#client.closePipe(pipe);
    if (pipe.side.other.presence === 'gone') pipe.side.detach();
  }
}
