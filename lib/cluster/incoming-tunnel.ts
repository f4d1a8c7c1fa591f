import type { ServerContext } from '../supervision/server-context.js';
import type { AddressEntry } from '../wiring/address-table.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { Peer, Tunnel } from './peer.js';
import { type LinkNotice, Pipe } from './pipe.js';
import { type Keeper, profileOf, RemoteEndpoint } from './remote-endpoint.js';
import type { Profile, TunnelMessage } from './wire.js';

/** The host's side of a tunnel: a client in another process, connected at an address of this one. */
export class IncomingTunnel implements Tunnel, Keeper {
  readonly #peer: Peer;
  readonly #id: number;
  readonly #client: RemoteEndpoint;
  /** The last status sent for each pipe's binder. */
  readonly #told = new WeakMap<Pipe, string>();

  constructor(nameServer: ServerContext, peer: Peer, id: number, entry: AddressEntry, client: Profile) {
    this.#peer = peer;
    this.#id = id;
    this.#client = new RemoteEndpoint(nameServer, entry, 'client', client, this);
    peer.tunnels.set(id, this);
    this.#client.enter();
    this.changed();
  }

  serves(endpoint: EndpointRecord): boolean {
    return this.#client.endpoint.entry === endpoint.entry;
  }

  linked(side: LinkSide, notice: LinkNotice): Pipe {
    const pipe = new Pipe(this.#peer, this.#peer.nextId(), side, notice, () => this.changed());
    this.#peer.tell({ type: 'pipe', tunnel: this.#id, pipe: pipe.id, binder: profileOf(pipe.local, side.other.name) });
    return pipe;
  }

  changed(): void {
    this.#client.catchUp();
    for (const pipe of this.#client.pipes) {
      pipe.flush();
      const { status } = pipe;
      const text = JSON.stringify(status);
      if (text !== this.#told.get(pipe)) this.#peer.tell({ type: 'status', tunnel: this.#id, pipe: pipe.id, status });
      this.#told.set(pipe, text);
    }
  }

  hear(message: TunnelMessage): void {
    if (message.type === 'done') return this.#retire(message.pipe);
    if (message.type !== 'status') return;
    this.#client.follow(message.status);
    if (message.status.presence !== 'gone') return;
    this.#peer.tunnels.delete(this.#id);
    this.#peer.tell({ type: 'done', tunnel: this.#id, pipe: 0 });
  }

  lose(): void {
    this.#client.lose();
  }

  /** The binder has gone, and the client's process has all that it wrote. */
  #retire(id: number): void {
    const pipe = [...this.#client.pipes].find((each) => each.id === id);
    if (!pipe) return;
    pipe.settle('closed');
    this.#client.drop(pipe);
    if (pipe.side.other.presence === 'gone') pipe.side.detach();
  }
}
