import { createSecretKey } from 'node:crypto';
import { BlockList } from 'node:net';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import t from 'tap';
import { carry, write } from './round-trip.js';

t.test('a listed buffer is moved when the value holds all of it', async (t) => {
  for (const pick of [(view) => view, (view) => view.buffer]) {
    const view = Buffer.alloc(10_000, 7);
    const transfer = [pick(view), view];
    t.ok(write('structured', view, { transfer }).length < 100);
    t.equal(view.length, 10_000, 'writing detaches nothing');
    const copy = carry('structured', { view, buffer: view.buffer }, { transfer });
    t.equal(view.length, 0);
    t.ok(copy.view.equals(Buffer.alloc(10_000, 7)));
    t.equal(copy.view.buffer, copy.buffer);
  }
});

t.test('a partial view or a pooled Buffer is copied, and its neighbours are unharmed', async (t) => {
  const whole = Uint8Array.of(1, 2, 3, 4);
  const part = whole.subarray(1, 3);
  const pooled = Buffer.from('abc');
  t.strictSame(carry('structured', [part, pooled], { transfer: [part.buffer, pooled] }), [Uint8Array.of(2, 3), pooled]);
  t.same([whole.length, pooled.toString()], [4, 'abc']);
});

t.test('detached buffers and entries that cannot be moved are refused', async (t) => {
  const view = new Uint8Array(4);
  const dataView = new DataView(view.buffer);
  structuredClone(view.buffer, { transfer: [view.buffer] });
  for (const a of [view, dataView, view.buffer]) {
    for (const name of ['structured', 'superjson']) {
      t.throws(() => write(name, { a }), { code: 'UNSERIALIZABLE', message: /^message\.a is a detached/ });
    }
  }
  for (const entry of [view, {}, null, new SharedArrayBuffer(1), new Blob([])]) {
    t.throws(() => write('structured', 1, { transfer: [entry] }), {
      code: 'UNSERIALIZABLE',
      message: /^transfer\[0\]/,
    });
  }
});

t.test('ports and streams travel only when listed', async (t) => {
  const { port1, port2 } = new MessageChannel();
  t.teardown(() => port2.close());
  const stream = new Blob(['text']).stream();
  for (const a of [port1, stream]) t.throws(() => write('structured', { a }), { message: /^message\.a .*'transfer'/ });
  const copy = carry('structured', { port: port1, stream }, { transfer: [port1, stream] });
  copy.port.postMessage('hello');
  t.same(receiveMessageOnPort(port2), { message: 'hello' });
  t.type(copy.stream, ReadableStream);
  await copy.stream.cancel();
});

t.test('shared memory stays shared', async (t) => {
  const memory = new SharedArrayBuffer(16);
  const copy = carry('structured', new Int32Array(memory, 4, 2));
  copy[0] = 9;
  t.same([copy.length, new Int32Array(memory)[1]], [2, 9]);
});

t.test('a resizable buffer stays resizable', async (t) => {
  t.equal(carry('structured', new ArrayBuffer(2, { maxByteLength: 8 })).maxByteLength, 8);
});

t.test('host objects travel between threads, and superjson refuses them', async (t) => {
  const module = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
  const values = [new Blob(['text']), createSecretKey('key'), module, new BlockList(), new SharedArrayBuffer(1)];
  const copies = carry('structured', values);
  t.equal(await copies[0].text(), 'text');
  t.ok(copies[1].equals(values[1]));
  values.forEach((a, index) => {
    t.ok(copies[index] instanceof a.constructor, a.constructor.name);
    t.throws(() => write('superjson', { a }), { code: 'UNSERIALIZABLE', message: /^message\.a / });
  });
});

t.test('a File keeps its name, type and time', async (t) => {
  const file = new File(['text'], 'notes.txt', { type: 'text/plain', lastModified: 5 });
  const [copy, again] = carry('structured', [file, file]);
  t.strictSame([copy.name, copy.type, copy.lastModified, await copy.text()], ['notes.txt', 'text/plain', 5, 'text']);
  t.equal(again, copy);
});
