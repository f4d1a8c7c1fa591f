// Checks the `nats` option and takes the credentials out of its URLs. No error here quotes the option.
import { invalid } from '../base/errors.js';
import { type Check, isRecord } from '../base/options.js';

/** How to reach NATS: the options of `connect` in `@nats-io/transport-node`, and `domain`. */
export interface NatsOptions {
  /**
   * One URL, such as `'nats://127.0.0.1:4222'`, or several, in a list or separated by commas. If any is `tls://`, no
   * server is used without TLS.
   */
  servers: string | readonly string[];
  /** With `pass`. */
  user?: string;
  /** With `user`. */
  pass?: string;
  /** In place of a user and password. */
  token?: string;
  /** The client's TLS options. With them, no server is used without TLS. */
  tls?: object | null;
  /** The JetStream domain that holds the buckets, if it is not that of `servers`. */
  domain?: string;
  /** Any other option of the client. */
  [option: string]: unknown;
}

export type Credentials = Pick<NatsOptions, 'user' | 'pass' | 'token'>;

export interface ListedServer {
  /** Without credentials, so it may be shown. */
  url: string;
  credentials: Credentials;
}

export interface ClientOptions {
  servers: ListedServer[];
  domain: string | undefined;
  /** All other options, for the NATS client. */
  client: Record<string, unknown>;
}

const URL_PARTS = /^(\w+:\/\/)?(?:(.*)@)?(.*)$/s;
/** A comma may be part of a password. It is not if a scheme follows, no `@` follows, or `@host:port` comes before. */
const BEFORE_SCHEME = /,(?=\s*\w+:\/\/)/;
const OUTSIDE_CREDENTIALS = /,(?![^@]*@)|(?<=@[^,@]*:\d+\s*),/;

function urlsIn(text: string): string[] {
  const entries = text.split(BEFORE_SCHEME).flatMap((part) => part.split(OUTSIDE_CREDENTIALS));
  return entries.map((entry) => entry.trim()).filter(Boolean);
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** `user:pass` or `token`, as other NATS clients read them from a URL. */
function credentialsIn(userInfo: string | undefined): Credentials {
  if (!userInfo) return {};
  const colon = userInfo.indexOf(':');
  if (colon < 0) return { token: unescaped(userInfo) };
  return { user: unescaped(userInfo.slice(0, colon)), pass: unescaped(userInfo.slice(colon + 1)) };
}

export const natsOptions: Check<ClientOptions> = (value, what) => {
  const given = isRecord(value) ? [value.servers].flat() : [];
  const lists = given.map((text) => (typeof text === 'string' ? urlsIn(text) : []));
  if (!isRecord(value) || lists.length === 0 || lists.some((urls) => urls.length === 0)) {
    throw invalid(`${what} must be an object with servers, a URL or a list of them: { servers: 'nats://host:4222' }`);
  }
  const defined = Object.fromEntries(Object.entries(value).filter(([, option]) => option !== undefined));
  const { servers: _given, domain, ...client } = defined;
  if (client.debug) throw invalid(`${what}: debug is not allowed, because the client would print the credentials`);
  if (domain !== undefined && (typeof domain !== 'string' || !/^[^\s.*>]+$/.test(domain))) {
    throw invalid(`${what}: domain must be the name of a JetStream domain, without spaces, dots or wildcards`);
  }
  const urls = lists.flat().map((url) => URL_PARTS.exec(url)!);
  // The client ignores the scheme. One server without TLS would give away credentials that are good for all.
  if (urls.some(([, scheme]) => scheme?.toLowerCase() === 'tls://')) {
    if (client.tls === undefined) client.tls = {};
    if (!client.tls) throw invalid(`${what}: a tls:// server needs TLS, which the tls option turns off`);
  }
  const firstUserInfo = urls.find(([, , userInfo]) => userInfo)?.[2];
  const servers = urls.map(([, scheme = '', userInfo, host]) => ({
    url: scheme + host,
    credentials: credentialsIn(userInfo || firstUserInfo),
  }));
  return { servers, domain, client };
};

/** What the client threw, as text. The error itself is never passed on: its fields may hold what it was given. */
export function withoutSecrets(error: unknown, { servers, client }: ClientOptions): string {
  let text = (error instanceof Error && (error.message || error.name)) || 'an unknown failure';
  const logins = [client, ...servers.map(({ credentials }) => credentials)];
  const secrets = logins.flatMap(({ pass, token, user }) => [pass, token, user]);
  for (const secret of secrets) if (typeof secret === 'string' && secret) text = text.replaceAll(secret, '***');
  return text;
}
