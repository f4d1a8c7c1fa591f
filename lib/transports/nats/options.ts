// The `nats` option holds credentials, so nothing here quotes it.
import { invalid } from '../../base/errors.js';
import { type Check, isRecord } from '../../base/options.js';

/** How to reach NATS. Everything is passed on to `connect` of `@nats-io/transport-node`. */
export interface NatsOptions {
  /** One URL or several, such as `'nats://127.0.0.1:4222'`. */
  servers: string | readonly string[];
  /** With `pass`. */
  user?: string;
  /** With `user`. */
  pass?: string;
  /** In place of a user and password. */
  token?: string;
  /** The client's TLS options. */
  tls?: object | null;
  /** Any other option of the client. */
  [option: string]: unknown;
}

export type ClientOptions = NatsOptions & { servers: string[] };

const URL_PARTS = /^(\w+:\/\/)?(?:(.*)@)?(.*)$/s;

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** `user:pass` or `token`, as other NATS clients read them from a URL. */
function credentialsIn(userInfo: string): Partial<NatsOptions> {
  const colon = userInfo.indexOf(':');
  if (colon < 0) return { token: unescaped(userInfo) };
  return { user: unescaped(userInfo.slice(0, colon)), pass: unescaped(userInfo.slice(colon + 1)) };
}

/** Credentials are moved out of the URLs, so that `servers` may be shown. */
export const natsOptions: Check<ClientOptions> = (value, what) => {
  const given = isRecord(value) ? [value.servers].flat() : [];
  if (!isRecord(value) || given.length === 0 || !given.every((url) => typeof url === 'string' && url.trim() !== '')) {
    throw invalid(`${what} must be an object with servers, a URL or a list of them: { servers: 'nats://host:4222' }`);
  }
  if (value.debug) throw invalid(`${what}: debug is not allowed, because the client would print the credentials`);
  const urls = (given as string[]).map((url) => URL_PARTS.exec(url.trim())!);
  const userInfo = urls.find(([, , part]) => part)?.[2];
  const servers = urls.map(([, scheme = '', , host]) => scheme + host);
  const defined = Object.fromEntries(Object.entries(value).filter(([, option]) => option !== undefined));
  return { ...(userInfo && credentialsIn(userInfo)), ...defined, servers };
};

/** What the client threw, as text. The error itself is never passed on: its fields may hold what it was given. */
export function withoutSecrets(error: unknown, { user, pass, token }: ClientOptions): string {
  let text = (error instanceof Error && (error.message || error.name)) || 'an unknown failure';
  for (const secret of [pass, token, user]) {
    if (typeof secret === 'string' && secret) text = text.replaceAll(secret, '***');
  }
  return text;
}
