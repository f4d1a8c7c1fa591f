import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import t from 'tap';
import { reviveClass, shipClass } from '../../build/lib/shipping/classes.js';

class Root {
  static side = 'sender';
}
class FarRoot {
  static side = 'receiver';
}

const ship = (type) => JSON.parse(JSON.stringify(shipClass(type, (one) => one === Root || one === FarRoot)));
const travel = async (type) => reviveClass(ship(type), FarRoot);
const define = (program, options) =>
  new Function('Root', `let result; ${options ? transformSync(program, options).code : program}; return result`)(Root);

const FAMILY = `(() => {
  class Parent extends Root {
    static unit = 10;
    #secret = 1;
    get secret() { return this.#secret }
    describe() { return Root.side }
  }
  class Child extends Parent {
    static #made = 0;
    static { this.early = 100 }
    field = 1000;
    constructor() { super(); Child.#made++ }
    *[Symbol.iterator]() { yield this.secret + Parent.unit + Child.early + this.field + Child.#made }
    describe() { const loud = (text) => text + '!'; return loud(super.describe()) }
  }
  result = Child;
})()`;

for (const options of [undefined, { minify: true }, { keepNames: true }]) {
  t.test(`a class and its parents travel as text, compiled with ${JSON.stringify(options)}`, async (t) => {
    const original = define(FAMILY, options);
    const once = await travel(original);
    for (const Child of [once, await travel(once)]) {
      const child = new Child();
      t.ok(child instanceof FarRoot);
      t.same([Child.name, child.describe(), ...child], [original.name, 'receiver!', 1112]);
    }
  });
}

t.test('the parent comes from the prototype chain, however it was spelled', async (t) => {
  for (const program of [
    'const lib = { Root }; result = class extends lib.Root { m() { return lib.Root.side } }',
    'const import_x = { Root }; result = class extends (0, import_x.Root) { m() { return import_x.Root.side } }',
    'const import_x = { Root }; result = class extends Root { m() { return import_x.Root.side } }',
    'const mix = (Base) => class extends Base { m() { return Base.side } }; result = class extends mix(Root) {}',
    'const Own = class extends Root { m() { return ({ Own }).Own.side } }; result = Own',
  ]) {
    t.equal(new (await travel(define(program)))().m(), 'receiver', program);
  }
});

t.test('the root itself needs nothing, and a class outside its family is refused', async (t) => {
  t.equal(await travel(Root), FarRoot);
  t.throws(() => ship(class Stray {}), { code: 'INVALID_ARGUMENT', message: /class Stray/ });
  function Old() {}
  t.throws(() => ship(Object.setPrototypeOf(Old, Root)), { code: 'INVALID_ARGUMENT', message: /Old.*static module/ });
});

t.test('an outside variable is refused, naming the class that uses it', async (t) => {
  const limit = 1;
  class Parent extends Root {
    size = limit;
  }
  t.throws(() => ship(class extends Parent {}), { code: 'CLOSURE', message: /class Parent .*`limit`/ });
  t.throws(() => ship(define('result = class extends Root { #x = 1 }', { target: 'es2020' })), {
    code: 'CLOSURE',
    message: /ES2022/,
  });
});

t.test('what was set after the class body travels too, or is refused', async (t) => {
  class Late extends Root {
    patched() {
      return 'old';
    }
  }
  Late.sizes = { small: [1] };
  Late.prototype.size = function () {
    return Late.sizes.small[0];
  };
  Late.prototype.patched = () => 'new';
  const late = new (await travel(Late))();
  t.same([late.size(), late.patched()], [1, 'new']);
  Late.table = new Map();
  t.throws(() => ship(Late), { code: 'CLOSURE', message: /`Late.table`.*class body/ });

  const Lowered = await travel(define('result = class A extends Root { static a = 1; b = 2 }', { target: 'es2020' }));
  t.same([Lowered.a, new Lowered().b], [1, 2]);
});

/** A class as the sender sees it, which says that it lives in `module`. */
const standIn = (name, module) =>
  ({
    [name]: class extends Root {
      static module = module;
    },
  })[name];

t.test('a class with a module is found among its exports', async (t) => {
  const body = (id) => `{ static module = ''; id = '${id}' }`;
  const folder = t.testdir({
    'esm.mjs': `class A ${body('a')}; export { A as renamed }; export default class ${body('default')}`,
    'whole.cjs': `module.exports = class B ${body('b')}`,
    'parts.cjs': `Object.assign(module.exports, { other: class C ${body('c')} })`,
  });
  const idOf = async (name, module) => new (await travel(standIn(name, module)))().id;
  const esm = join(folder, 'esm.mjs');
  for (const module of [esm, pathToFileURL(esm), pathToFileURL(esm).href]) t.equal(await idOf('A', module), 'a');
  t.equal(await idOf('esm_default', esm), 'default');
  t.equal(await idOf('B', join(folder, 'whole.cjs')), 'b');
  t.equal(await idOf('C', join(folder, 'parts.cjs')), 'c');

  class Below extends standIn('A', esm) {
    loud = this.id.toUpperCase();
  }
  t.equal(new (await travel(Below))().loud, 'A');
  await t.rejects(idOf('Hidden', esm), {
    code: 'START_FAILED',
    message: /esm\.mjs does not export class Hidden.*renamed/,
  });
});

t.test('classes of one name are told apart by their text', async (t) => {
  const source = (id) => `class e extends Object { static module = import.meta.url; id = ${id} }`;
  const folder = t.testdir({ 'min.mjs': `export const a = ${source(1)}, b = ${source(2)}` });
  const { b } = await import(pathToFileURL(join(folder, 'min.mjs')));
  const shipped = shipClass(b, (type) => type === Object);
  t.equal(await reviveClass(shipped, Object), b);
});

t.test('a module that cannot be loaded gives the real cause', async (t) => {
  const load = (file) => travel(standIn('Broken', new URL(`../fixtures/broken/${file}`, import.meta.url)));
  await t.rejects(load('absent.js'), { code: 'START_FAILED', message: /broken.absent\.js.*entry point/ });
  await t.rejects(load('syntax-error.js'), SyntaxError);
  await t.rejects(load('missing-import.js'), { code: 'ERR_MODULE_NOT_FOUND', message: /no-such-file/ });
});

t.test('a module that is no location is refused at the sender', async (t) => {
  const outsideMainScript = new Function('Root', `return class A extends Root { static ${'module'} }`)(Root);
  t.throws(() => ship(outsideMainScript), { code: 'INVALID_ARGUMENT', message: /CommonJS.*__filename/ });
  for (const module of [7, '', 'data:text/javascript,']) {
    t.throws(() => ship(standIn('A', module)), { code: 'INVALID_ARGUMENT', message: /file URL or a path/ });
  }
});
