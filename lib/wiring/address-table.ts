// The in-process addresses of one name server, with the endpoints that are bound and connected at each.
import { ADDRESS_VERSION, type InternalAddress } from '../messaging/address.js';
import type { EndpointKind } from '../messaging/kinds.js';
import type { EndpointRecord } from './endpoint-record.js';
import type { LinkSide } from './link-side.js';

/** An address, with whoever is bound and connected there. Either may come first. */
export class AddressEntry {
  binder: EndpointRecord | undefined;
  readonly clients = new Set<EndpointRecord>();
  /** The reading sides of connected pushers' links, while no puller is bound here. */
  readonly awaitingPuller = new Set<LinkSide>();

  constructor(
    readonly address: InternalAddress,
    private readonly forget: () => void,
  ) {}

  removeIfUnused(): void {
    if (!this.binder && this.clients.size === 0 && this.awaitingPuller.size === 0) this.forget();
  }
}

export class AddressTable {
  readonly #addresses = new Map<string, AddressEntry>();
  #generated = 0;

  constructor(private readonly server: string) {}

  /** `kind` is the binder's. */
  at(kind: EndpointKind, addr: string): AddressEntry {
    const key = `${kind} ${addr}`;
    let entry = this.#addresses.get(key);
    if (!entry) {
      const server = this.server;
      const location = { version: ADDRESS_VERSION, role: 'server', kind, transport: 'inproc', addr, server } as const;
      entry = new AddressEntry(location, () => this.#addresses.get(key) === entry && this.#addresses.delete(key));
      this.#addresses.set(key, entry);
    }
    return entry;
  }

  /** An address that nobody has used. */
  generate(kind: EndpointKind): AddressEntry {
    for (;;) {
      const addr = `auto-${++this.#generated}`;
      if (!this.#addresses.has(`${kind} ${addr}`)) return this.at(kind, addr);
    }
  }
}
