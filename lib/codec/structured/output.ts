// Writes the tags, numbers, text and bytes of the 'structured' format, within the size limit.
import type { ByteWriter } from '../bytes.js';
import { tooLong } from '../refusal.js';
import { Limit, Tag } from './format.js';

/** V8 answers this without a scan for text that it holds as one byte a character. */
const BEYOND_LATIN1 = /[^\0-\xff]/;

export class Output {
  declare readonly out: ByteWriter;
  declare readonly maxBytes: number;
  declare bytes: Buffer;
  declare view: DataView;
  /** The write position. It is copied to `out.length` once the message is complete. */
  declare position: number;
  /** Where the buffer ends, or the size limit if that comes first. */
  declare end: number;

  constructor(out: ByteWriter, maxBytes: number) {
    this.out = out;
    this.maxBytes = maxBytes;
    this.bytes = out.bytes;
    this.view = out.view;
    this.position = out.length;
    this.end = out.bytes.length < maxBytes ? out.bytes.length : maxBytes;
  }

  /** Takes the next `size` bytes and returns where they start. It may replace `bytes` and `view`. */
  claim(size: number): number {
    const start = this.position;
    if (start + size > this.end) this.grow(size);
    this.position = start + size;
    return start;
  }

  grow(size: number): void {
    const { out, position, maxBytes } = this;
    if (position + size > maxBytes) throw tooLong(position + size, maxBytes);
    out.length = position;
    out.reserve(size);
    this.bytes = out.bytes;
    this.view = out.view;
    this.end = Math.min(out.bytes.length, maxBytes);
  }

  byte(value: number): void {
    const start = this.claim(1);
    this.bytes[start] = value;
  }

  count(value: number): void {
    const start = this.claim(4);
    this.view.setUint32(start, value, true);
  }

  /** A tag and four bytes. */
  tagged(tag: Tag, value: number): void {
    const start = this.claim(5);
    this.bytes[start] = tag;
    this.view.setInt32(start + 1, value, true);
  }

  /** A tag and eight bytes. */
  float(tag: Tag, value: number): void {
    const start = this.claim(9);
    this.bytes[start] = tag;
    this.view.setFloat64(start + 1, value, true);
  }

  words(words: Int32Array): void {
    const start = this.claim(4 * words.length);
    const { view } = this;
    for (let index = 0; index < words.length; index++) view.setInt32(start + 4 * index, words[index], true);
  }

  blob(source: Uint8Array): void {
    this.count(source.length);
    const start = this.claim(source.length);
    this.bytes.set(source, start);
  }

  text(value: string): void {
    const { length } = value;
    if (length <= (Limit.ShortText as number)) {
      const start = this.claim(1 + length);
      const { bytes } = this;
      let bits = 0;
      for (let index = 0; index < length; index++) {
        const code = value.charCodeAt(index);
        bits |= code;
        bytes[start + 1 + index] = code;
      }
      bytes[start] = Tag.ShortText + length;
      if (bits <= 0xff) return;
      this.position = start;
    }
    this.longText(value);
  }

  longText(value: string): void {
    const wide = BEYOND_LATIN1.test(value);
    const size = wide ? 2 * value.length : value.length;
    this.tagged(wide ? Tag.Utf16 : Tag.Latin1, size);
    const start = this.claim(size);
    this.bytes.write(value, start, size, wide ? 'utf16le' : 'latin1');
  }
}
