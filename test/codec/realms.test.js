// Jest runs the library in a vm context, where Node's own errors, buffers and objects belong to another realm.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import vm from 'node:vm';
import { buildSync } from 'esbuild';
import t from 'tap';
import { carry, FULL } from './round-trip.js';

const contents = `export * from '../../build/lib/codec/serializers.js';
  export * from '../../build/lib/codec/emptied.js';`;
const [{ text }] = buildSync({
  stdin: { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) },
  bundle: true,
  write: false,
  platform: 'node',
}).outputFiles;
const globals = { Buffer, URL, URLSearchParams, Headers, DOMException, structuredClone, process };
const context = vm.createContext({ ...globals, module: {}, require: createRequire(import.meta.url) });
vm.runInContext(text, context);
const codec = context.module.exports;
await codec.loadSerializer('superjson');

const limits = { root: 'message', depth: 100, maxBytes: 1e6 };
const inContext = (name, value) => codec.fromBytes(name, codec.toBytes(name, value, limits));

function LegacyError(message) {
  this.message = message;
}
LegacyError.prototype = Object.create(TypeError.prototype);

for (const name of FULL) {
  t.test(`${name}, in a context, carries the values of the outer realm`, async () => {
    const values = [JSON.parse('{"a":[{}]}'), Buffer.from('abc'), new Float64Array([1]), new ArrayBuffer(2)];
    values.push(new DataView(new ArrayBuffer(1)), new Date(1), /a/g, new Map([[1, new Set([2])]]), new URL('a://b'));
    assert.deepEqual(carry(name, inContext(name, values)), values);
    assert.equal(inContext(name, new Headers({ a: 'b' })).get('a'), 'b');
    assert.equal(inContext(name, new URLSearchParams('a=b')).get('a'), 'b');
  });

  t.test(`${name}, in a context, carries the errors of the outer realm`, async (t) => {
    const missing = await (async () => readFileSync('no-such-file'))().catch((error) => error);
    for (const error of [missing, new DOMException('late', 'TimeoutError'), new LegacyError('old')]) {
      const copy = inContext(name, error);
      t.same([copy.name, copy.message, copy.code], [error.name, error.message, error.code]);
      t.ok(copy instanceof vm.runInContext('Error', context) || copy instanceof DOMException);
    }
  });

  t.test(`${name}, in a context, warns of a signal and not of an empty object`, async (t) => {
    const warnings = [];
    t.teardown(codec.warnOfEmptied((message) => warnings.push(message)));
    t.equal(JSON.stringify(inContext(name, [{}, AbortSignal.abort()])), '[{},{}]');
    await Promise.resolve();
    t.match(warnings, { length: 1, 0: /^message\[1\] is an AbortSignal/ });
  });
}
