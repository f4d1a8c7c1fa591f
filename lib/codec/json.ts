// The 'json' serializer: plain JSON text. It refuses what `JSON.stringify` would silently change or drop.
import { refOf } from './agent-ref.js';
import { noteEmptied } from './emptied.js';
import { LongIntegers } from './json-numbers.js';
import { atKey, cannotCarry, type Refusal } from './refusal.js';
import { type TextBudget, textSerializer } from './text.js';
import { define, kindOf, typeName, unbox } from './value-kinds.js';

export const json = textSerializer('json', {
  stringify(value, budget) {
    const copier = new JsonCopier(budget);
    const text = JSON.stringify(copier.copy(value, '', 0) ?? null);
    return copier.longIntegers?.fill(text) ?? text;
  },
  rebuild: (parsed) => parsed,
});

function notJson(what: string): Refusal {
  return cannotCarry(`${what} in JSON`, "convert it, or use the 'structured' or 'superjson' serializer");
}

/** Copies as it checks, so that each getter and `toJSON` runs once and what was checked is what is sent. */
class JsonCopier {
  longIntegers: LongIntegers | undefined;
  readonly #ancestors: object[] = [];

  constructor(readonly budget: TextBudget) {}

  copy(given: unknown, key: string | number, depth: number): unknown {
    const value = afterToJson(given, key);
    if (value === undefined) return value;
    this.budget.spend(typeof value === 'string' ? value.length + 2 : 1);
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'number') {
      if (!Number.isFinite(value)) throw notJson(String(value));
      return value;
    }
    if (typeof value === 'bigint') {
      // Only the larger ones are ever read as a BigInt, and what was read must be fit to send on.
      if (Number.isSafeInteger(Number(value))) throw notJson('a BigInt that fits a number');
      return (this.longIntegers ??= new LongIntegers()).placeholder(value);
    }
    if (typeof value === 'function' || typeof value === 'symbol') throw cannotCarry(typeName(value));
    if (typeof value !== 'object' || refOf(value)) throw notJson(typeName(value));
    const kind = Array.isArray(value) ? 'array' : kindOf(value);
    if (kind === 'boxed') return this.copy(unbox(value), key, depth);
    if (kind !== 'array' && kind !== 'record') throw notJson(typeName(value));
    if (this.#ancestors.includes(value)) throw notJson('a cycle');
    this.#ancestors.push(value);
    const inside = this.budget.deeper(depth);
    const copy = Array.isArray(value) ? this.#array(value, inside) : this.#record(value, inside);
    this.#ancestors.pop();
    return copy;
  }

  #array(array: unknown[], depth: number): unknown[] {
    const copy: unknown[] = [];
    try {
      while (copy.length < array.length) {
        const item = this.copy(array[copy.length], copy.length, depth);
        if (item === undefined) throw notJson('an undefined item');
        copy.push(item);
      }
    } catch (thrown) {
      throw atKey(thrown, copy.length);
    }
    if (Object.values(array).length > copy.length) {
      throw atKey(notJson('a named property of an array'), Object.keys(array)[copy.length]);
    }
    return copy;
  }

  #record(record: object, depth: number): object {
    const copy = {};
    const keys = Object.keys(record);
    if (keys.length === 0) noteEmptied(record, this.budget, 'json');
    for (const key of keys) {
      try {
        const value = this.copy((record as Record<string, unknown>)[key], key, depth);
        if (value === undefined) continue;
        this.budget.spend(key.length + 3);
        define(copy, key, value);
      } catch (thrown) {
        throw atKey(thrown, key);
      }
    }
    return copy;
  }
}

function afterToJson(value: unknown, key: string | number): unknown {
  // A Buffer has a `toJSON`, but would not come back as bytes.
  if (typeof value !== 'object' || value === null || refOf(value) || ArrayBuffer.isView(value)) return value;
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON !== 'function') return value;
  const result: unknown = toJSON.call(value, String(key));
  if (result === null && kindOf(value) === 'date') throw notJson('an invalid Date');
  return result;
}
