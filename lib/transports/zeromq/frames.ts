// What is on the wire, apart from the serializer's own bytes. docs/zeromq.md describes it for other programs.
import { isUtf8 } from 'node:buffer';
import { summarize } from '../../base/errors.js';
import { ByteReader, ByteWriter, distrusted } from '../../codec/bytes.js';
import type { Revive, SerializerName } from '../../codec/serializer.js';
import { serializer } from '../../codec/serializers.js';
import { DEFAULT_LIMITS, FAILURE_BYTES } from '../../patterns/settings.js';

/** Starts each frame that only threadtroupe reads. No topic starts so, since no UTF-8 text does. */
const MARK = '\xffthreadtroupe/1 ';
const SEPARATOR = 0x80;

export function marked(text: string): Buffer {
  return Buffer.from(MARK + text, 'latin1');
}

/** The text of a frame made by `marked`. */
export function markOf(frame: Buffer): string | undefined {
  const isMarked = frame[0] === 0xff && frame.toString('latin1', 0, MARK.length) === MARK;
  return isMarked ? frame.toString('latin1', MARK.length, 256) : undefined;
}

/** UTF-8, in which a lone surrogate has the three bytes that its number would (WTF-8), so that any topic survives. */
export function topicBytes(topic: string): Buffer {
  const parts = topic.split(/(\p{Surrogate})/u).map((part, index) => {
    const unit = part.charCodeAt(0);
    return index % 2 ? Buffer.of(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f)) : Buffer.from(part);
  });
  return parts.length === 1 ? parts[0] : Buffer.concat(parts);
}

function topicText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const parts = bytes.toString('latin1').split(/(\xed[\xa0-\xbf][\x80-\xbf])/);
  const surrogate = (part: string): number => 0xd000 | ((part.charCodeAt(1) & 0x3f) << 6) | (part.charCodeAt(2) & 0x3f);
  return parts
    .map((part, index) => (index % 2 ? String.fromCharCode(surrogate(part)) : Buffer.from(part, 'latin1').toString()))
    .join('');
}

export function publication(topic: string, payload: Buffer, format: SerializerName): Buffer {
  return Buffer.concat([topicBytes(topic), ...(format === 'raw' ? [] : [Buffer.of(SEPARATOR)]), payload]);
}

/** The separator's byte also occurs inside characters, such as 'À', but never starts one. */
export function splitPublication(frame: Buffer): { topic: string; payload: Buffer } | undefined {
  for (let at = 0; at < frame.length;) {
    const lead = frame[at];
    if (lead === SEPARATOR) return { topic: topicText(frame.subarray(0, at)), payload: frame.subarray(at + 1) };
    at += lead < 0xc2 || lead > 0xf4 ? 1 : Math.clz32(~lead << 24);
  }
  return undefined;
}

export function startsWith(frame: Buffer, prefix: Buffer): boolean {
  return frame.length >= prefix.length && prefix.compare(frame, 0, prefix.length) === 0;
}

const FAILED = 'failed';

/** For a requester of ours, which must tell a failure from any reply: a marked frame, then the error as superjson. */
export function failureFrames(failure: unknown): Buffer[] {
  const out = new ByteWriter();
  try {
    serializer('superjson').write(failure, out, {
      root: 'error',
      depth: DEFAULT_LIMITS.depth,
      maxBytes: FAILURE_BYTES,
    });
  } catch (error) {
    return failureFrames(error);
  }
  return [marked(FAILED), out.bytes.subarray(0, out.length)];
}

export function isFailure(body: Buffer[]): boolean {
  return body.length === 2 && markOf(body[0]) === FAILED;
}

/** For any other requester, which is stuck until it gets one frame. */
export function failureText(failure: unknown): Buffer {
  const { code, message = summarize(failure) } = failure as { code?: unknown; message?: string };
  return Buffer.from(JSON.stringify({ error: { code: typeof code === 'number' ? code : String(code), message } }));
}

/** Anyone may have written it, so a proxy in it has no rights. */
export function decoded(payload: Buffer, format: SerializerName, revive: Revive): unknown {
  return serializer(format).read(new ByteReader(payload), (ref) => revive(distrusted(ref)));
}
