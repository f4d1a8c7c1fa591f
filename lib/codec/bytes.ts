// The buffer that a serializer writes into, and the cursor that it reads from.

/** A growing buffer. `bytes`, `view` and `words` are replaced when it grows. */
export class ByteWriter {
  bytes!: Buffer;
  view!: DataView;
  words!: Int32Array;
  length = 0;
  /** Values that bytes cannot hold (ports, shared or moved buffers, Blobs); they travel by `postMessage`. */
  attachments: unknown[] | undefined = undefined;
  /** Those attachments that are moved, not copied. */
  transfer: object[] | undefined = undefined;

  constructor(capacity = 4096) {
    this.#allocate(capacity);
  }

  reset(): void {
    this.length = 0;
    this.attachments = this.transfer = undefined;
  }

  /** Makes room for `extra` more bytes. */
  reserve(extra: number): void {
    if (this.length + extra <= this.bytes.length) return;
    const old = this.bytes;
    this.#allocate(Math.max(this.length + extra, old.length * 2));
    old.copy(this.bytes, 0, 0, this.length);
  }

  /** Adds bytes for which room has been reserved. For few, a loop beats the view that `copy` makes. */
  append(source: Buffer, start: number, end: number): void {
    const { bytes, length } = this;
    if (end - start > 128) source.copy(bytes, length, start, end);
    else for (let index = start; index < end; index++) bytes[length + index - start] = source[index];
    this.length += end - start;
  }

  #allocate(capacity: number): void {
    this.bytes = Buffer.allocUnsafeSlow(Math.ceil(capacity / 8) * 8);
    this.view = new DataView(this.bytes.buffer);
    this.words = new Int32Array(this.bytes.buffer);
  }
}

/** Stands for attachments that went down with a dead thread. A reader that is given it reads each as {@link LOST}. */
export const LOST_ATTACHMENTS: unknown[] = [];
export const LOST = '[lost]';

/** A cursor over bytes that may be shared and are soon overwritten: nothing read from it may alias them. */
export class ByteReader {
  readonly bytes: Buffer;
  readonly view: DataView;
  offset = 0;
  end: number;
  attachments: unknown[] | undefined = undefined;

  constructor(source: Uint8Array) {
    this.bytes = Buffer.from(source.buffer, source.byteOffset, source.byteLength);
    this.view = new DataView(source.buffer, source.byteOffset, source.byteLength);
    this.end = source.byteLength;
  }
}
