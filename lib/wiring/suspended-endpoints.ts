// The endpoints of a crashed agent, indexed so that its next thread finds each in constant time as it opens it again.
import { type InternalAddress, keyOf } from '../messaging/address.js';
import type { EndpointSpec } from '../messaging/protocol.js';

/** Where an endpoint was opened, as the next thread may name it: by its peer, by its `addr`, or not at all. */
function keyFor({ kind, transport, peer }: EndpointSpec, addr: string | undefined, alias?: string | null): string {
  return JSON.stringify([kind, transport, peer ? keyOf(peer) : addr, !peer, alias === undefined ? 0 : alias]);
}

/** Stands for any alias. */
const ANY = null;

export class SuspendedEndpoints<Endpoint extends { spec: EndpointSpec; address: InternalAddress }> {
  readonly #keysOf = new Map<Endpoint, string[]>();
  readonly #byKey = new Map<string, Set<Endpoint>>();

  get all(): Endpoint[] {
    return [...this.#keysOf.keys()];
  }

  add(endpoint: Endpoint): void {
    const { spec, address } = endpoint;
    const addrs = spec.peer ? [undefined] : [...new Set([undefined, spec.addr, address.addr])];
    const keys = addrs.flatMap((addr) => [keyFor(spec, addr, spec.alias), keyFor(spec, addr, ANY)]);
    this.#keysOf.set(endpoint, keys);
    for (const key of keys) this.#byKey.set(key, (this.#byKey.get(key) ?? new Set<Endpoint>()).add(endpoint));
  }

  /** Takes out the endpoint that was opened like `spec`. The alias must match only if the address was generated. */
  take(spec: EndpointSpec): Endpoint | undefined {
    const first = (alias?: string | null): Endpoint | undefined => {
      const [oldest] = this.#byKey.get(keyFor(spec, spec.addr, alias)) ?? [];
      return oldest;
    };
    const endpoint = first(spec.alias) ?? (spec.peer || spec.addr ? first(ANY) : undefined);
    if (!endpoint) return undefined;
    for (const key of this.#keysOf.get(endpoint)!) this.#byKey.get(key)!.delete(endpoint);
    this.#keysOf.delete(endpoint);
    return endpoint;
  }

  /** Takes out all endpoints. */
  drain(): Endpoint[] {
    const { all } = this;
    this.#keysOf.clear();
    this.#byKey.clear();
    return all;
  }
}
