// What the 'json' and 'superjson' serializers share: both write JSON text as UTF-8, within the limits.
import { isUtf8 } from 'node:buffer';
import { parseJson } from './json-numbers.js';
import { malformed, readError, tooDeep, tooLong, writeError } from './refusal.js';
import type { Revive, Serializer, SerializerName, WriteOptions } from './serializer.js';

/** Applies the limits while a value is walked, so that an enormous one is refused before its text is built. */
export class TextBudget {
  constructor(
    /** The bytes so far. Set it back to undo a part. */
    public size: number,
    readonly whole: unknown,
    readonly options: WriteOptions,
  ) {}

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

export interface TextSerializer extends Serializer {
  /** The text that `write` would write after `before` bytes. It throws as that does. */
  toText(value: unknown, options: WriteOptions, before?: number): string;
}

export function textSerializer(name: SerializerName, format: JsonFormat): TextSerializer {
  const toText = (value: unknown, options: WriteOptions, before = 0): string => {
    try {
      const text = format.stringify(value, new TextBudget(before, value, options));
      // No character takes more than three bytes, so most text need not be measured.
      const size = before + (before + 3 * text.length > options.maxBytes ? Buffer.byteLength(text) : 0);
      if (size > options.maxBytes) throw tooLong(size, options.maxBytes);
      return text;
    } catch (thrown) {
      throw writeError(thrown, options);
    }
  };
  return {
    name,
    toText,
    write(value, out, options) {
      const text = toText(value, options, out.length);
      const size = Buffer.byteLength(text);
      out.reserve(size);
      out.length += out.bytes.write(text, out.length, size);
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
