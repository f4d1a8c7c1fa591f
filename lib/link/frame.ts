// A frame is one message in shared memory: a header of 32-bit words, an optional envelope (topic and trace context),
// then the payload. The sending thread writes all of it. Its flags are also part of the cluster's wire format.
import { AgentError, summarize } from '../base/errors.js';
import { distrusted } from '../codec/agent-ref.js';
import { type ByteReader, ByteWriter, LOST_ATTACHMENTS } from '../codec/bytes.js';
import {
  type Revive,
  type Serializer,
  SERIALIZER_NAMES,
  type SerializerName,
  type WriteOptions,
} from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { typeName } from '../codec/value-kinds.js';

/** Bytes in the frame, header included. */
export const LENGTH = 0;
export const FLAGS = 1;
/** In a reply: the sequence number of the request on the opposite ring. In credit: of that on the same ring. */
export const REPLY_TO = 2;
/** Set by `RingWriter`: the bytes written to the ring before this frame, from which credit in bytes is counted. */
export const BYTES_BEFORE = 3;
/** Where the payload starts, in bytes. */
export const PAYLOAD = 4;
export const HEADER_WORDS = 5;
export const HEADER_BYTES = HEADER_WORDS * 4;

// The two lowest bits of FLAGS name the serializer.
export const SERIALIZER = 0b11;
/** The sender waits for a reply. */
export const REQUEST = 1 << 2;
export const REPLY = 1 << 3;
/** With REPLY: the payload is what the request failed with. */
export const FAILED = 1 << 4;
/** The value has attachments: parts that bytes cannot hold, such as ports, which travel over the link's port. */
export const ATTACHED = 1 << 5;
/** The sender stopped waiting before the frame was started. The sender sets this while the frame is in the ring. */
export const CANCELLED = 1 << 6;
/** The `send` resolves once the frame is in a ring, so a frame that is never handled must become a dead letter. */
export const MUST_DELIVER = 1 << 7;
/** The frame came from another process, so proxies in it give no control over this one. */
export const UNTRUSTED = 1 << 8;
/** With ATTACHED: some attachments were transferred, so the sender has no copy. */
const TRANSFERRED = 1 << 9;
/** With FAILED: the request was refused before any of it ran. This flag never leaves the process. */
export const NOT_STARTED = 1 << 10;
/** With REPLY: an item of a stream, so more replies follow. Alone: credit for the stream whose request is REPLY_TO. */
export const MORE = 1 << 11;
/** With REPLY: the payload is the port of a value that was passed by reference. This flag never leaves the process. */
export const BY_REFERENCE = 1 << 12;
/** Only in an `InFlightStore`: a call that waits for its actor, and so is not what the thread is doing. */
export const WAITING = 1 << 13;

export interface Frame {
  words: Int32Array;
  length: number;
  attachments: unknown[] | undefined;
  transfer: object[] | undefined;
  /** The same message encoded for a peer in another process, or the reason why it cannot go there. */
  remote?: Frame | AgentError;
}

export interface DecodedFrame {
  message: unknown;
  topic: string | undefined;
  /** The sender's trace context. */
  context: unknown;
}

export interface Envelope {
  topic?: string;
  context?: unknown;
  transfer?: readonly object[];
}

/** A cancelled request with an empty raw payload. It takes up a sequence number, and its reader does nothing. */
export const FILLER: Frame = {
  words: Int32Array.of(HEADER_BYTES, REQUEST | CANCELLED | SERIALIZER_NAMES.indexOf('raw'), 0, 0, HEADER_BYTES),
  length: HEADER_BYTES,
  attachments: undefined,
  transfer: undefined,
};

export function wordsIn(bytes: number): number {
  return (bytes + 3) >> 2;
}

/** What a frame counts for against limits in bytes. Transferred buffers cost as much memory as copied ones. */
export function weightOf({ length, transfer }: Frame): number {
  if (!transfer) return length;
  const moved = transfer.reduce((sum: number, each) => sum + ((each as Partial<ArrayBuffer>).byteLength ?? 0), 0);
  // Credit is counted in 32 bits.
  return Math.min(length + moved, 2 ** 30);
}

export function copyWords(from: Int32Array, start: number, to: Int32Array, at: number, count: number): void {
  if (count <= 128) {
    for (let i = 0; i < count; i++) to[at + i] = from[start + i];
  } else {
    // `fill` is a plain memcpy; `set` and `copy` go word by word on shared memory, at a quarter of the speed.
    Buffer.from(to.buffer, at * 4, count * 4).fill(Buffer.from(from.buffer, start * 4, count * 4));
  }
}

/** The error for a frame that `postMessage` refuses. Encoding checked the rest, so the transfer list is at fault. */
export function transferError(error: unknown, { transfer = [] }: Frame): AgentError {
  const items = [...new Set(transfer.map(typeName))].join(', ');
  const remedy = 'a port must be open, a stream unlocked, and neither moved before';
  const message = `The transfer list (${items}) cannot be moved: ${summarize(error)}; ${remedy}`;
  return new AgentError('UNSERIALIZABLE', message, { cause: error });
}

/** Copies a frame so that it outlives the next `encode`. Transferred values leave their sender now, as if sent. */
export function retainFrame(frame: Frame): Frame {
  const words = frame.words.slice(0, wordsIn(frame.length));
  const { length, attachments, transfer, remote } = frame;
  if (!transfer) return { words, length, attachments, transfer, remote };
  try {
    const moved = structuredClone({ attachments, transfer }, { transfer: transfer as ArrayBuffer[] });
    return { words, length, remote, ...moved };
  } catch (error) {
    throw transferError(error, frame);
  }
}

/** A larger scratch buffer is given up after use. */
const KEPT_SCRATCH_BYTES = 4 << 20;

/** Encodes into one scratch buffer: a frame is valid until the next `encode`. */
export class FrameEncoder {
  readonly #structured = serializer('structured');
  #spare: ByteWriter | undefined;

  encode(flags: number, value: unknown, format: Serializer, options: WriteOptions, envelope: Envelope): Frame {
    // Taken out while in use: a getter in the value may send a message of its own.
    const out = this.#spare ?? new ByteWriter();
    this.#spare = undefined;
    out.reset();
    out.length = HEADER_BYTES;
    const { topic, context } = envelope;
    if (context !== undefined) this.#structured.write({ topic, context }, out, { ...options, root: 'envelope' });
    else if (topic !== undefined) this.#structured.write(topic, out, options);
    const payload = out.length;
    format.write(value, out, options, envelope.transfer);
    const { words } = out;
    words[LENGTH] = out.length;
    words[FLAGS] = flags | SERIALIZER_NAMES.indexOf(format.name) | (out.attachments ? ATTACHED : 0);
    if (out.transfer) words[FLAGS] |= TRANSFERRED;
    words[PAYLOAD] = payload;
    if (out.length <= KEPT_SCRATCH_BYTES) this.#spare = out;
    return out;
  }
}

function distrusting(revive: Revive): Revive {
  return (ref) => revive(distrusted(ref));
}

/** Reads the frame at word `at`; `words` and `input` look at the same memory. `format` overrides the frame's own. */
export function decode(
  words: Int32Array,
  at: number,
  input: ByteReader,
  attachments: unknown[] | undefined,
  reviveTrusted: Revive,
  format: SerializerName = SERIALIZER_NAMES[words[at + FLAGS] & SERIALIZER],
): DecodedFrame {
  const revive = words[at + FLAGS] & UNTRUSTED ? distrusting(reviveTrusted) : reviveTrusted;
  const start = at * 4;
  const payload = start + words[at + PAYLOAD];
  let topic: string | undefined;
  let context: unknown;
  if (payload > start + HEADER_BYTES) {
    input.offset = start + HEADER_BYTES;
    input.end = payload;
    const envelope = serializer('structured').read(input, revive) as string | Envelope;
    if (typeof envelope === 'string') topic = envelope;
    else ({ topic, context } = envelope);
  }
  input.offset = payload;
  input.end = start + words[at + LENGTH];
  input.attachments = attachments;
  const message = serializer(format).read(input, revive);
  input.attachments = undefined;
  return { message, topic, context };
}

/** Decodes a frame for a report, without its attachments. Gives nothing if one was transferred, or decoding fails. */
export function tryDecode(words: Int32Array, at: number, input: ByteReader, revive: Revive): DecodedFrame | undefined {
  try {
    return words[at + FLAGS] & TRANSFERRED ? undefined : decode(words, at, input, LOST_ATTACHMENTS, revive);
  } catch {
    return undefined;
  }
}
