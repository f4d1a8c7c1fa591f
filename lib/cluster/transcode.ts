// Converts frames for the wire. The 'structured' format has no version, so it never crosses processes: what is in it
// leaves as superjson, and an envelope that arrives is turned back.
import { isRecord } from '../base/options.js';
import { distrusted, REF } from '../codec/agent-ref.js';
import { type Packed, packThrown } from '../codec/packed.js';
import { malformed } from '../codec/refusal.js';
import type { Revive } from '../codec/serializer.js';
import { fromBytes, toBytes } from '../codec/serializers.js';
import { MAX_FRAME_BYTES } from './wire.js';

export const WIRE_LIMITS = { root: 'message', depth: 2000, maxBytes: MAX_FRAME_BYTES / 2 };

/** Revives a reference as a placeholder, which a serializer writes as the same reference again. */
const keepRef: Revive = (ref) => ({ [REF]: ref });

export function exportValue(bytes: Uint8Array): Buffer {
  return toBytes('superjson', fromBytes('structured', bytes, keepRef), WIRE_LIMITS);
}

/** The reason for a cancellation. One that cannot leave the process gives nothing. */
export function exportReason({ bytes }: Packed): Buffer | undefined {
  try {
    return exportValue(bytes);
  } catch {
    return undefined;
  }
}

export function importReason(bytes: Uint8Array, trusted: boolean): Packed {
  return packThrown(fromBytes('superjson', bytes, (ref) => keepRef(trusted ? ref : distrusted(ref))));
}

/** An envelope is a topic, or a topic and a trace context. */
export function importEnvelope(bytes: Uint8Array): Buffer {
  const envelope = fromBytes('superjson', bytes, keepRef);
  const { topic, context } = isRecord(envelope) ? envelope : { topic: envelope, context: undefined };
  if (topic !== undefined && typeof topic !== 'string') malformed('a topic is not text');
  return toBytes('structured', context === undefined && topic !== undefined ? topic : { topic, context }, WIRE_LIMITS);
}

export const EMPTY: Buffer = Buffer.alloc(0);

type RangeConverter = (bytes: Buffer, start: number, end: number) => Buffer;

/** Caches the last envelope that was converted, since most publications have the topic of the one before. */
export function cachingConverter(convert: (bytes: Buffer) => Buffer): RangeConverter {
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
