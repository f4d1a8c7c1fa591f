import { ADDRESS_VERSION, type Location } from '../messaging/address.js';
import type { EndpointKind } from '../messaging/kinds.js';
import type { End } from './link-side.js';
import type { Post } from './endpoint-record.js';

/** An address, with whoever is bound and connected there. Either may come first. */
export class Place {
  binder: Post | undefined;
  readonly clients = new Set<Post>();
  /** The reading ends of connected pushers' links, while no puller is bound here. */
  readonly vacant = new Set<End>();

  constructor(
    readonly location: Location,
    private readonly forget: () => void,
  ) {}

  /** Call after anyone leaves. */
  tidy(): void {
    if (!this.binder && this.clients.size === 0 && this.vacant.size === 0) this.forget();
  }
}

/** The addresses of one name server. */
export class Places {
  readonly #server: string;
  readonly #places = new Map<string, Place>();
  #generated = 0;

  constructor(server: string) {
    this.#server = server;
  }

  /** `kind` is the binder's. */
  at(kind: EndpointKind, addr: string): Place {
    const key = `${kind} ${addr}`;
    let place = this.#places.get(key);
    if (!place) {
      const server = this.#server;
      const location = { version: ADDRESS_VERSION, role: 'server', kind, transport: 'inproc', addr, server } as const;
      place = new Place(location, () => this.#places.get(key) === place && this.#places.delete(key));
      this.#places.set(key, place);
    }
    return place;
  }

  /** A place that nobody has used. */
  fresh(kind: EndpointKind): Place {
    for (;;) {
      const addr = `auto-${++this.#generated}`;
      if (!this.#places.has(`${kind} ${addr}`)) return this.at(kind, addr);
    }
  }
}
