// Reads the 'structured' format, which format.ts describes.
import { types } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import { checkedRef } from '../agent-ref.js';
import { copyOf, makeView, VIEW_TYPES } from '../binary.js';
import { type ByteReader, LOST, LOST_ATTACHMENTS } from '../bytes.js';
import { blankError, type ErrorHead } from '../error-parts.js';
import { reviveInstance } from '../instances.js';
import { malformed, readError } from '../refusal.js';
import type { Revive } from '../serializer.js';
import { define, holes } from '../value-kinds.js';
import { Header, Tag } from './format.js';
import { watchSender } from './moved-streams.js';
import { type ReadShape, shapeAt } from './shapes.js';

/** Longer arrays grow as they are read, so that a malformed count allocates nothing. */
const PREALLOCATED_ITEMS = 64;

const fromCodes = String.fromCharCode;

export function decode(input: ByteReader, revive: Revive): unknown {
  try {
    const decoder = new Decoder(input, revive);
    const header: Header = decoder.byte();
    if (header === Header.Graph) decoder.objects = [];
    else if (header !== Header.Tree) malformed('unknown format');
    const value = decoder.value();
    if (decoder.position !== input.end) malformed('bytes after the value');
    input.offset = input.end;
    return value;
  } catch (thrown) {
    throw readError('structured', thrown);
  }
}

/** Reads one message. Every value takes at least a byte, so no count can keep a loop going past the end. */
class Decoder {
  declare readonly input: ByteReader;
  declare readonly revive: Revive;
  declare readonly bytes: Buffer;
  declare readonly view: DataView;
  declare readonly end: number;
  declare position: number;
  /** Every object so far, if the message refers back to any. */
  declare objects: unknown[] | undefined;
  declare shapes: ReadShape[] | undefined;

  constructor(input: ByteReader, revive: Revive) {
    this.input = input;
    this.revive = revive;
    this.bytes = input.bytes;
    this.view = input.view;
    this.end = input.end;
    this.position = input.offset;
    this.objects = undefined;
    this.shapes = undefined;
  }

  /** Passes over `size` bytes and returns where they start. */
  take(size: number): number {
    const start = this.position;
    if (start + size > this.end) malformed('the value is cut short');
    this.position = start + size;
    return start;
  }

  byte(): number {
    return this.bytes[this.take(1)];
  }

  count(): number {
    return this.view.getUint32(this.take(4), true);
  }

  text(): string {
    const value = this.value();
    return typeof value === 'string' ? value : malformed('text was expected');
  }

  number(): number {
    const value = this.value();
    return typeof value === 'number' ? value : malformed('a number was expected');
  }

  blob(): ArrayBuffer {
    const start = this.take(this.count());
    return copyOf(this.bytes.subarray(start, this.position)).buffer;
  }

  remember<T>(object: T): T {
    this.objects?.push(object);
    return object;
  }

  value(): unknown {
    const tag: Tag = this.byte();
    if (tag >= Tag.ShortText) return shortLatin1(this.bytes, this.take(tag - Tag.ShortText), tag - Tag.ShortText);
    switch (tag) {
      case Tag.Undefined:
        return undefined;
      case Tag.Null:
        return null;
      case Tag.False:
        return false;
      case Tag.True:
        return true;
      case Tag.Int32:
        return this.view.getInt32(this.take(4), true);
      case Tag.Float64:
        return this.view.getFloat64(this.take(8), true);
      case Tag.NewShape:
        return this.record(this.newShape());
      case Tag.SameShape:
        return this.record(this.shapes?.[this.count()] ?? malformed('unknown shape'));
      case Tag.Array:
        return this.array();
      default:
        return this.rareValue(tag);
    }
  }

  newShape(): ReadShape {
    const count = this.count();
    const shape = shapeAt(this.bytes, this.view, this.take(4 * count), count);
    if (this.shapes === undefined) this.shapes = [shape];
    else this.shapes.push(shape);
    return shape;
  }

  record(shape: ReadShape): object {
    return this.objects === undefined ? shape.build(this) : shape.fill(this.remember({}), this);
  }

  array(): unknown[] {
    const length = this.count();
    const array = this.remember(new Array<unknown>(length <= PREALLOCATED_ITEMS ? length : 0));
    for (let index = 0; index < length; index++) array[index] = this.value();
    return array;
  }

  /** The less common tags, kept apart so that `value` stays small enough to be inlined. */
  rareValue(tag: Tag): unknown {
    switch (tag) {
      case Tag.Latin1:
      case Tag.Utf16:
        return this.bytes.toString(tag === Tag.Utf16 ? 'utf16le' : 'latin1', this.take(this.count()), this.position);
      case Tag.BigInt: {
        const digits = this.text();
        return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.Seen:
        return this.objects?.[this.count()] ?? malformed('unknown object');
      case Tag.Dictionary:
        return this.entries({});
      case Tag.SparseArray:
        return this.entries(holes(this.count()));
      case Tag.Date:
        return this.remember(new Date(this.view.getFloat64(this.take(8), true)));
      case Tag.RegExp:
        return this.remember(new RegExp(this.text(), this.text()));
      case Tag.Url:
        return this.remember(new URL(this.text()));
      case Tag.Map: {
        const map = this.remember(new Map());
        for (let left = this.count(); left > 0; left--) map.set(this.value(), this.value());
        return map;
      }
      case Tag.Set: {
        const set = this.remember(new Set());
        for (let left = this.count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.Boxed:
        return this.remember(Object(this.value()));
      case Tag.Error:
        return this.error();
      case Tag.ArrayBuffer:
        return this.remember(this.blob());
      case Tag.View: {
        const type = VIEW_TYPES[this.count()];
        const buffer = this.blob();
        return this.remember(makeView(type, buffer, 0, buffer.byteLength));
      }
      case Tag.ViewOfBuffer:
        return this.viewOfBuffer();
      case Tag.Attachment:
        return this.remember(this.attachment(this.count()));
      case Tag.Instance:
        return this.instance();
      case Tag.Stream:
        return this.remember(this.stream(this.count()));
      case Tag.Ref:
        return this.revive(checkedRef(JSON.parse(this.text())));
      default:
        return malformed(`unknown tag ${tag}`);
    }
  }

  attachment(index: number): unknown {
    const { attachments } = this.input;
    return attachments === LOST_ATTACHMENTS ? LOST : (attachments?.[index] ?? malformed('an attachment is missing'));
  }

  stream(index: number): unknown {
    const stream = this.attachment(index);
    return stream === LOST ? LOST : watchSender(stream as ReadableStream, this.attachment(index + 1) as MessagePort);
  }

  instance(): unknown {
    const [identifier, form] = [this.text(), this.byte()];
    const number = this.objects?.length ?? 0;
    const tag: Tag = this.bytes[this.position];
    const object = this.value();
    if (object === LOST) return LOST;
    const isNew = typeof object === 'object' && object !== null && tag !== Tag.Seen && tag !== Tag.Ref;
    const instance = isNew ? reviveInstance(identifier, form, object) : malformed('an instance is not a new object');
    if (this.objects) this.objects[number] = instance;
    return instance;
  }

  entries(target: object): object {
    this.remember(target);
    for (let left = this.count(); left > 0; left--) define(target, this.text(), this.value());
    return target;
  }

  error(): Error {
    const error = this.remember(blankError(JSON.parse(this.text()) as ErrorHead));
    for (let left = this.count(); left > 0; left--) {
      const key = this.text();
      const enumerable = this.value() === true;
      define(error, key, this.value(), enumerable);
    }
    return error;
  }

  viewOfBuffer(): ArrayBufferView | typeof LOST {
    const type = VIEW_TYPES[this.count()];
    // The view is numbered before its buffer, but can be made only after it.
    const number = this.objects?.length ?? 0;
    this.remember(undefined);
    const buffer = this.value();
    if (buffer !== LOST && !types.isAnyArrayBuffer(buffer)) malformed('a buffer was expected');
    const [offset, length] = [this.number(), this.number()];
    const view = buffer === LOST ? LOST : makeView(type, buffer, offset, length);
    if (this.objects) this.objects[number] = view;
    return view;
  }
}

/** Reads short text without a call into Node, which costs more than these few calls with a fixed number of codes. */
function shortLatin1(bytes: Buffer, start: number, length: number): string {
  if (length <= 8) return upToEight(bytes, start, length);
  if (length <= 16) return upToEight(bytes, start, 8) + upToEight(bytes, start + 8, length - 8);
  return bytes.toString('latin1', start, start + length);
}

function upToEight(b: Buffer, i: number, length: number): string {
  switch (length) {
    case 0:
      return '';
    case 1:
      return fromCodes(b[i]);
    case 2:
      return fromCodes(b[i], b[i + 1]);
    case 3:
      return fromCodes(b[i], b[i + 1], b[i + 2]);
    case 4:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3]);
    case 5:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4]);
    case 6:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5]);
    case 7:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6]);
    default:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6], b[i + 7]);
  }
}
