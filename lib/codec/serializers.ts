// The serializers by name, and shortcuts for turning one value into a Buffer and back.
import { invalid } from '../base/errors.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { json } from './json.js';
import { raw } from './raw.js';
import type { Revive, Serializer, SerializerName, WriteOptions } from './serializer.js';
import { decode } from './structured/decoder.js';
import { encode } from './structured/encoder.js';

const loaded: Partial<Record<SerializerName, Serializer>> = {
  structured: { name: 'structured', write: encode, read: decode },
  json,
  raw,
};

/** The serializer of that name. `'superjson'` is there only once {@link loadSerializer} has resolved for it. */
export function serializer(name: SerializerName): Serializer {
  const found = loaded[name];
  if (!found) throw invalid(`The '${name}' serializer is still loading; await bind() or connect() first`);
  return found;
}

export function toBytes(name: SerializerName, value: unknown, options: WriteOptions): Buffer {
  const out = new ByteWriter(256);
  serializer(name).write(value, out, options);
  return out.bytes.subarray(0, out.length);
}

export function fromBytes(name: SerializerName, bytes: Uint8Array, revive: Revive): unknown {
  return serializer(name).read(new ByteReader(bytes), revive);
}

/** Makes a serializer ready. superjson costs a thread tens of milliseconds, so only those that use it load it. */
export async function loadSerializer(name: SerializerName): Promise<void> {
  if (name !== 'superjson' || loaded.superjson) return;
  const [{ SuperJSON }, { superjsonSerializer }] = await Promise.all([
    import('superjson'),
    import('./superjson/serializer.js'),
  ]);
  loaded.superjson ??= superjsonSerializer(new SuperJSON());
}
