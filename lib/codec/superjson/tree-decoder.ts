// Turns a tree that `TreeEncoder` made back into the value, in place. Anyone may have written the tree.
import { types } from 'node:util';
import { checkedRef } from '../agent-ref.js';
import { copyOf, makeView } from '../binary.js';
import { blankError, type ErrorHead } from '../error-parts.js';
import { Form, reviveInstance } from '../instances.js';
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
    } else if (types.isMap(value)) {
      const entries = [...value];
      value.clear();
      for (const [key, item] of entries) value.set(this.value(key), this.value(item));
    } else if (types.isSet(value)) {
      const items = [...value];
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
        return parts[0] === ''
          ? this.#instance(text(parts[2]), number(parts[3]), parts[1])
          : this.#instance(text(parts[0]), Form.Fields, parts[1]);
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

  #instance(identifier: string, form: Form, encoded: unknown): unknown {
    const index = this.#objects.length;
    const object = this.value(encoded);
    if (object === undefined || object !== this.#objects[index]) malformed('an instance is not a new object');
    return (this.#objects[index] = reviveInstance(identifier, form, object as object));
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
