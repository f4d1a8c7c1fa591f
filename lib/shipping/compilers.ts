// Undoes what compilers put into a function's text: calls to their helpers, which would stay behind, and their imports.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { AnyNode, CallExpression } from 'acorn';
import { application, scriptHolding } from './application.js';
import type { Reference } from './syntax.js';

/** Text to put in place of a node. */
export interface Edit {
  node: { start: number; end: number };
  text: string;
}

// `({}).constructor` is `Object`, under a spelling that the surrounding code cannot have redeclared.
const HELPERS = [
  {
    name: /^__name\d*$/,
    minified: String.raw`=\([\w$]+,[\w$]+\)=>[\w$]+\([\w$]+,"name",\{value:[\w$]+,configurable:!0\}\)`,
    text: `((f, value) => ({}).constructor.defineProperty(f, 'name', { value, configurable: true }))`,
  },
  {
    name: /^__publicField\d*$/,
    minified: String.raw`=\([\w$]+,[\w$]+,[\w$]+\)=>\(?[\w$]+\([\w$]+,typeof [\w$]+!="symbol"\?[\w$]+\+"":[\w$]+,[\w$]+\)`,
    text: `((o, key, value) => ({}).constructor.defineProperty(o, key, { value, configurable: true, enumerable: true, writable: true }))`,
  },
];

/** Undoes a compiler's use of an outside name; `undefined` if the name is not known to be a compiler's. */
export function undoCompiler({ name, path }: Reference, isMinified: MinifiedCheck): Edit | undefined {
  if (/^_*cov_[\w$]+$/.test(name)) return undoCounter(path);
  const [node, call] = path;
  if (call?.type !== 'CallExpression' || call.callee !== node) return undefined;
  if (name === '__vite_ssr_dynamic_import__') return undoViteImport(call);
  if (name === 'require' && isCompiledImport(path.slice(2))) return { node, text: 'import' };
  if (isCompiledImport(path.slice(1))) return { node, text: '((namespace) => namespace)' };
  const helper = HELPERS.find((known) => known.name.test(name) || isMinified(name, known.minified));
  return helper && { node, text: helper.text };
}

/** istanbul counts with `cov_1a2b().s[3]++`. The counts stay in the host, so in a thread there is nothing to add to. */
function undoCounter(path: AnyNode[]): Edit | undefined {
  const counter = path.slice(1).find(({ type }) => type !== 'CallExpression' && type !== 'MemberExpression');
  const isCounter = counter?.type === 'UpdateExpression' && counter.start === path[0].start && counter !== path[1];
  return isCounter ? { node: counter, text: 'void 0' } : undefined;
}

/** Vite resolves a literal specifier ahead of time, to a path from the project's root or one with a prefix. */
function undoViteImport({ callee, arguments: [specifier], end }: CallExpression): Edit {
  if (specifier?.type !== 'Literal' || typeof specifier.value !== 'string' || !specifier.value.startsWith('/')) {
    return { node: callee, text: 'import' };
  }
  const path = specifier.value;
  // In a browser-like environment, Vite marks Node's own modules.
  const prefix = /^\/@(id\/(__vite-browser-external:)?|fs)/;
  const target = existsSync(join(application().folder, path)) ? `.${path}` : path.replace(prefix, '');
  return { node: { start: callee.start, end }, text: `import(${JSON.stringify(target)})` };
}

/** For CommonJS, `import(x)` is compiled to `….then(() => __importStar(require(x)))`, or the same with another helper. */
function isCompiledImport([call, ...around]: (AnyNode | undefined)[]): boolean {
  // To count the arrow function's runs, istanbul gives it a block.
  const [arrow, then] = around[0]?.type === 'ReturnStatement' ? around.slice(2) : around;
  return (
    calls(call, /^(__importStar|__toESM|_interopRequireWildcard|_interop_require_wildcard)\d*$/) &&
    calls(call.arguments[0], /^require$/) &&
    arrow?.type === 'ArrowFunctionExpression' &&
    calls(then, /^then$/)
  );
}

function calls(node: AnyNode | undefined, name: RegExp): node is CallExpression {
  if (node?.type !== 'CallExpression') return false;
  const callee = node.callee.type === 'MemberExpression' ? node.callee.property : node.callee;
  return callee.type === 'Identifier' && name.test(callee.name);
}

type MinifiedCheck = (name: string, definition: string) => boolean;

/**
 * A minified helper is called just like a function of the user's own, so only its definition can tell them apart.
 * That is looked for in the main script, provided that `source` comes from there.
 */
export function minifiedHelpersOf(source: string): MinifiedCheck {
  let bundle: string | undefined;
  return (name, definition) => {
    if (name.length > 3) return false;
    bundle ??= scriptHolding(source)?.text ?? '';
    return new RegExp(`[ ,]${name.replaceAll('$', '\\$')}${definition}`).test(bundle);
  };
}

/** Whether the name is one under which a compiler keeps an imported module. */
export function isImportAlias(name: string): boolean {
  return /^(import_\w+|__vi(te_ssr)?_import_\d+__|\w+_\d+|\w+__WEBPACK_IMPORTED_MODULE_\w+)$/.test(name);
}

export function isImportMeta(name: string): boolean {
  return /^(import_meta\d*|__vite_ssr_import_meta__)$/.test(name);
}
