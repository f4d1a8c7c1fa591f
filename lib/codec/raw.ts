// The 'raw' serializer: exactly the bytes given, read back as a Buffer.
import { types } from 'node:util';
import { bytesOf, copyOf } from './binary.js';
import { cannotCarry, tooLong, writeError } from './refusal.js';
import type { Serializer } from './serializer.js';
import { typeName } from './value-kinds.js';

export const raw: Serializer = {
  name: 'raw',
  write(value, out, options) {
    try {
      if (!ArrayBuffer.isView(value) && !types.isAnyArrayBuffer(value)) {
        throw cannotCarry(typeName(value), "the 'raw' serializer takes a Buffer, a view or an ArrayBuffer");
      }
      const bytes = bytesOf(value);
      if (out.length + bytes.length > options.maxBytes) throw tooLong(out.length + bytes.length, options.maxBytes);
      out.reserve(bytes.length);
      out.bytes.set(bytes, out.length);
      out.length += bytes.length;
    } catch (thrown) {
      throw writeError(thrown, options);
    }
  },
  read(input) {
    const bytes = copyOf(input.bytes.subarray(input.offset, input.end));
    input.offset = input.end;
    return bytes;
  },
};
