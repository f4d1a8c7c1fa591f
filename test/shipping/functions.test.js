import { execFileSync, spawnSync } from 'node:child_process';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInThisContext as compile } from 'node:vm';
import { buildSync, transformSync } from 'esbuild';
import t from 'tap';
import { reviveFunction, shipFunction } from '../../build/lib/shipping/functions.js';

const library = new URL('../../build/lib/shipping/functions.js', import.meta.url);
const travel = (fn) => reviveFunction(JSON.parse(JSON.stringify(shipFunction(fn, 'the handler'))));

/** Each gives 3 for the argument 1. */
const FORMS = [
  'x => x + 2',
  'async (x) => { await null; return x + 2 }',
  'function sum(x) { return x > 0 ? sum(x - 1) + 1 : 2 }',
  'function () { return (() => arguments[0] + 2)() }',
  'function* (x) { yield x + 2 }',
  '(x, { y = x, z: [z] = [1] } = {}, ...rest) => x + y + z + rest.length',
  '(x) => { const one = () => 1; function add(a, b) { return a + b } return add(x, one()) + one() }',
  '(x) => { class Box { #x = x; y = 2; get sum() { return this.#x + this.y } } return new Box().sum }',
  '(x) => ({ __proto__: { y: 2 }, sum() { return x + super.y } }).sum()',
  '(x) => structuredClone(Math.max(x, Buffer.from("abc").length)) // comment\n',
  '({ m(x) { return x + 2 } }).m',
  '({ async(x) { return x + 2 } }).async',
  '({ async *"a b"(x) { yield x + 2 } })["a b"]',
  '((key) => ({ [key + "("](x) { return x + 2 } })["m("])("m")',
  'class { static #m(x) { return x + 2 } static m = this.#m }.m',
];

for (const options of [undefined, { minify: true }, { keepNames: true }]) {
  t.test(`every form of function travels, compiled with ${JSON.stringify(options)}`, async (t) => {
    for (const form of FORMS) {
      const program = `result = ${form}`;
      const fn = new Function(
        `let result; ${options ? transformSync(program, options).code : program}; return result`,
      )();
      const result = await travel(fn)(1);
      t.equal(result.next ? (await result.next()).value : result, 3, form);
    }
  });
}

t.test('what a function takes from its surroundings is refused by name, with both remedies', async (t) => {
  globalThis.addedByTheHost = 1;
  t.teardown(() => delete globalThis.addedByTheHost);
  const cases = [
    ['() => limit', '`limit`'],
    ['(x = limit) => x', '`limit`'],
    ['() => ({ limit })', '`limit`'],
    ['() => { limit = 1 }', '`limit`'],
    ['() => { { let limit } return limit }', '`limit`'],
    ['() => { eval(""); return limit }', '`limit`'],
    ['() => class extends Base {}', '`Base`'],
    ['() => toString', '`toString`'],
    ['() => addedByTheHost', '`addedByTheHost`'],
    ['() => require("fs")', 'await import()'],
    ['() => this.x', '`this`'],
    ['() => class { [this.x] = 1 }', '`this`'],
    ['(function () { return () => arguments })()', '`arguments`'],
    ['(function () { return () => new.target })()', '`new.target`'],
    ['({ m() { return super.m() } }).m', '`super`'],
    ['class { #x; m() { return this.#x } }.prototype.m', '`#x`'],
    ['() => (0, import_fs.readFileSync)()', 'an import of `readFileSync`'],
    ['() => __vite_ssr_import_0__.join()', 'an import of `join`'],
    ['() => __awaiter(this, void 0, void 0, function* () {})', 'compile for ES2022'],
    ['(o) => _define_property(o, "x", 1)', 'compile for ES2022'],
    ['()=>{const s=t(()=>1,"s");return s}', '`t`'],
  ].map(([source, named]) => [compile(`(${source})`), named]);
  for (const [fn, named] of [...cases, [() => import.meta.url, '`import.meta`']]) {
    const error = t.throws(() => travel(fn), { code: 'CLOSURE', message: /^the handler .*`args`.*static module/ });
    t.match(error.message, named, String(fn));
  }
});

t.test('bound and native functions are refused', async (t) => {
  for (const fn of [Math.max, (() => 1).bind(null)]) {
    t.throws(() => travel(fn), { code: 'INVALID_ARGUMENT', message: /the handler is a bound or native/ });
  }
});

t.test('a function keeps its name, is revived once, and can travel on', async (t) => {
  const { first, second } = { first: () => 1, second: () => 1 };
  t.same([travel(first).name, travel(second).name], ['first', 'second']);
  t.equal(travel(first), travel(first));
  t.equal(travel(travel(first))(), 1);
});

t.test('the memory of revived functions is bounded', async (t) => {
  const first = travel(() => 'first');
  for (let n = 0; n < 600; n++) travel(compile(`() => ${n}`));
  t.not(
    travel(() => 'first'),
    first,
  );
});

t.test('code is strict unless it can only be sloppy', async (t) => {
  t.equal(travel(compile('(function () { return this })'))(), undefined);
  t.equal(travel(compile('(function (o) { with (o) return 010 })'))({}), 8);
});

t.test('an import that a compiler has rewritten still works', async (t) => {
  for (const source of [
    '() => __vite_ssr_dynamic_import__("node:path")',
    '() => __vite_ssr_dynamic_import__("/@id/node:path")',
    '() => __vite_ssr_dynamic_import__("/@id/__vite-browser-external:node:path")',
    '() => Promise.resolve().then(() => __importStar(require("node:path")))',
    '() => Promise.resolve().then(() => __toESM(require("node:path"), 1))',
  ]) {
    t.equal((await travel(compile(source))()).sep, sep, source);
  }
  const fromRoot = travel(compile('() => __vite_ssr_dynamic_import__("/../fixtures/broken/syntax-error.js")'));
  await t.rejects(fromRoot(), SyntaxError, "a path from Vite's root reaches the file");
});

t.test('imports resolve from the main script, silently, and the parser loads only when needed', async (t) => {
  const folder = t.testdir({
    node_modules: {
      'esm-only': {
        'package.json': '{ "type": "module", "exports": { "import": "./index.js" } }',
        'index.js': 'export default "package"',
      },
    },
    'near.mjs': 'export default "relative"',
    'main.mjs': `
      import { createRequire } from 'node:module';
      import { reviveFunction, shipFunction } from '${library}';
      const hasParser = () => Object.keys(createRequire(import.meta.url).cache).some((path) => /acorn/.test(path));
      const before = hasParser();
      const load = reviveFunction(shipFunction(async (name) => (await import(name)).default, 'load'));
      console.log(await load('esm-only'), await load('./near.mjs'), (await load('os')).EOL.at(-1) === '\\n');
      console.log(String(before), String(hasParser()));`,
  });
  const { stdout, stderr } = spawnSync(process.execPath, [join(folder, 'main.mjs')], { encoding: 'utf8', env: {} });
  t.same([stdout, stderr], ['package relative true\nfalse true\n', '']);
});

t.test("in a minified bundle, the compiler's helpers are told from the program's own functions", async (t) => {
  const outfile = join(t.testdir(), 'bundle.cjs');
  const contents = `
    import { reviveFunction, shipFunction } from ${JSON.stringify(fileURLToPath(library))};
    const named = () => { const inner = () => 1; class Box { size = 2 } return inner.name + new Box().size };
    console.log(reviveFunction(shipFunction(named, 'named'))());
    function label(fn, text) { console.log(text); return fn }
    try { shipFunction(() => { const inner = label(() => 1, 'inner'); return inner }, 'labelled') }
    catch (error) { console.log(error.code) }`;
  const stdin = { contents, resolveDir: t.testdirName };
  buildSync({
    stdin,
    outfile,
    bundle: true,
    minify: true,
    keepNames: true,
    platform: 'node',
    supported: { 'class-field': false },
  });
  t.equal(execFileSync(process.execPath, [outfile], { encoding: 'utf8' }), 'inner2\nCLOSURE\n');
});
