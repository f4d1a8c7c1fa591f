// Turns one class of an inheritance chain into source text, with the properties that were added to it after its body.
import { isDeepStrictEqual } from 'node:util';
import type { AnyNode, ClassExpression } from 'acorn';
import { invalid } from '../base/errors.js';
import { closureError, makeStandalone, nameOf, parseOrRefuse, sourceOf } from './closures.js';
import { type Edit, isImportAlias } from './compilers.js';
import { type Reference, type Syntax, walk } from './syntax.js';
import { TextCache } from './text-cache.js';

/** Any class, whatever its constructor takes. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
export type AnyClass = Function;

/** In shipped text, an array: the class itself, then its ancestors. */
const LINEAGE = '__threadtroupeLineage';

interface Body {
  expression: string;
  /** What stood after `extends`. */
  parentText: string;
  /** The static properties that evaluating the body creates. */
  statics: Set<string>;
  hasComputedStatics: boolean;
}

const bodies = new TextCache<Body>();

/** A class, then each class that it inherits from. */
export function lineageOf(type: AnyClass): AnyClass[] {
  const parent: unknown = Object.getPrototypeOf(type);
  return typeof parent === 'function' && parent !== Function.prototype ? [type, ...lineageOf(parent)] : [type];
}

export function describeClass({ name }: { name: unknown }): string {
  return typeof name === 'string' && name ? `class ${name}` : 'a class without a name';
}

/** The text of a function that takes `[undefined, ...ancestors]` and puts the class in the first place. */
export function classSource(type: AnyClass): string {
  const source = sourceOf(type);
  const names = lineageOf(type).map(nameOf);
  const what = describeClass(type);
  const body = bodies.getOrCreate(`${names.join()}\0${source}`, () => readBody(source, names, what));
  const additions = additionsOf(type, source, body).map(({ target, key, property }) => {
    const label = `${names[0]}${target}.${String(key)}`;
    const value = typeof key === 'string' && 'value' in property && valueSource(property.value, label, names, body);
    if (!value) {
      const advice = 'Only functions and JSON values can be added from outside: declare it in the class body. ';
      throw closureError(what, `\`${label}\` (set outside the class body)`, advice);
    }
    const flags = `enumerable: ${property.enumerable}, writable: true, configurable: true`;
    return `Object.defineProperty(${LINEAGE}[0]${target}, ${JSON.stringify(key)}, { value: ${value}, ${flags} });`;
  });
  // Defined as a property, so that a class without a name in its text has one while its static members are set.
  const key = `[${JSON.stringify(names[0])}]`;
  return `(${LINEAGE}) => { ${LINEAGE}[0] = { ${key}: ${body.expression} }${key};\n${additions.join('\n')} }`;
}

function readBody(source: string, names: string[], what: string): Body {
  const syntax = parseOrRefuse(source, what);
  const { root, text } = syntax;
  if (root.type !== 'ClassExpression' || !root.superClass) {
    throw invalid(
      `${what} is not written as \`class … extends …\`, so it cannot travel to another thread as text. ` +
        'Compile for ES2022 or later, or give it `static module = import.meta.url`',
    );
  }
  const parentText = text.slice(root.superClass.start, root.superClass.end);
  const parent = { node: root.superClass, text: ` ${LINEAGE}[1]` };
  const expression = makeStandalone(syntax, source, what, lineageSupplier(syntax, names, parentText), [parent]);
  return { expression, parentText, ...declaredStatics(root) };
}

/** Replaces references to the class and its ancestors, by name or as spelled after `extends`, with `LINEAGE[n]`. */
function lineageSupplier({ text }: Syntax, names: string[], parentText: string) {
  return ({ name, path: [node, around] }: Reference): Edit | undefined => {
    if (name === LINEAGE) return { node, text: name }; // A revived class, travelling on.
    if (around?.type === 'MemberExpression' && around.object === node && !around.computed) {
      // An imported ancestor, after a compiler has turned `Base` into `import_base.Base`.
      const imported = isImportAlias(name)
        ? names.indexOf(text.slice(around.property.start, around.property.end), 1)
        : -1;
      const depth = text.slice(around.start, around.end) === parentText ? 1 : imported;
      if (depth > 0) return { node: around, text: `${LINEAGE}[${depth}]` };
    }
    const depth = name === parentText ? 1 : names.indexOf(name);
    if (depth < 0) return undefined;
    const key = around?.type === 'Property' && around.shorthand ? `${name}: ` : '';
    return { node, text: `${key}${LINEAGE}[${depth}]` };
  };
}

function keyName(key: AnyNode, computed: boolean): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !computed ? key.name : undefined;
}

function declaredStatics(root: ClassExpression): Pick<Body, 'statics' | 'hasComputedStatics'> {
  const statics = new Set(['length', 'name', 'prototype']);
  let hasComputedStatics = false;
  for (const member of root.body.body) {
    if (member.type === 'PropertyDefinition' && member.static && member.key.type !== 'PrivateIdentifier') {
      const name = keyName(member.key, member.computed);
      if (name === undefined) hasComputedStatics = true;
      else statics.add(name);
    }
    if (member.type !== 'StaticBlock') continue;
    // Compilers also write a static field as `static { this.x = 1 }`.
    walk(member, ([node]) => {
      if (node.type !== 'AssignmentExpression' || node.left.type !== 'MemberExpression') return;
      const { object, property, computed } = node.left;
      const isOwn = object.type === 'ThisExpression' || (object.type === 'Identifier' && object.name === root.id?.name);
      const name = keyName(property, computed);
      if (isOwn && name !== undefined) statics.add(name);
    });
  }
  return { statics, hasComputedStatics };
}

interface Addition {
  target: '' | '.prototype';
  key: string | symbol;
  property: PropertyDescriptor;
}

/** The properties of a class and its prototype that evaluating its text would not bring back. */
function additionsOf(type: AnyClass, source: string, body: Body): Addition[] {
  const additions: Addition[] = [];
  for (const target of ['', '.prototype'] as const) {
    const holder = (target ? type.prototype : type) as object;
    for (const key of Reflect.ownKeys(holder)) {
      if (target && key === 'constructor') continue;
      if (!target && (typeof key === 'string' ? body.statics.has(key) : body.hasComputedStatics)) continue;
      const property = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
      const { value, get, set } = property as Record<string, unknown>;
      const code = value ?? get ?? set;
      const isInBody = !property.enumerable && typeof code === 'function' && source.includes(sourceOf(code));
      if (!isInBody) additions.push({ target, key, property });
    }
  }
  return additions;
}

/** An expression for a function or a JSON value; `undefined` for anything else. */
function valueSource(value: unknown, label: string, names: string[], { parentText }: Body): string | undefined {
  if (value === undefined) return 'undefined';
  if (typeof value === 'function') {
    const source = sourceOf(value);
    const syntax = parseOrRefuse(source, `\`${label}\``);
    return makeStandalone(syntax, source, `\`${label}\``, lineageSupplier(syntax, names, parentText));
  }
  try {
    const json = JSON.stringify(value);
    return isDeepStrictEqual(JSON.parse(json), value) ? `JSON.parse(${JSON.stringify(json)})` : undefined;
  } catch {
    return undefined;
  }
}
