// Checks a message's annotations, which superjson trusts: one that names index 4e9 of an array and then calls the array
// a Set keeps it busy for minutes. These checks hold its work in proportion to the text.
import { isRecord } from '../../base/options.js';
import { isEnumerable } from '../error-parts.js';
import { malformed } from '../refusal.js';

/** The keys in a path such as `a.b\.c`. */
function keysOf(path: unknown): string[] {
  if (typeof path !== 'string') malformed('a path is not text');
  if (!path.includes('\\')) return path.split('.');
  const keys = [''];
  for (const [token] of path.matchAll(/\\[\\.]|[^]/g)) {
    if (token === '.') keys.push('');
    else keys[keys.length - 1] += token.at(-1);
  }
  return keys;
}

function child(holder: unknown, key: string): unknown {
  const isOwn = typeof holder === 'object' && holder !== null && isEnumerable(holder, key);
  return isOwn ? Reflect.get(holder, key) : malformed('an annotation names a value that is not there');
}

/** Checks that each annotation names a value of the right type, and none lies inside one already converted. */
export function checkAnnotations(json: unknown, annotations: unknown, converted = new Set<unknown>()): void {
  const [type, children] = Array.isArray(annotations) ? (annotations as unknown[]) : [undefined, annotations];
  if (isRecord(children)) {
    for (const path of Object.keys(children)) {
      let inner = json;
      for (const key of keysOf(path)) {
        if (converted.has(inner)) malformed('annotations overlap');
        inner = child(inner, key);
      }
      checkAnnotations(inner, children[path], converted);
    }
  } else if (children !== undefined) malformed('not an annotation');
  if (!Array.isArray(annotations)) return;
  const name: unknown = Array.isArray(type) ? type[0] : type;
  if (converted.has(json) || !fits(name, json)) malformed('an annotation does not fit its value');
  if (typeof json === 'object' && json !== null) converted.add(json);
}

function fits(type: unknown, json: unknown): boolean {
  if (type === 'set' || type === 'map' || type === 'typed-array') return Array.isArray(json);
  if (type === 'class' || type === 'Error') return isRecord(json);
  if (type === 'undefined') return json === null;
  return ['bigint', 'Date', 'regexp', 'number', 'URL'].includes(type as string) && typeof json === 'string';
}

/**
 * Another program's superjson writes a repeated object out in full and notes that it is the same. The notes take
 * quadratic time to apply, so the copies stay copies; a cycle, written as null, is refused instead of being cut.
 */
export function checkRepeats(json: unknown, notes: unknown): void {
  const isCut = (path: unknown): boolean => keysOf(path).reduce(child, json) === null;
  if (!isRecord(notes) || Object.values(notes).flat().some(isCut)) malformed("a cycle in superjson's own notation");
}
