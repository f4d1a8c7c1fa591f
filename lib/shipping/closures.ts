// Makes the text of a function or class stand alone, or says what ties it to the place where it was written.
import { AgentError, invalid } from '../base/errors.js';
import { type Edit, isImportAlias, isImportMeta, minifiedHelpersOf, undoCompiler } from './compilers.js';
import { isGlobalOfEveryThread } from './globals.js';
import { readSource, type Reference, type Syntax } from './syntax.js';

export function sourceOf(code: object): string {
  return Function.prototype.toString.call(code);
}

/** A class may have a static `name` that is no string. */
export const nameOf = ({ name }: { name: unknown }): string => (typeof name === 'string' ? name : '');

/** Parses the text of a function or class, refusing what has none. */
export function parseOrRefuse(source: string, what: string): Syntax {
  const syntax = readSource(source);
  if (syntax) return syntax;
  if (/\{\s*\[native code\]\s*\}$/.test(source)) {
    throw invalid(
      `${what} is a bound or native function, which has no source text to send to another thread. ` +
        'Write a function that makes the call, and pass its values in `args` or `attributes`',
    );
  }
  throw invalid(`${what} cannot be parsed apart from its file. Put it in an agent class that has a \`static module\``);
}

/**
 * The code as an expression that needs only globals; any other outside name is refused with `CLOSURE`, unless `supply`
 * gives a replacement for it. The `given` edits are made too.
 */
export function makeStandalone(
  syntax: Syntax,
  source: string,
  what: string,
  supply: (reference: Reference) => Edit | undefined = () => undefined,
  given: Edit[] = [],
): string {
  const { text, root, references, context } = syntax;
  const isMinified = minifiedHelpersOf(source);
  const edits = [...given];
  for (const reference of references) {
    const edit = supply(reference);
    if (!edit && isGlobalOfEveryThread(reference.name)) continue;
    edits.push(edit ?? undoCompiler(reference, isMinified) ?? refuse(reference, text, what));
  }
  // After the names, since a compiler's helper may be what uses `this`.
  if (context.length > 0) throw closureError(what, `\`${context[0]}\``, contextAdvice(context[0]));
  let result = '';
  let position = root.start;
  for (const { node, text: replacement } of edits.sort((a, b) => a.node.start - b.node.start)) {
    result += text.slice(position, node.start) + replacement;
    position = node.end;
  }
  return result + text.slice(position, root.end);
}

export function closureError(what: string, used: string, advice = ''): AgentError {
  return new AgentError(
    'CLOSURE',
    `${what} uses ${used}, which stays behind when the code travels to another thread as text. ${advice}` +
      'Pass values in `args` or `attributes`, or put the code in an agent class with `static module = import.meta.url`',
  );
}

function contextAdvice(used: string): string {
  if (used === 'this') return 'An arrow function has no `this` of its own: use the agent, its first parameter. ';
  if (used === 'super' || used.startsWith('#')) return 'That needs the class around it: give the name of a method. ';
  return '';
}

function refuse({ name, path: [node, around] }: Reference, text: string, what: string): never {
  if (isImportMeta(name)) throw closureError(what, '`import.meta`');
  if (name === 'arguments') throw closureError(what, 'the `arguments` of the function around it');
  const importing = 'To load a module, call `await import()` inside the code. ';
  if (isImportAlias(name) && around?.type === 'MemberExpression' && around.object === node && !around.computed) {
    const member = text.slice(around.property.start, around.property.end);
    throw closureError(what, `\`${name}.${member}\` (an import of \`${member}\`, as a compiler writes it)`, importing);
  }
  let advice = '';
  if (name === 'require') advice = importing;
  else if (name === '__webpack_require__') advice = 'Write `await import(/* webpackIgnore: true */ name)` there. ';
  else if (Object.hasOwn(globalThis, name)) advice = 'It is a global of this thread only. ';
  else if (/^_(?!_dirname|_filename|$)/.test(name)) advice = 'If a compiler added it, compile for ES2022 or later. ';
  throw closureError(what, `the outside variable \`${name}\``, advice);
}
