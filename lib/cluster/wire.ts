// What name servers say to each other. Any change here, or to the flags of a frame, needs a new VERSION.
//
// A publication is a packet: a header, then a piece of its session's stream. The stream is a row of records, each a
// length (4 bytes), a type (1 byte) and a body. Numbers are little-endian. Nothing that arrives is trusted.
import {
  anything,
  type Check,
  expecting,
  integer,
  list,
  name,
  oneOf,
  optionsOf,
  record,
  text,
} from '../base/options.js';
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

/** The sender is the side that began the session. */
export const FROM_INITIATOR = 1;
/** Send again, from `expected` on. */
export const RESEND = 2;
/** The session is over. */
export const END = 4;

export interface Header {
  flags: number;
  from: string;
  session: number;
  /** The number of this piece; in a packet without one, of the next. */
  sequence: number;
  /** The number of the first piece that the sender has not had. */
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

export const LAST_ID = 2 ** 32 - 1;
export const SEGMENT_NUMBERS = 2 ** 48;

/** The id after `last`, from 1 to `LAST_ID`, that is not still in use from an earlier round. */
export function idAfter(last: number, inUse?: (id: number) => boolean): number {
  let id = last;
  do id = (id % LAST_ID) + 1;
  while (inUse?.(id));
  return id;
}

export function segmentAfter(segment: number, count: number): number {
  return (segment + count) % SEGMENT_NUMBERS;
}

/** How many pieces `piece` is ahead of `other`; negative if it is behind. */
export function segmentsAhead(segment: number, other: number): number {
  const ahead = segment >= other ? segment - other : segment - other + SEGMENT_NUMBERS;
  return ahead < SEGMENT_NUMBERS / 2 ? ahead : ahead - SEGMENT_NUMBERS;
}

/** Body: a `Message` as superjson. */
export const CONTROL = 0;
/** Body: the pipe, the frame's flags, the request it answers, the length of its envelope; the envelope, the payload. */
export const FRAME = 1;
/** Body: the pipe, then how many of its frames have been started, have arrived, and are in progress. */
export const PROGRESS = 2;
/** Body: the pipe, and the number of a request that nobody waits for any more. */
export const CANCEL = 3;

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
const profile = fields({ name: text, terms: optionsOf(flowControlChecks), topics });
const status = fields({
  presence: oneOf(['here', 'away', 'closing', 'gone']),
  ending: oneOf(['closed', 'stopped', 'shutdown', 'killed', 'crashed']),
  topics,
});
const agent = fields({ name, id: name });

/** An endpoint, as far as its peers need to know it. */
export type EndpointInfo = ReturnType<typeof profile>;
export type Status = ReturnType<typeof status>;

/** From the caller. Each is answered under its `id`. */
const QUESTIONS = {
  /** Connect this client to whatever is, or will be, bound there. */
  dial: fields({ tunnel: id, kind: oneOf([...BIND_KINDS, 'SERVE']), addr: name, client: profile }),
  /** Its answer shows that all before it has taken effect. Either side may ask this one. */
  ping: fields({}),
  addr: fields({ name, alias: name }),
  find: fields({ name }),
  shutdown: fields({ agent, timeout }),
  kill: fields({ agent }),
  exited: fields({ agent }),
};

const MESSAGES = {
  ask: fields({ id, question: (value: unknown, what: string) => tagged(QUESTIONS, value, what) }),
  answer: fields({ id, failed: expecting<boolean>('a flag', (value) => typeof value === 'boolean'), value: anything }),
  /** From the host: the client is now linked to this binder. */
  pipe: fields({ tunnel: id, pipe: id, binder: profile }),
  /** How things stand with the client (`pipe` 0), or with the binder of one pipe. All frames before it have been sent. */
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
