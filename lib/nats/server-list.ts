// The NATS servers to try: those that were given, which stay however often they fail, and those that they advertise.
import { lookup } from 'node:dns/promises';
import { isIP, isIPv6 } from 'node:net';
import type * as Client from '@nats-io/transport-node';
import { quote } from '../base/errors.js';
import type { Credentials, ListedServer } from './options.js';

const DEFAULT_PORT = 4222;

/** The client's record of a server, which a `reconnectToServer` handler expects, and what is needed to log in there. */
export type Server = { -readonly [Field in keyof Client.Server]: Client.Server[Field] } & { credentials: Credentials };

function shuffled<T>(items: T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

export function hostAndPort(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Parses an address, or gives nothing. `source` is the server that advertised it. */
function serverAt(src: string, credentials: Credentials, source?: Server): Server | undefined {
  const bare = src.replace(/^\w+:\/\//, '');
  const text = `nats://${isIPv6(bare) ? `[${bare}]` : bare}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || /^wss?:/i.test(src)) return undefined;
  const [hostname, port] = [url.hostname.replace(/^\[|\]$/g, ''), Number(url.port || DEFAULT_PORT)];
  // Servers advertise each other by IP address, but their certificates have the name by which the cluster is known.
  const tlsName = isIP(hostname) ? (source?.tlsName ?? '') : hostname;
  const history = { gossiped: !!source, didConnect: false, lastConnect: 0, reconnects: 0 };
  return { src, hostname, port, listen: hostAndPort(hostname, port), tlsName, credentials, ...history };
}

export class ServerList {
  #servers: Server[];
  readonly #arrange: <T>(items: T[]) => T[];
  readonly #resolves: boolean;

  constructor(listed: ListedServer[], { noRandomize, resolve }: Client.ConnectionOptions) {
    this.#arrange = noRandomize ? (items) => items : shuffled;
    this.#resolves = resolve !== false;
    this.#servers = this.#arrange(listed).map(({ url, credentials }) => {
      const server = serverAt(url, credentials);
      if (!server) throw new Error(`${quote(url)} is no address of the form nats://host:port or tls://host:port`);
      return server;
    });
  }

  /** In the order in which to try them. */
  get all(): Server[] {
    return [...this.#servers];
  }

  /** Moves the server that is now in use to the end, so that it is tried last when it fails. */
  use(server: Server): void {
    Object.assign(server, { didConnect: true, reconnects: 0 });
    const next = this.#servers.indexOf(server) + 1;
    this.#servers = [...this.#servers.slice(next), ...this.#servers.slice(0, next)];
  }

  /** Replaces the servers that were advertised before with `urls`. */
  learn(urls: string[], source: Server): void {
    const advertised = urls.flatMap((url) => serverAt(url, source.credentials, source) ?? []);
    const among = (servers: Server[], { listen }: Server): boolean => servers.some((each) => each.listen === listen);
    const kept = this.#servers.filter((server) => server !== source && (!server.gossiped || among(advertised, server)));
    const added = advertised.filter((server) => !among([...kept, source], server));
    this.#servers = [...kept, ...this.#arrange(added), source];
  }

  /** Looked up each time, since a name may come to stand for other machines. */
  async addressesOf({ hostname }: Server): Promise<string[]> {
    if (isIP(hostname) || !this.#resolves) return [hostname];
    return this.#arrange(await lookup(hostname, { all: true })).map(({ address }) => address);
  }
}
