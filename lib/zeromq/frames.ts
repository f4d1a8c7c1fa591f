// What is on the wire, apart from the serializer's own bytes. docs/zeromq.md describes it for other programs.
import { summarize } from '../base/errors.js';
import { distrusted } from '../codec/agent-ref.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import type { Revive, SerializerName } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { DEFAULT_LIMITS, FAILURE_BYTES } from '../messaging/settings.js';

/** Starts each frame that only threadtroupe reads. No topic starts so, since no UTF-8 text does. */
const CONTROL_PREFIX = '\xffthreadtroupe/1 ';

export function controlFrame(text: string): Buffer {
  return Buffer.from(CONTROL_PREFIX + text, 'latin1');
}

/** The text of a frame made by `marked`. */
export function controlText(frame: Buffer): string | undefined {
  const isControl = frame[0] === 0xff && frame.toString('latin1', 0, CONTROL_PREFIX.length) === CONTROL_PREFIX;
  return isControl ? frame.toString('latin1', CONTROL_PREFIX.length, 256) : undefined;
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
  return [controlFrame(FAILED), out.bytes.subarray(0, out.length)];
}

export function isFailure(body: Buffer[]): boolean {
  return body.length === 2 && controlText(body[0]) === FAILED;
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
