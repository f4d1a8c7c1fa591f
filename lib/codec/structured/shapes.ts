// Shapes: the lists of keys that objects share. A shape is written as a hash, then the list as JSON text padded to
// whole words. Writer and reader each cache shapes for speed, but every message contains those that it uses.
import { malformed } from '../refusal.js';
import { define } from '../value-kinds.js';

/** Objects with more keys, or longer ones, are taken for dictionaries whose keys will not recur. */
const MAX_KEYS = 64;
const MAX_KEY_LENGTH = 64;
/** The writer's cache starts afresh at this many keys. */
const MAX_NODES = 4096;
/** Slots in the reader's cache; a power of two. */
const SLOTS = 1024;
/** Compiling a builder costs about as much as it saves on this many objects. */
const USES_BEFORE_COMPILING = 200;

/** A node in the writer's tree of key lists: the path from the root spells the keys. */
export class WrittenShape {
  words: Int32Array | undefined = undefined;
  /** The last message that contained this shape, and its index there. */
  message = -1;
  index = 0;
  /** The child last taken, which spares most look-ups. */
  recent: WrittenShape | undefined = undefined;
  children: Map<string, WrittenShape> | undefined = undefined;

  constructor(readonly key: string) {}
}

let root = new WrittenShape('');
let nodes = 0;

/** The shape for these keys, or nothing for a dictionary. */
export function shapeFor(keys: string[]): WrittenShape | undefined {
  if (keys.length > MAX_KEYS) return undefined;
  let node: WrittenShape | undefined = root;
  for (let index = 0; node !== undefined && index < keys.length; index++) {
    const recent: WrittenShape | undefined = node.recent;
    node = recent !== undefined && recent.key === keys[index] ? recent : childOf(node, keys[index]);
  }
  return node;
}

function childOf(parent: WrittenShape, key: string): WrittenShape | undefined {
  let child = parent.children?.get(key);
  if (!child) {
    if (key.length > MAX_KEY_LENGTH) return undefined;
    if (++nodes > MAX_NODES) [root, nodes] = [new WrittenShape(''), 0];
    (parent.children ??= new Map()).set(key, (child = new WrittenShape(key)));
  }
  return (parent.recent = child);
}

export function wordsFor(keys: string[]): Int32Array {
  const text = Buffer.from(`${JSON.stringify(keys)}   `);
  const words = new Int32Array(1 + (text.length >> 2));
  let hash = 0;
  for (let index = 1; index < words.length; index++) {
    words[index] = text.readInt32LE(4 * index - 4);
    hash = Math.imul(hash ^ words[index], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  words[0] = hash;
  return words;
}

interface Source {
  value(): unknown;
}

/** A shape as the reader knows it. */
export class ReadShape {
  #uses = 0;
  #compiled: ((source: Source) => object) | undefined = undefined;

  constructor(
    readonly words: Int32Array,
    readonly keys: string[],
  ) {}

  /** Reads the values into an object that already exists, and that they may refer to. */
  fill(target: object, source: Source): object {
    for (const key of this.keys) define(target, key, source.value());
    return target;
  }

  build(source: Source): object {
    if (this.#compiled !== undefined) return this.#compiled(source);
    if (++this.#uses === USES_BEFORE_COMPILING) this.#compiled = compile(this.keys);
    return this.fill({}, source);
  }
}

/** An object literal is several times quicker than adding keys one by one. */
function compile(keys: string[]): ((source: Source) => object) | undefined {
  // Keys appear only as string literals. `__proto__` is an ordinary key once it is computed.
  const fields = keys.map((key) => `${key === '__proto__' ? '["__proto__"]' : JSON.stringify(key)}: source.value()`);
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    return new Function('source', `return { ${fields.join(', ')} };`) as (source: Source) => object;
  } catch {
    return undefined; // Code generation is disallowed.
  }
}

const slots = new Array<ReadShape | undefined>(SLOTS);

/** The shape in `count` words at `start`. The hash only picks the slot: every word is compared. */
export function shapeAt(bytes: Buffer, view: DataView, start: number, count: number): ReadShape {
  const slot = view.getInt32(start, true) & (SLOTS - 1);
  const known = slots[slot];
  if (known !== undefined && known.words.length === count) {
    const { words } = known;
    let index = 0;
    while (index < count && words[index] === view.getInt32(start + 4 * index, true)) index++;
    if (index === count) return known;
  }
  return (slots[slot] = parseShape(bytes, view, start, count));
}

function parseShape(bytes: Buffer, view: DataView, start: number, count: number): ReadShape {
  // No character takes more than two words, even escaped.
  if (count > 2 * MAX_KEYS * MAX_KEY_LENGTH) malformed('too long a list of keys');
  const keys: unknown = JSON.parse(bytes.toString('utf8', start + 4, start + 4 * count));
  if (!Array.isArray(keys) || !keys.every((key) => typeof key === 'string')) malformed('not a list of keys');
  const words = new Int32Array(count);
  for (let index = 0; index < count; index++) words[index] = view.getInt32(start + 4 * index, true);
  return new ReadShape(words, keys);
}
