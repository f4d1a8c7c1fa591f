// Turns a tree that `TreeEncoder` made back into the value, in place. Anyone may have written the tree.
import { types } from 'node:util';
import { checkedRef } from '../agent-ref.js';
import { copyOf, makeView } from '../binary.js';
import { classRegistry } from '../class-registry.js';
import { blankError, type ErrorHead } from '../error-parts.js';
import { malformed } from '../refusal.js';
import type { Revive } from '../serializer.js';
import { define, holes } from '../value-kinds.js';
import { Extension } from './extension.js';

function text(part: unknown): string {
  return typeof part === 'string' ? part : malformed('text was expected');
}

function number(part: unknown): number {
  return typeof part === 'number' ? part : malformed('a number was expected');
}

function fromBase64(part: unknown): ArrayBuffer {
  return copyOf(Buffer.from(text(part), 'base64')).buffer;
}

export class TreeDecoder {
  readonly #objects: unknown[] = [];

  constructor(readonly revive: Revive) {}

  value(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof Extension) return this.#extension(value);
    this.#remember(value);
    if (Array.isArray(value)) {
      for (let index = 0; index < value.length; index++) value[index] = this.value(value[index]);
    } else if (value instanceof Map) {
      const entries = [...(value as Map<unknown, unknown>)];
      value.clear();
      for (const [key, item] of entries) value.set(this.value(key), this.value(item));
    } else if (value instanceof Set) {
      const items = [...(value as Set<unknown>)];
      value.clear();
      for (const item of items) value.add(this.value(item));
    } else if (!ArrayBuffer.isView(value)) {
      const record = value as Record<string, unknown>;
      // Each key is the object's own, so even `__proto__` is only data here.
      for (const key of Object.keys(record)) record[key] = this.value(record[key]);
    }
    return value;
  }

  #remember<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #extension({ kind, parts }: Extension): unknown {
    if (!Array.isArray(parts)) malformed('an extension has no parts');
    switch (kind) {
      case 'seen':
        return this.#objects[number(parts[0])] ?? malformed('unknown object');
      case 'ref':
        return this.revive(checkedRef(parts[0]));
      case 'instance':
        return this.#instance(text(parts[0]), parts[1]);
      case 'record':
        return this.#entries({}, parts, 0);
      case 'sparse':
        return this.#entries(holes(number(parts[0])), parts, 1);
      case 'error':
        return this.#error(parts);
      case 'invalidDate':
        return this.#remember(new Date(NaN));
      case 'boxed':
        return this.#remember(Object(this.value(parts[0])));
      case 'buffer':
        return this.#remember(fromBase64(parts[0]));
      case 'view': {
        const buffer = fromBase64(parts[1]);
        return this.#remember(makeView(text(parts[0]), buffer, 0, buffer.byteLength));
      }
      case 'viewOfBuffer':
        return this.#viewOfBuffer(text(parts[0]), parts[1]);
      default:
        return malformed('unknown extension');
    }
  }

  /** A class that this thread has not registered leaves the object plain. */
  #instance(identifier: string, encoded: unknown): unknown {
    const index = this.#objects.length;
    const object = this.value(encoded);
    if (object === undefined || object !== this.#objects[index]) malformed('an instance is not a new object');
    const prototype = classRegistry().prototypes.get(identifier);
    return prototype ? Object.setPrototypeOf(object, prototype) : object;
  }

  #entries(target: object, parts: unknown[], start: number): object {
    this.#remember(target);
    for (let index = start; index < parts.length; index += 2) {
      define(target, text(parts[index]), this.value(parts[index + 1]));
    }
    return target;
  }

  #error(parts: unknown[]): Error {
    const error = this.#remember(blankError(parts[0] as ErrorHead));
    for (let index = 1; index < parts.length; index += 3) {
      define(error, text(parts[index]), this.value(parts[index + 2]), parts[index + 1] === true);
    }
    return error;
  }

  #viewOfBuffer(type: string, encoded: unknown): ArrayBufferView {
    // The view is numbered before its buffer, but can be made only after it.
    const index = this.#objects.push(undefined) - 1;
    const buffer = this.value(encoded);
    if (!types.isArrayBuffer(buffer)) malformed('a buffer was expected');
    return (this.#objects[index] = makeView(type, buffer, 0, buffer.byteLength));
  }
}
