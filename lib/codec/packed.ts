// Copies values and errors into bytes, for the control channel: `postMessage` alone would change them.
import { copyOf } from './binary.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { describeSafely } from './error-parts.js';
import type { Revive } from './serializer.js';
import { decode } from './structured/decoder.js';
import { encode } from './structured/encoder.js';

export interface Packed {
  bytes: Uint8Array;
  attachments?: unknown[];
}

const DEPTH = 2000;
const MAX_BYTES = 2 ** 30;

/** Copies a value as the `'structured'` serializer does. `root` starts the path in a refusal. */
export function pack(value: unknown, root: string): Packed {
  const out = new ByteWriter(256);
  encode(value, out, { root, depth: DEPTH, maxBytes: MAX_BYTES });
  // `postMessage` would take along the writer's spare room, which is uninitialised memory.
  const bytes = copyOf(out.bytes.subarray(0, out.length));
  return out.attachments ? { bytes, attachments: out.attachments } : { bytes };
}

export function unpack(packed: Packed, revive: Revive): unknown {
  const input = new ByteReader(packed.bytes);
  input.attachments = packed.attachments;
  return decode(input, revive);
}

/** Packs whatever was thrown, and never throws: a value that cannot be carried becomes an Error that describes it. */
export function packThrown(thrown: unknown): Packed {
  try {
    return pack(thrown, 'error');
  } catch (cause) {
    const why = cause instanceof Error ? ` (${cause.message})` : '';
    return pack(new Error(`Threw a value that cannot be sent: ${describeSafely(() => thrown)}${why}`), 'error');
  }
}
