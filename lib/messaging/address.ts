// The address of an endpoint, as users and the framework see it, and its check.
import { invalid } from '../base/errors.js';
import { type Check, expecting, name, oneOf, optionsOf, record } from '../base/options.js';
import { SERIALIZER_NAMES, type SerializerName } from '../codec/serializer.js';
import { BIND_KINDS, type EndpointKind, type Kind, KINDS } from './kinds.js';

export const TRANSPORTS = ['inproc', 'tcp', 'ipc'] as const;

/** What carries an endpoint's messages. */
export type Transport = (typeof TRANSPORTS)[number];

export const ADDRESS_VERSION = 1;

declare const carries: unique symbol;

/** Where an endpoint is: plain data that survives JSON. The type parameters type the handlers that connect to it. */
export interface Address<Message = unknown, Reply = unknown> {
  /** The kind of the endpoint at this address. */
  kind: Kind;
  /** `'server'` from `bind`, `'client'` from `connect`. Only a server can be connected to. */
  role?: 'server' | 'client';
  /** Default: `'inproc'`. */
  transport?: Transport;
  /** A name for `'inproc'`, `host:port` for `'tcp'`, a socket file for `'ipc'`. */
  addr: string;
  /** The serializer that both ends use. */
  serializer?: SerializerName;
  /** The id of the name server that an `'inproc'` address belongs to. Default: that of whoever connects. */
  server?: string;
  /** The version of this format. */
  version?: typeof ADDRESS_VERSION;
  /** Never present: it only holds the types. */
  readonly [carries]?: { message: Message; reply: Reply };
}

/** An address as the framework passes it around, which may be of an internal kind. */
export interface InternalAddress extends Omit<Address, 'kind' | 'transport'> {
  kind: EndpointKind;
  transport: Transport;
}

const fields = optionsOf({
  version: expecting<1>(`${ADDRESS_VERSION} (a later one needs a later threadtroupe)`, (v) => v === ADDRESS_VERSION),
  role: oneOf(['server', 'client']),
  kind: oneOf([...BIND_KINDS, 'ASYNC_REQ', 'SYNC_SUB']),
  transport: oneOf(TRANSPORTS),
  addr: name,
  serializer: oneOf(SERIALIZER_NAMES),
  server: name,
});

export const address: Check<InternalAddress> = (value, what) => {
  const { kind, addr, role = 'server', transport = 'inproc', ...rest } = fields(record(value, what), what);
  if (!kind || !addr) throw invalid(`${what} needs a kind and an addr; use the address that bind() resolved to`);
  return { ...rest, kind, addr, role, transport };
};

/** An endpoint's counterpart is at the other end of its connections: a PULL for a PUSH, a client for a server. */
export function counterpartOf(given: InternalAddress): InternalAddress {
  return { ...given, kind: KINDS[given.kind].counterpart, role: given.role === 'client' ? 'server' : 'client' };
}

/** Equal for two addresses of one endpoint. */
export function keyOf({ kind, role, transport, server, addr }: InternalAddress): string {
  return JSON.stringify([kind, role, transport, server, addr]);
}
