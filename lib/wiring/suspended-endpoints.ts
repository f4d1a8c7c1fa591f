// The endpoints of a crashed agent, indexed so that its next thread finds each in constant time as it opens it again.
import { keyOf } from '../messaging/address.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import type { Post } from './endpoint-record.js';

/** Where an endpoint was opened, as the next thread may name it: by its peer, by its `addr`, or not at all. */
function keyFor({ kind, transport, peer }: EndpointSpec, addr: string | undefined, alias?: string | null): string {
  return JSON.stringify([kind, transport, peer ? keyOf(peer) : addr, !peer, alias === undefined ? 0 : alias]);
}

/** Stands for any alias. */
const ANY = null;

export class SuspendedEndpoints {
  readonly #keysOf = new Map<Post, string[]>();
  readonly #byKey = new Map<string, Set<Post>>();

  get all(): Post[] {
    return [...this.#keysOf.keys()];
  }

  add(post: Post): void {
    const { spec, location } = post;
    const addrs = spec.peer ? [undefined] : [...new Set([undefined, spec.addr, location.addr])];
    const keys = addrs.flatMap((addr) => [keyFor(spec, addr, spec.alias), keyFor(spec, addr, ANY)]);
    this.#keysOf.set(post, keys);
    for (const key of keys) this.#byKey.set(key, (this.#byKey.get(key) ?? new Set<Post>()).add(post));
  }

  /** Takes out the one that was opened in the same way, by preference under that alias. A generated address needs it. */
  take(spec: EndpointSpec): Post | undefined {
    const first = (alias?: string | null): Post | undefined =>
      this.#byKey
        .get(keyFor(spec, spec.addr, alias))
        ?.values()
        .next().value;
    const post = first(spec.alias) ?? (spec.peer || spec.addr ? first(ANY) : undefined);
    if (!post) return undefined;
    for (const key of this.#keysOf.get(post)!) this.#byKey.get(key)!.delete(post);
    this.#keysOf.delete(post);
    return post;
  }

  /** Empties it, and returns what it held. */
  drain(): Post[] {
    const { all } = this;
    this.#keysOf.clear();
    this.#byKey.clear();
    return all;
  }
}
