// Takes apart and rebuilds instances that keep their class, for the 'structured' and 'superjson' serializers. Each
// travels as one object, which is what a receiver that lacks the class gets.
import { quote, summarize } from '../base/errors.js';
import { refOf } from './agent-ref.js';
import { type ClassEntry, classRegistry } from './class-registry.js';
import { cannotCarry, malformed, Refusal } from './refusal.js';
import { define, isPlain, tagOf, typeName } from './value-kinds.js';

/** What the object that travels is. The numbers are part of both formats. */
export const enum Form {
  /** The instance without its class. */
  Fields = 0,
  /** The plain object that `encode` gave. */
  Data = 1,
  /** `{ value }`, with anything else that `encode` gave. */
  Wrapped = 2,
}

type Pairs = [string, string][];

const pairsOf = (list: object): Pairs => [...(list as Iterable<[string, string]>)];

/** By tag, which holds across realms. The classes are not named until needed, since `Headers` loads all of `fetch`. */
const WEB_CLASSES = new Map<string, ClassEntry>([
  ['Headers', { identifier: 'web:Headers', encode: pairsOf, decode: (pairs) => new Headers(pairs as Pairs) }],
  [
    'URLSearchParams',
    { identifier: 'web:URLSearchParams', encode: pairsOf, decode: (pairs) => new URLSearchParams(pairs as Pairs) },
  ],
]);

type FileParts = [content: Blob, name: string, lastModified: number];

/** Node 20 clones a File as a Blob, without its name. */
export const FILE_CLASS: ClassEntry = {
  identifier: 'web:File',
  encode: (file): FileParts => {
    const { type, name, lastModified } = file as File;
    return [new Blob([file as File], { type }), name, lastModified];
  },
  decode: (parts) => {
    const [content, name, lastModified] = parts as FileParts;
    return new File([content], name, { type: content.type, lastModified });
  },
};

/** The entry for a web class that needs no registering, if the receiver will be able to rebuild this value. */
export function webClassOf(value: object): ClassEntry | undefined {
  const entry = WEB_CLASSES.get(tagOf(value));
  try {
    // A library's own Headers may hold names that the real one refuses, such as ':path'.
    entry?.decode!(entry.encode!(value));
    return entry;
  } catch {
    return undefined;
  }
}

/** The object that travels for an instance whose class has `encode`. */
export function encodeInstance(instance: object, { encode }: ClassEntry): [Form, object] {
  const data = encode!(instance);
  const isData = typeof data === 'object' && data !== null && !refOf(data) && isPlain(data);
  return isData ? [Form.Data, data] : [Form.Wrapped, { value: data }];
}

/** `decode` needs all of its data, so that cannot hold the instance that it is to make. */
export function cycleThroughEncode(instance: object): Refusal {
  return cannotCarry(`${typeName(instance)} inside its own encoded data`, "leave the cycle out in 'encode'");
}

/** The keys to send of a registered instance. Some libraries, such as decimal.js, put the class in a field of each. */
export function withoutConstructor(keys: string[], instance: object, { type }: ClassEntry): string[] {
  const { constructor } = instance;
  const isClass = typeof constructor === 'function' && constructor.prototype === type?.prototype;
  return isClass ? keys.filter((key) => key !== 'constructor') : keys;
}

/** Gives a received object its class. It stays as it is unless this thread has registered the class in the same way. */
export function reviveInstance(identifier: string, form: Form, object: object): unknown {
  if (form !== Form.Fields && form !== Form.Data && form !== Form.Wrapped) malformed('unknown form of instance');
  const { type, decode } =
    classRegistry.byIdentifier.get(identifier) ??
    [...WEB_CLASSES.values(), FILE_CLASS].find((entry) => entry.identifier === identifier) ??
    {};
  if (form === Form.Fields) {
    if (!type || decode) return object;
    Object.setPrototypeOf(object, type.prototype);
    if (type.prototype.constructor !== type && !Object.hasOwn(object, 'constructor')) {
      define(object, 'constructor', type, false);
    }
    return object;
  }
  try {
    return decode ? decode(form === Form.Data ? object : (object as { value: unknown }).value) : object;
  } catch (cause) {
    const problem = `cannot be read, because decode() of ${quote(identifier)} threw ${summarize(cause)}`;
    throw new Refusal('UNSERIALIZABLE', (path) => `${path} ${problem}`, { cause });
  }
}
