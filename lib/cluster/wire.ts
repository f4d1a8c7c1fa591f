// The protocol between name servers. A change here, or to the flags of a frame, needs a new VERSION, unless earlier
// peers skip it, as they do REASON, or are never sent it, as with the frames of a stream, which they refuse to open.
//
// Each NATS publication is a packet: a header, then a segment of its session's byte stream. The stream is a series of
// records: a length (4 bytes), a type (1 byte) and a body. Numbers are little-endian. Nothing that arrives is trusted.
import { anything, type Check, flag, integer, list, name, oneOf, optionsOf, record, text } from '../base/options.js';
import { BIND_KINDS } from '../messaging/kinds.js';
import { flowControlChecks } from '../messaging/settings.js';
import { tokenOf } from '../nats/tokens.js';
import { timeout } from '../time/duration.js';

export const VERSION = 1;

export function isServerId(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f-]{36}$/.test(value);
}

export function subjectOf(namespace: string, server: string): string {
  return `threadtroupe.${tokenOf(namespace)}.${server}`;
}

/** Header flag: the sender is the side that began the session. */
export const FROM_INITIATOR = 1;
/** Header flag: asks for the segments from `expected` on to be sent again. */
export const RESEND = 2;
/** Header flag: the session is over. */
export const END = 4;

export interface Header {
  flags: number;
  from: string;
  session: number;
  /** The number of this segment; in a packet without one, of the next. */
  sequence: number;
  /** The number of the first segment that the sender has not had. */
  expected: number;
}

export const HEADER_BYTES = 54;

export function writeHeader(packet: Buffer, { flags, from, session, sequence, expected }: Header): void {
  packet[0] = VERSION;
  packet[1] = flags;
  packet.write(from, 2, 36, 'latin1');
  packet.writeUInt32LE(session, 38);
  packet.writeUIntLE(sequence, 42, 6);
  packet.writeUIntLE(expected, 48, 6);
}

export function readHeader(packet: Buffer): Header | undefined {
  if (packet.length < HEADER_BYTES || packet[0] !== VERSION) return undefined;
  return {
    flags: packet[1],
    from: packet.toString('latin1', 2, 38),
    session: packet.readUInt32LE(38),
    sequence: packet.readUIntLE(42, 6),
    expected: packet.readUIntLE(48, 6),
  };
}

/** Record type. Body: a `Message` as superjson. */
export const CONTROL = 0;
/** Record type. Body: pipe id, flags, the request that it answers, envelope length; then envelope and payload. */
export const FRAME = 1;
/** Record type. Body: pipe id, then how many of its frames have been started, have arrived, and are in progress. */
export const PROGRESS = 2;
/** Record type. Body: pipe id, and the number of a request that nobody waits for any more. */
export const CANCEL = 3;
/**
 * Record type. Body: 0, pipe id, then as superjson the reason for that pipe's next CANCEL. No pipe has the id 0, so a
 * peer that does not know this type skips it.
 */
export const REASON = 4;

/** NATS allows no larger `max_payload`. */
export const MAX_FRAME_BYTES = 64 * 2 ** 20;

type Fields<Checks> = { [Key in keyof Checks]: Checks[Key] extends Check<infer T> ? T : never };

function fields<Checks extends Record<string, Check<unknown>>>(checks: Checks): Check<Fields<Checks>> {
  return (value, what) => {
    const given = record(value, what);
    const entries = Object.entries(checks).map(([key, check]) => [key, check(given[key], `${what}.${key}`)]);
    return Object.fromEntries(entries) as Fields<Checks>;
  };
}

const id = integer(0, 2 ** 32 - 1);
const topics: Check<string[]> = (value, what) => list(value, what).map((topic) => text(topic, what));
/** `terms` is the endpoint's flow control. */
const endpointInfo = fields({ name: text, terms: optionsOf(flowControlChecks), topics });
const status = fields({
  presence: oneOf(['here', 'away', 'closing', 'gone']),
  ending: oneOf(['closed', 'stopped', 'shutdown', 'killed', 'crashed']),
  topics,
});
const agent = fields({ name, id: name });

/** An endpoint, as far as its peers need to know it. */
export type EndpointInfo = ReturnType<typeof endpointInfo>;
export type Status = ReturnType<typeof status>;

/** What the side that began a session may ask of the other, the host. The answer has the `id` of the `ask`. */
const QUESTIONS = {
  /** Opens a tunnel: connects the client to whatever is, or will be, bound at the address. */
  dial: fields({ tunnel: id, kind: oneOf([...BIND_KINDS, 'SERVE']), addr: name, client: endpointInfo }),
  /** The answer shows that all earlier records have taken effect. The host may ask this too. */
  ping: fields({}),
  addr: fields({ name, alias: name }),
  find: fields({ name }),
  shutdown: fields({ agent, timeout }),
  kill: fields({ agent }),
  exited: fields({ agent }),
};

const MESSAGES = {
  ask: fields({ id, question: (value: unknown, what: string) => tagged(QUESTIONS, value, what) }),
  answer: fields({ id, failed: flag, value: anything }),
  /** From the host: the client is now linked to this binder. */
  pipe: fields({ tunnel: id, pipe: id, binder: endpointInfo }),
  /** The state of the client (`pipe` 0), or of one pipe's binder. It follows the frames sent before the change. */
  status: fields({ tunnel: id, pipe: id, status }),
  /** The answer to a status of `gone`. */
  done: fields({ tunnel: id, pipe: id }),
};

type Tagged<Table> = { [Type in keyof Table]: { type: Type } & Fields<Table>[Type] }[keyof Table];

function tagged<Table extends Record<string, Check<object>>>(
  table: Table,
  value: unknown,
  what: string,
): Tagged<Table> {
  const type = oneOf(Object.keys(table))(record(value, what).type, `${what}.type`);
  return { type, ...table[type](value, what) } as Tagged<Table>;
}

export type Question = Tagged<typeof QUESTIONS>;
export type Message = Tagged<typeof MESSAGES>;
export type TunnelMessage = Extract<Message, { tunnel: number }>;

export function checkedMessage(value: unknown): Message {
  return tagged(MESSAGES, value, 'message');
}
