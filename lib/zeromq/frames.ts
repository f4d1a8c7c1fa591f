// The frames that threadtroupe adds to the serializer's bytes. docs/zeromq.md describes them for other programs.
import { summarize } from '../base/errors.js';
import { distrusted } from '../codec/agent-ref.js';
import type { Revive, SerializerName } from '../codec/serializer.js';
import { fromBytes, toBytes } from '../codec/serializers.js';
import { DEFAULT_LIMITS, FAILURE_BYTES } from '../messaging/settings.js';

/** Starts each control frame, which only threadtroupe reads. No topic starts so, since no UTF-8 text does. */
const CONTROL_PREFIX = '\xffthreadtroupe/1 ';

export function controlFrame(text: string): Buffer {
  return Buffer.from(CONTROL_PREFIX + text, 'latin1');
}

/** The text of a control frame; nothing for any other frame. */
export function controlText(frame: Buffer): string | undefined {
  const isControl = frame[0] === 0xff && frame.toString('latin1', 0, CONTROL_PREFIX.length) === CONTROL_PREFIX;
  return isControl ? frame.toString('latin1', CONTROL_PREFIX.length, 256) : undefined;
}

const FAILED = 'failed';

/** A failure for a threadtroupe requester, which must tell it from any reply: a control frame, then superjson. */
export function failureFrames(failure: unknown): Buffer[] {
  const limits = { root: 'error', depth: DEFAULT_LIMITS.depth, maxBytes: FAILURE_BYTES };
  try {
    return [controlFrame(FAILED), toBytes('superjson', failure, limits)];
  } catch (error) {
    return failureFrames(error);
  }
}

export function isFailure(body: Buffer[]): boolean {
  return body.length === 2 && controlText(body[0]) === FAILED;
}

/** A failure for another program's requester, which is stuck until it gets one frame. */
export function failureText(failure: unknown): Buffer {
  const { code, message = summarize(failure) } = failure as { code?: unknown; message?: string };
  return Buffer.from(JSON.stringify({ error: { code: typeof code === 'number' ? code : String(code), message } }));
}

/** Decodes a payload from a socket. Anyone may have written it, so a proxy in it has no rights. */
export function decoded(payload: Buffer, format: SerializerName, revive: Revive): unknown {
  return fromBytes(format, payload, (ref) => revive(distrusted(ref)));
}
