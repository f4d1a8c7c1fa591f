// Writes the 'structured' format, which format.ts describes.
import { types } from 'node:util';
import { refOf } from '../agent-ref.js';
import { bytesOf, refuseDetached, spansBuffer, VIEW_TYPES, viewType } from '../binary.js';
import type { ByteWriter } from '../bytes.js';
import { type ClassEntry, classRegistry, registeredClassOf } from '../class-registry.js';
import { noteEmptied } from '../emptied.js';
import { ErrorContents } from '../error-contents.js';
import { errorHead, errorKeys, isEnumerable } from '../error-parts.js';
import { cycleThroughEncode, encodeInstance, FILE_CLASS, Form, webClassOf, withoutConstructor } from '../instances.js';
import { ObjectNumbers } from '../object-numbers.js';
import { atKey, atStep, cannotCarry, tooDeep, tooLong, writeEntries, writeError } from '../refusal.js';
import type { WriteOptions } from '../serializer.js';
import { isDense, isLiteral, isPlain, kindOf, tagOf, typeName, unbox } from '../value-kinds.js';
import { Header, Tag } from './format.js';
import { isWebStream, lifelineFor } from './moved-streams.js';
import { Output } from './output.js';
import { shapeFor, wordsFor } from './shapes.js';
import { isMovable, movableIn } from './transfer.js';

/** Numbers the messages, so that a cached shape knows whether its keys have been written in this one. */
let lastMessage = 0;

export function encode(value: unknown, out: ByteWriter, options: WriteOptions, transfer?: readonly object[]): void {
  const encoder = new Encoder(out, options, transfer?.length ? movableIn(transfer) : undefined);
  const start = out.length;
  const attached = out.attachments?.length ?? 0;
  try {
    encoder.output.byte(Header.Tree);
    encoder.value(value, 0);
  } catch (thrown) {
    out.length = start;
    dropAttachments(out, attached);
    throw writeError(thrown, options);
  }
  if (encoder.isGraph) out.bytes[start] = Header.Graph;
  out.length = encoder.output.position;
}

function dropAttachments(out: ByteWriter, keep: number): void {
  const dropped = new Set(out.attachments?.splice(keep));
  out.transfer = out.transfer?.filter((moved) => !dropped.has(moved));
  if (!out.attachments?.length) out.attachments = undefined;
  if (!out.transfer?.length) out.transfer = undefined;
}

/** Writes one message. Fields are declared, not defined, to keep its construction to plain stores. */
class Encoder {
  declare readonly output: Output;
  declare readonly maxDepth: number;
  declare readonly options: WriteOptions;
  declare readonly movable: Set<object> | undefined;
  declare message: number;
  declare shapeCount: number;
  declare isGraph: boolean;
  declare readonly numbers: ObjectNumbers;
  /** Whether arrays and plain objects can be written with no further checks. */
  declare hasShortcuts: boolean;
  /** Set inside an error, where what cannot be sent is replaced instead of refused. */
  declare inError?: ErrorContents | undefined;
  /** The instances whose encoded data is being written. */
  declare encoding?: object[];

  constructor(out: ByteWriter, options: WriteOptions, movable: Set<object> | undefined) {
    this.output = new Output(out, options.maxBytes);
    this.maxDepth = options.depth;
    this.options = options;
    this.movable = movable;
    this.message = ++lastMessage;
    this.shapeCount = 0;
    this.isGraph = false;
    this.numbers = new ObjectNumbers();
    this.hasShortcuts = !classRegistry.hasLookalikes;
  }

  get whole(): unknown {
    return this.numbers.objects[0];
  }

  /** `depth` is the number of containers around the value. */
  value(value: unknown, depth: number): void {
    const { output } = this;
    if (typeof value === 'string') output.text(value);
    else if (typeof value === 'number') {
      if ((value | 0) === value && (value !== 0 || 1 / value > 0)) output.tagged(Tag.Int32, value);
      else output.float(Tag.Float64, value);
    } else if (typeof value === 'boolean') output.byte(value ? Tag.True : Tag.False);
    else if (value === null) output.byte(Tag.Null);
    else if (value === undefined) output.byte(Tag.Undefined);
    else if (typeof value === 'object' || typeof value === 'function') this.object(value, depth);
    else if (typeof value === 'bigint') this.asText(Tag.BigInt, value.toString(16));
    else if (this.inError) output.text(this.inError.replace(value));
    else throw cannotCarry(typeName(value));
  }

  asText(tag: Tag, text: string): void {
    this.output.byte(tag);
    this.output.text(text);
  }

  object(value: object, depth: number): void {
    const ref = refOf(value);
    if (ref !== undefined) return this.asText(Tag.Ref, JSON.stringify(ref));
    const number = this.numbers.meet(value);
    if (number >= 0) this.repeated(value, number);
    else if (!this.hasShortcuts) this.objectInFull(value, depth);
    else if (Array.isArray(value)) this.array(value, this.deeper(depth));
    else if (isLiteral(value)) this.record(value, Object.keys(value), this.deeper(depth));
    else this.anyObject(value, depth);
  }

  repeated(value: object, number: number): void {
    if (this.encoding?.includes(value)) throw cycleThroughEncode(value);
    this.isGraph = true;
    this.output.tagged(Tag.Seen, number);
  }

  objectInFull(value: object, depth: number): void {
    const contents = this.inError;
    if (!contents) return this.anyObject(value, depth);
    const rewind = this.checkpoint();
    try {
      // A view is nothing without its buffer.
      if (ArrayBuffer.isView(value)) this.inError = undefined;
      this.anyObject(value, depth);
    } catch (thrown) {
      rewind();
      this.output.text(contents.replace(value, thrown));
    } finally {
      this.inError = contents;
    }
  }

  anyObject(value: object, depth: number): void {
    const isArray = Array.isArray(value);
    const { omit } = this.options;
    if (omit && !isArray && !isLiteral(value) && omit(value)) return this.output.byte(Tag.Undefined);
    if (typeof value === 'function') throw cannotCarry('a function');
    const entry = registeredClassOf(value);
    if (entry?.encode) return this.encoded(value, entry, depth);
    if (entry) this.classHead(entry, Form.Fields);
    if (isArray) this.array(value, this.deeper(depth));
    else this.instance(value, entry, depth);
  }

  classHead({ identifier }: ClassEntry, form: Form): void {
    this.asText(Tag.Instance, identifier);
    this.output.byte(form);
  }

  encoded(instance: object, entry: ClassEntry, depth: number): void {
    const { inError } = this;
    const [form, data] = encodeInstance(instance, entry);
    this.classHead(entry, form);
    (this.encoding ??= []).push(instance);
    // `decode` gets all of its data or is not called.
    this.inError = undefined;
    try {
      this.record(data, Object.keys(data), this.deeper(depth));
    } finally {
      this.inError = inError;
      this.encoding.pop();
    }
  }

  /** Writes an object that is of no special kind. `entry` is its class, if that is registered. */
  fields(value: object, entry: ClassEntry | undefined, depth: number): void {
    const fields = this.inError ? this.inError.fieldsOf(value) : value;
    const keys = entry ? withoutConstructor(Object.keys(fields), value, entry) : Object.keys(fields);
    if (keys.length === 0) {
      const webClass = entry ? undefined : webClassOf(value);
      if (webClass) return this.encoded(value, webClass, depth);
      noteEmptied(value, this, entry ? 'registered' : 'plain');
    }
    this.record(fields, keys, this.deeper(depth));
  }

  deeper(depth: number): number {
    if (depth >= this.maxDepth) throw tooDeep(this.maxDepth);
    return depth + 1;
  }

  array(array: unknown[], depth: number): void {
    const { length } = array;
    if (depth !== this.options.denseAt && !isDense(array)) {
      this.output.tagged(Tag.SparseArray, length);
      return this.entries(array, Object.keys(array), depth);
    }
    this.output.tagged(Tag.Array, length);
    let index = 0;
    try {
      for (; index < length; index++) this.value(array[index], depth);
    } catch (thrown) {
      throw atKey(thrown, index);
    }
  }

  record(record: object, keys: string[], depth: number): void {
    const { output } = this;
    const shape = shapeFor(keys);
    if (shape === undefined) {
      output.byte(Tag.Dictionary);
      return this.entries(record, keys, depth);
    }
    if (shape.message === this.message) output.tagged(Tag.SameShape, shape.index);
    else {
      shape.message = this.message;
      shape.index = this.shapeCount++;
      const words = (shape.words ??= wordsFor(keys));
      output.tagged(Tag.NewShape, words.length);
      output.words(words);
    }
    let index = 0;
    try {
      // `for...in` reads fields without looking them up. It strays from `keys` only if a getter deletes one.
      for (const key in record) {
        if (index === keys.length || key !== keys[index]) break;
        this.value((record as Record<string, unknown>)[key], depth);
        index++;
      }
      for (; index < keys.length; index++) this.value((record as Record<string, unknown>)[keys[index]], depth);
    } catch (thrown) {
      throw atKey(thrown, keys[index]);
    }
  }

  entries(holder: object, keys: string[], depth: number): void {
    this.output.count(keys.length);
    for (const key of keys) {
      try {
        this.output.text(key);
        this.value((holder as Record<string, unknown>)[key], depth);
      } catch (thrown) {
        throw atKey(thrown, key);
      }
    }
  }

  instance(value: object, entry: ClassEntry | undefined, depth: number): void {
    if (this.movable?.has(value)) return this.move(value);
    switch (kindOf(value)) {
      case 'record':
        return this.fields(value, entry, depth);
      case 'date':
        return this.output.float(Tag.Date, Date.prototype.getTime.call(value));
      case 'regexp':
        this.asText(Tag.RegExp, (value as RegExp).source);
        return this.output.text((value as RegExp).flags);
      case 'url':
        return this.asText(Tag.Url, (value as URL).href);
      case 'map':
        return this.map(value as Map<unknown, unknown>, this.deeper(depth));
      case 'set':
        return this.set(value as Set<unknown>, this.deeper(depth));
      case 'boxed':
        this.output.byte(Tag.Boxed);
        return this.value(unbox(value), depth);
      case 'error':
        return this.error(value as Error, this.deeper(depth));
      case 'buffer':
        return this.buffer(value as ArrayBuffer);
      case 'view':
        return this.view(value as ArrayBufferView, depth);
      case 'platform':
        return this.platform(value, entry, depth);
    }
  }

  // Collections are listed first, as a getter inside one could change it after its size is written.
  map(map: Map<unknown, unknown>, depth: number): void {
    const entries = [...Map.prototype.entries.call(map)];
    this.output.tagged(Tag.Map, entries.length);
    writeEntries(entries, (part) => this.value(part, depth));
  }

  set(set: Set<unknown>, depth: number): void {
    const items: unknown[] = [...Set.prototype.values.call(set)];
    this.output.tagged(Tag.Set, items.length);
    let index = 0;
    try {
      for (; index < items.length; index++) this.value(items[index], depth);
    } catch (thrown) {
      throw atStep(thrown, `.values()[${index}]`);
    }
  }

  error(error: Error, depth: number): void {
    const { output } = this;
    const head = errorHead(error);
    const keys = errorKeys(error, head);
    this.asText(Tag.Error, JSON.stringify(head));
    output.count(keys.length);
    const { inError, hasShortcuts } = this;
    this.hasShortcuts = false;
    const contents = (this.inError ??= new ErrorContents());
    for (const key of keys) {
      output.text(key);
      output.byte(isEnumerable(error, key) ? Tag.True : Tag.False);
      try {
        this.value(contents.read(error, key), depth);
      } catch (thrown) {
        throw atKey(thrown, key);
      }
    }
    this.inError = inError;
    this.hasShortcuts = hasShortcuts;
  }

  /** Returns a function that undoes the numbering of the latest object, and all that is written after this call. */
  checkpoint(): () => void {
    const { output, shapeCount } = this;
    const { position } = output;
    const objectCount = this.numbers.objects.length - 1;
    const attached = output.out.attachments?.length ?? 0;
    return () => {
      output.position = position;
      this.shapeCount = shapeCount;
      this.message = ++lastMessage; // Shapes are written in full again, as some were in the part undone.
      this.numbers.truncate(objectCount);
      dropAttachments(output.out, attached);
    };
  }

  buffer(buffer: ArrayBuffer): void {
    const { output } = this;
    if (!buffer.resizable) {
      output.byte(Tag.ArrayBuffer);
      return output.blob(bytesOf(buffer));
    }
    // A resizable buffer travels as a clone. Rebuilding it would let the bytes make the reader reserve any amount.
    refuseDetached(buffer);
    const size = output.position + buffer.byteLength;
    if (size > output.maxBytes) throw tooLong(size, output.maxBytes);
    this.attach(structuredClone(buffer));
  }

  view(view: ArrayBufferView, depth: number): void {
    const type = VIEW_TYPES.indexOf(viewType(view));
    if (!spansBuffer(view) && !types.isSharedArrayBuffer(view.buffer)) {
      this.output.tagged(Tag.View, type);
      return this.output.blob(bytesOf(view));
    }
    this.output.tagged(Tag.ViewOfBuffer, type);
    this.object(view.buffer, depth);
    this.value(view.byteOffset, depth);
    this.value(view.byteLength, depth);
  }

  /** Clones it now, so that what Node cannot copy is refused here, with a path, and not later by `postMessage`. */
  platform(value: object, entry: ClassEntry | undefined, depth: number): void {
    let copy: object;
    try {
      copy = structuredClone(value);
    } catch {
      throw cannotCarry(typeName(value), isMovable(value) ? "name it in the 'transfer' option to move it" : undefined);
    }
    if (isPlain(copy)) this.fields(value, entry, depth);
    else if (!entry && tagOf(value) === 'File' && tagOf(copy) !== 'File') this.encoded(value, FILE_CLASS, depth);
    else this.attach(copy);
  }

  attach(value: object): void {
    this.output.tagged(Tag.Attachment, (this.output.out.attachments ??= []).push(value) - 1);
  }

  move(value: object): void {
    const { out } = this.output;
    const isStream = !types.isArrayBuffer(value) && isWebStream(value);
    const moved = isStream ? [value, lifelineFor(value)] : [value];
    this.output.tagged(isStream ? Tag.Stream : Tag.Attachment, (out.attachments ??= []).length);
    out.attachments.push(...moved);
    (out.transfer ??= []).push(...moved);
  }
}
