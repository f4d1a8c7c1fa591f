import { isUtf8 } from 'node:buffer';
import type { ByteReader, ByteWriter } from './bytes.js';
import { malformed, tooDeep, tooLong } from './refusal.js';
import type { WriteOptions } from './serializer.js';

/** Holds a walk to the limits before any text is made, so that an enormous value is refused without building it. */
export class TextBudget {
  #size: number;

  constructor(
    out: ByteWriter,
    readonly options: WriteOptions,
  ) {
    this.#size = out.length;
  }

  /** Counts bytes that the text will certainly take. */
  spend(bytes: number): void {
    this.#size += bytes;
    if (this.#size > this.options.maxBytes) throw tooLong(this.#size, this.options.maxBytes);
  }

  deeper(depth: number): number {
    if (depth >= this.options.depth) throw tooDeep(this.options.depth);
    return depth + 1;
  }
}

export function writeText(text: string, out: ByteWriter, { maxBytes }: WriteOptions): void {
  const size = Buffer.byteLength(text);
  if (out.length + size > maxBytes) throw tooLong(out.length + size, maxBytes);
  out.reserve(size);
  out.length += out.bytes.write(text, out.length, size);
}

export function readText(input: ByteReader): string {
  const { bytes, offset, end } = input;
  const text = bytes.toString('utf8', offset, end);
  if (text.includes('\ufffd') && !isUtf8(bytes.subarray(offset, end))) malformed('not UTF-8');
  input.offset = end;
  return text;
}
