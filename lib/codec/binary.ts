// Buffers and their views, as the serializers write and rebuild them.
import { cannotCarry, malformed } from './refusal.js';

/** A view's type travels as its index in this list, so add only at the end. */
export const VIEW_TYPES = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];

interface ViewConstructor {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): ArrayBufferView;
  BYTES_PER_ELEMENT?: number;
}

export function viewType(view: ArrayBufferView): string {
  if (Buffer.isBuffer(view)) return 'Buffer';
  // The built-in getter tells the real type of a subclass too.
  const type: unknown = Reflect.get(Uint8Array.prototype, Symbol.toStringTag, view);
  return typeof type === 'string' ? type : 'DataView';
}

export function makeView(type: string, buffer: ArrayBufferLike, offset: number, byteLength: number): ArrayBufferView {
  if (!VIEW_TYPES.includes(type)) malformed('unknown type of view');
  if (type === 'Buffer') return Buffer.from(buffer, offset, byteLength);
  const View = Reflect.get(globalThis, type) as ViewConstructor;
  return new View(buffer, offset, byteLength / (View.BYTES_PER_ELEMENT ?? 1));
}

export function refuseDetached(buffer: ArrayBufferLike): void {
  if (buffer.byteLength > 0) return;
  try {
    new Uint8Array(buffer);
  } catch {
    throw cannotCarry('a detached buffer', 'its bytes have already been transferred');
  }
}

/** The bytes of a buffer or a view, not copied. */
export function bytesOf(source: ArrayBufferLike | ArrayBufferView): Uint8Array {
  const isView = ArrayBuffer.isView(source);
  refuseDetached(isView ? source.buffer : source);
  return isView ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength) : new Uint8Array(source);
}

/** Whether a view covers all of its buffer, which can then be sent with it without revealing other bytes. */
export function spansBuffer(view: ArrayBufferView): boolean {
  refuseDetached(view.buffer);
  return view.byteLength === view.buffer.byteLength;
}

/** A copy in memory of its own, outside the Buffer pool. */
export function copyOf(bytes: Uint8Array): Buffer<ArrayBuffer> {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  // `set` takes unaligned shared memory a byte at a time; `fill` costs more to call but is one memcpy.
  if (bytes.length > 256) copy.fill(bytes);
  else copy.set(bytes);
  return copy;
}
