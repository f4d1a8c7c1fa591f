// Copies a value into a tree that superjson carries unchanged: no object occurs twice, and an `Extension` stands for
// whatever superjson lacks.
import { types } from 'node:util';
import { checkedRef, refOf } from '../agent-ref.js';
import { bytesOf, spansBuffer, viewType } from '../binary.js';
import { type ClassEntry, registeredClassOf } from '../class-registry.js';
import { noteEmptied } from '../emptied.js';
import { ErrorContents } from '../error-contents.js';
import { errorHead, errorKeys, isEnumerable } from '../error-parts.js';
import { cycleThroughEncode, encodeInstance, webClassOf, withoutConstructor } from '../instances.js';
import { ObjectNumbers } from '../object-numbers.js';
import { atKey, atStep, cannotCarry, writeEntries } from '../refusal.js';
import type { TextBudget } from '../text.js';
import { isDense, isLiteral, kindOf, typeName, unbox } from '../value-kinds.js';
import { Extension } from './extension.js';

function isRefusedBySuperjson(key: string): boolean {
  return key === '__proto__' || key === 'constructor' || key === 'prototype';
}

/** Whether an encoded value is plain JSON, leaving aside what it contains. */
function isJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  return value === null || Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

export class TreeEncoder {
  /** Whether the tree is plain JSON so far, to which superjson would add no annotation. */
  plain = true;
  readonly #numbers = new ObjectNumbers();
  /** Set inside an error, where what cannot be sent is replaced instead of refused. */
  #inError: ErrorContents | undefined;
  /** The instances whose encoded data is being written. */
  readonly #encoding: object[] = [];

  constructor(readonly budget: TextBudget) {}

  value(value: unknown, depth: number): unknown {
    const encoded = this.#inError ? this.#encodeInError(value, depth, this.#inError) : this.#encode(value, depth);
    this.plain &&= isJson(encoded);
    return encoded;
  }

  #encodeInError(value: unknown, depth: number, contents: ErrorContents): unknown {
    const [objectCount, { size }] = [this.#numbers.objects.length, this.budget];
    try {
      // A view is nothing without its buffer.
      if (ArrayBuffer.isView(value)) this.#inError = undefined;
      return this.#encode(value, depth);
    } catch (thrown) {
      this.#numbers.truncate(objectCount);
      this.budget.size = size;
      if (typeof value === 'string') throw thrown;
      return this.#encode(contents.replace(value, thrown), depth);
    } finally {
      this.#inError = contents;
    }
  }

  #encode(value: unknown, depth: number): unknown {
    this.budget.spend(typeof value === 'string' ? value.length + 2 : 1);
    if (typeof value === 'symbol') throw cannotCarry('a symbol');
    if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return value;
    const ref = refOf(value);
    if (ref) return new Extension('ref', [checkedRef(ref)]);
    const [isArray, { omit, denseAt }] = [Array.isArray(value), this.budget.options];
    const isRecord = !isArray && isLiteral(value);
    if (omit && !isArray && !isRecord && omit(value)) return undefined;
    if (typeof value === 'function') throw cannotCarry('a function');
    const number = this.#numbers.meet(value);
    if (number >= 0) {
      if (this.#encoding.includes(value)) throw cycleThroughEncode(value);
      return new Extension('seen', [number]);
    }
    const entry = registeredClassOf(value);
    if (entry?.encode) return this.#encoded(value, entry, depth);
    const encoded = isArray
      ? this.#array(value as unknown[], this.budget.deeper(depth), depth + 1 === denseAt)
      : isRecord
        ? this.#fields(value, entry, depth)
        : this.#object(value, entry, depth);
    return entry ? new Extension('instance', [entry.identifier, encoded]) : encoded;
  }

  #encoded(instance: object, entry: ClassEntry, depth: number): object {
    const inError = this.#inError;
    const [form, data] = encodeInstance(instance, entry);
    this.#encoding.push(instance);
    // `decode` gets all of its data or is not called.
    this.#inError = undefined;
    try {
      const object = this.#record(data, Object.keys(data), this.budget.deeper(depth));
      return new Extension('instance', ['', object, entry.identifier, form]);
    } finally {
      this.#inError = inError;
      this.#encoding.pop();
    }
  }

  /** Copies an object that is of no special kind. `entry` is its class, if that is registered. */
  #fields(value: object, entry: ClassEntry | undefined, depth: number): object {
    const fields = this.#inError ? this.#inError.fieldsOf(value) : value;
    const keys = entry ? withoutConstructor(Object.keys(fields), value, entry) : Object.keys(fields);
    if (keys.length === 0) {
      const webClass = entry ? undefined : webClassOf(value);
      if (webClass) return this.#encoded(value, webClass, depth);
      noteEmptied(value, this.budget, entry ? 'registered' : 'plain');
    }
    return this.#record(fields, keys, this.budget.deeper(depth));
  }

  #object(value: object, entry: ClassEntry | undefined, depth: number): object {
    switch (kindOf(value)) {
      case 'record':
        return this.#fields(value, entry, depth);
      case 'date': {
        const time = Date.prototype.getTime.call(value);
        return Number.isNaN(time) ? new Extension('invalidDate', []) : new Date(time);
      }
      case 'regexp':
        return new RegExp(value as RegExp);
      case 'url':
        return new URL((value as URL).href);
      case 'map':
        return this.#map(value as Map<unknown, unknown>, this.budget.deeper(depth));
      case 'set':
        return this.#set(value as Set<unknown>, this.budget.deeper(depth));
      case 'boxed':
        return new Extension('boxed', [this.value(unbox(value), depth)]);
      case 'error':
        return this.#error(value as Error, this.budget.deeper(depth));
      case 'buffer':
        return new Extension('buffer', [this.#base64(value as ArrayBuffer)]);
      case 'view':
        return this.#view(value as ArrayBufferView, depth);
      case 'platform':
        throw cannotCarry(`${typeName(value)} under the 'superjson' serializer`);
    }
  }

  #property(holder: object, key: string | number, depth: number): unknown {
    try {
      if (typeof key === 'string') this.budget.spend(key.length);
      return this.value((holder as Record<string, unknown>)[key], depth);
    } catch (thrown) {
      throw atKey(thrown, key);
    }
  }

  #entries(holder: object, keys: string[], depth: number): unknown[] {
    return keys.flatMap((key) => [key, this.#property(holder, key, depth)]);
  }

  #array(array: unknown[], depth: number, knownDense: boolean): object {
    const { length } = array;
    if (!knownDense && !isDense(array))
      return new Extension('sparse', [length, ...this.#entries(array, Object.keys(array), depth)]);
    const copy: unknown[] = [];
    for (let index = 0; index < length; index++) copy.push(this.#property(array, index, depth));
    return copy;
  }

  #record(record: object, keys: string[], depth: number): object {
    if (keys.some(isRefusedBySuperjson)) return new Extension('record', this.#entries(record, keys, depth));
    const copy: Record<string, unknown> = {};
    for (const key of keys) copy[key] = this.#property(record, key, depth);
    return copy;
  }

  #map(map: Map<unknown, unknown>, depth: number): object {
    return new Map(writeEntries([...Map.prototype.entries.call(map)], (part) => this.value(part, depth)));
  }

  #set(set: Set<unknown>, depth: number): object {
    const copy = new Set();
    try {
      for (const item of [...Set.prototype.values.call(set)] as unknown[]) copy.add(this.value(item, depth));
    } catch (thrown) {
      throw atStep(thrown, `.values()[${copy.size}]`);
    }
    return copy;
  }

  #error(error: Error, depth: number): object {
    const head = errorHead(error);
    const parts: unknown[] = [head];
    const outer = this.#inError;
    const contents = (this.#inError ??= new ErrorContents());
    for (const key of errorKeys(error, head)) {
      try {
        parts.push(key, isEnumerable(error, key), this.value(contents.read(error, key), depth));
      } catch (thrown) {
        throw atKey(thrown, key);
      }
    }
    this.#inError = outer;
    return new Extension('error', parts);
  }

  /** Memory cannot be shared with another process, so a view on shared memory is copied like a partial one. */
  #view(view: ArrayBufferView, depth: number): object {
    return spansBuffer(view) && !types.isSharedArrayBuffer(view.buffer)
      ? new Extension('viewOfBuffer', [viewType(view), this.value(view.buffer, depth)])
      : new Extension('view', [viewType(view), this.#base64(view)]);
  }

  #base64(source: ArrayBuffer | ArrayBufferView): string {
    const { buffer, byteOffset, length } = bytesOf(source);
    this.budget.spend(4 * Math.ceil(length / 3));
    return Buffer.from(buffer, byteOffset, length).toString('base64');
  }
}
