// Parses the text of a function or class, and finds what it uses from outside itself.
import type { AnyNode, Class, Expression, FunctionExpression, Identifier, Options, Program } from 'acorn';
import lazy from '../base/lazy.cjs';

/** A use of a name that the code does not declare. */
export interface Reference {
  name: string;
  /** The identifier, then each node around it, outwards. */
  path: AnyNode[];
}

export interface Syntax {
  /** What the positions in nodes refer to: the expression and a wrapper around it. */
  text: string;
  root: Expression;
  strict: boolean;
  references: Reference[];
  /** Uses of the surroundings other than variables, as written: `this`, `super`, `import.meta`, `#name`. */
  context: string[];
}

// Code that needs its surroundings must still parse, so that the refusal can name what it uses.
const LENIENT: Options = {
  ecmaVersion: 'latest',
  ranges: true,
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
};

function parse(text: string): Program | undefined {
  const acorn = lazy.acorn();
  try {
    return acorn.parse(text, LENIENT);
  } catch {
    return undefined;
  }
}

function lastExpression(program: Program | undefined): Expression | undefined {
  const statement = program?.body.at(-1);
  return statement?.type === 'ExpressionStatement' ? statement.expression : undefined;
}

/** The text of a method is not an expression. This makes it one, leaving out its name, which may be computed. */
function methodAsFunction(source: string): string | undefined {
  for (const text of [`({${source}})`, `(class{${source}})`]) {
    const holder = lastExpression(parse(text));
    if (!holder) continue;
    const members = holder.type === 'ObjectExpression' ? holder.properties : (holder as Class).body.body;
    const { async, generator, start, end } = (members[0] as { value: FunctionExpression }).value;
    return `${async ? 'async ' : ''}function${generator ? '*' : ''}${text.slice(start, end)}`;
  }
  return undefined;
}

function readExpression(source: string): Syntax | undefined {
  for (const strict of [true, false]) {
    const text = `${strict ? "'use strict';" : ''}(function(){(${source})})`;
    const program = parse(text);
    if (!program) continue;
    const wrapper = lastExpression(program) as FunctionExpression;
    const root = (wrapper.body.body[0] as { expression: Expression }).expression;
    return { text, root, strict, ...findOutside(program, wrapper, root) };
  }
  return undefined;
}

/** Reads what `Function.prototype.toString` gave; `undefined` if the parser does not know its syntax. */
export function readSource(source: string): Syntax | undefined {
  const syntax = readExpression(source);
  if (syntax) return syntax;
  const expression = methodAsFunction(source);
  return expression === undefined ? undefined : readExpression(expression);
}

/** Calls `visit` for each node, with that node and those around it, outwards. */
export function walk(node: AnyNode, visit: (path: AnyNode[]) => void, around: AnyNode[] = []): void {
  const path = [node, ...around];
  visit(path);
  for (const child of Object.values(node).flat() as (AnyNode | null)[]) {
    if (typeof child?.type === 'string') walk(child, visit, path);
  }
}

function findOutside(program: Program, wrapper: AnyNode, root: AnyNode): Pick<Syntax, 'references' | 'context'> {
  // `optimistic` resolves names as usual in a scope that holds a direct `eval`.
  const scopes = lazy.eslintScope().analyze(program, { ecmaVersion: 2022, optimistic: true, fallback: 'iteration' });
  const scope = scopes.acquire(wrapper);
  const undeclared = [...scope.through, ...(scope.set.get('arguments')?.references ?? [])];
  const identifiers = new Set<AnyNode>(undeclared.map((reference) => reference.identifier));
  const references: Reference[] = [];
  const context: string[] = [];
  walk(root, (path) => {
    // The parent class is supplied on arrival, so whatever stands after `extends` is never run.
    if (root.type === 'ClassExpression' && path.at(-2) === root.superClass) return;
    if (identifiers.delete(path[0])) references.push({ name: (path[0] as Identifier).name, path });
    const used = contextUsed(path);
    if (used) context.push(used);
  });
  return { references, context };
}

function contextUsed(path: AnyNode[]): string | undefined {
  const [node] = path;
  switch (node.type) {
    case 'ThisExpression':
      return ownerOfThis(path) ? undefined : 'this';
    case 'Super':
      return ownerOfThis(path) === 'member' ? undefined : 'super';
    case 'MetaProperty':
      if (node.meta.name === 'import') return 'import.meta';
      return ownerOfThis(path) ? undefined : 'new.target';
    case 'PrivateIdentifier':
      return path.some((outer) => declaresPrivate(outer, node.name)) ? undefined : `#${node.name}`;
    default:
      return undefined;
  }
}

/** What gives the node its `this`: a plain function, a member of a class or object, or nothing within the code. */
function ownerOfThis(path: AnyNode[]): 'function' | 'member' | undefined {
  for (let index = 1; index < path.length; index++) {
    const node = path[index];
    if (node.type === 'StaticBlock') return 'member';
    if (node.type === 'PropertyDefinition' && node.value === path[index - 1]) return 'member';
    if (node.type === 'FunctionExpression' || node.type === 'FunctionDeclaration') {
      const holder = path.at(index + 1);
      return holder?.type === 'MethodDefinition' || holder?.type === 'Property' ? 'member' : 'function';
    }
  }
  return undefined;
}

function declaresPrivate(node: AnyNode, name: string): boolean {
  return (
    node.type === 'ClassBody' &&
    node.body.some((member) => 'key' in member && member.key.type === 'PrivateIdentifier' && member.key.name === name)
  );
}
