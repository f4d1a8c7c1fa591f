// What the 'json' and 'superjson' serializers share: both write JSON text as UTF-8, within the limits.
import { isUtf8 } from 'node:buffer';
import type { ByteWriter } from './bytes.js';
import { parseJson } from './json-numbers.js';
import { malformed, readError, tooDeep, tooLong, writeError } from './refusal.js';
import type { Revive, Serializer, SerializerName, WriteOptions } from './serializer.js';

/** Applies the limits while a value is walked, so that an enormous one is refused before its text is built. */
export class TextBudget {
  /** The bytes so far. Set it back to undo a part. */
  size: number;

  constructor(
    out: ByteWriter,
    readonly whole: unknown,
    readonly options: WriteOptions,
  ) {
    this.size = out.length;
  }

  /** Counts bytes that the text will certainly take. */
  spend(bytes: number): void {
    this.size += bytes;
    if (this.size > this.options.maxBytes) throw tooLong(this.size, this.options.maxBytes);
  }

  deeper(depth: number): number {
    if (depth >= this.options.depth) throw tooDeep(this.options.depth);
    return depth + 1;
  }
}

interface JsonFormat {
  stringify(value: unknown, budget: TextBudget): string;
  /** Rebuilds the value from the parsed JSON. */
  rebuild(json: unknown, revive: Revive): unknown;
}

export function textSerializer(name: SerializerName, format: JsonFormat): Serializer {
  return {
    name,
    write(value, out, options) {
      try {
        const text = format.stringify(value, new TextBudget(out, value, options));
        const size = Buffer.byteLength(text);
        if (out.length + size > options.maxBytes) throw tooLong(out.length + size, options.maxBytes);
        out.reserve(size);
        out.length += out.bytes.write(text, out.length, size);
      } catch (thrown) {
        throw writeError(thrown, options);
      }
    },
    read(input, revive) {
      try {
        const { bytes, offset, end } = input;
        const text = bytes.toString('utf8', offset, end);
        if (text.includes('\ufffd') && !isUtf8(bytes.subarray(offset, end))) malformed('not UTF-8');
        input.offset = end;
        return format.rebuild(parseJson(text), revive);
      } catch (thrown) {
        throw readError(name, thrown);
      }
    },
  };
}
