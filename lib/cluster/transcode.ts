// The structured format never crosses processes, in either direction: what is in it is rewritten as superjson.
import { isRecord } from '../base/options.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { malformed } from '../codec/refusal.js';
import type { Revive, SerializerName } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { MAX_FRAME_BYTES } from './wire.js';

const LIMITS = { root: 'message', depth: 2000, maxBytes: MAX_FRAME_BYTES / 2 };

/** What is written as that reference again. */
const keepRef: Revive = (ref: AgentRef) => ({ [REF]: ref });

export function toBytes(format: SerializerName, value: unknown): Buffer {
  const out = new ByteWriter(256);
  serializer(format).write(value, out, LIMITS);
  return out.bytes.subarray(0, out.length);
}

export function fromBytes(format: SerializerName, bytes: Uint8Array, revive = keepRef): unknown {
  return serializer(format).read(new ByteReader(bytes), revive);
}

export function exportValue(bytes: Uint8Array): Buffer {
  return toBytes('superjson', fromBytes('structured', bytes));
}

/** An envelope is a topic, or a topic and a trace context. */
export function importEnvelope(bytes: Uint8Array): Buffer {
  const envelope = fromBytes('superjson', bytes);
  const { topic, context } = isRecord(envelope) ? envelope : { topic: envelope, context: undefined };
  if (topic !== undefined && typeof topic !== 'string') malformed('a topic is not text');
  return toBytes('structured', context === undefined && topic !== undefined ? topic : { topic, context });
}

export const EMPTY: Buffer = Buffer.alloc(0);

/** Converts a range of bytes, and remembers the last: most publications have the topic of the one before. */
export function cachingConverter(
  convert: (bytes: Buffer) => Buffer,
): (bytes: Buffer, start: number, end: number) => Buffer {
  let [given, converted] = [EMPTY, EMPTY];
  return (bytes, start, end) => {
    if (start === end) return EMPTY;
    if (given.compare(bytes, start, end) !== 0) {
      const copy = Buffer.from(bytes.subarray(start, end));
      [given, converted] = [copy, convert(copy)];
    }
    return converted;
  };
}
