// Writes and reads values with a serializer as a link does, for the tests of the codec.
import { REF } from '../../build/lib/codec/agent-ref.js';
import { ByteReader, ByteWriter } from '../../build/lib/codec/bytes.js';
import { loadSerializer, serializer } from '../../build/lib/codec/serializers.js';

await loadSerializer('superjson');

/** The serializers that carry every value. */
export const FULL = ['structured', 'superjson'];

const revive = (ref) => ({ revived: ref });

export function write(name, value, { transfer, ...limits } = {}) {
  const out = new ByteWriter(16);
  serializer(name).write(value, out, { root: 'message', depth: 1000, maxBytes: 2 ** 26, ...limits }, transfer);
  return out;
}

export const written = (out) => out.bytes.subarray(0, out.length);

/** Reads as a link does: from the middle of shared memory that is overwritten straight afterwards. */
export function read(name, bytes, attachments) {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length + 16)).fill(1);
  shared.set(bytes, 3);
  const input = Object.assign(new ByteReader(shared), { offset: 3, end: 3 + bytes.length, attachments });
  const value = serializer(name).read(input, revive);
  shared.fill(0);
  return value;
}

export function carry(name, value, options) {
  const out = write(name, value, options);
  return read(name, written(out), structuredClone(out.attachments, { transfer: out.transfer }));
}

/** Stands for an agent's proxy: reading any key but the reference throws. */
export function fakeProxy(ref, target = Object.create(null)) {
  return new Proxy(target, {
    get(_target, key) {
      if (key === REF) return ref;
      throw new Error(`read ${String(key)} of a proxy`);
    },
  });
}

/** One value with something of every kind. */
export function everything() {
  const shared = { n: 1 };
  const value = {
    primitives: [undefined, null, true, -0, 1.5, 7, -5n, 'é', '漢\ud800', 'long '.repeat(12)],
    objects: [new Date(5), /a/g, new Map([[shared, shared]]), new Set([shared]), Object(1), new URL('http://a/')],
    bytes: [Buffer.from('abc'), new Float32Array(2), new ArrayBuffer(3)],
    sparse: Object.assign(new Array(50), { 7: 1, extra: 2 }),
    error: Object.assign(new RangeError('no', { cause: shared }), { stack: 'stack' }),
    constructor: { ['k'.repeat(70)]: 1 },
    agent: fakeProxy({ server: 's', name: 'n', face: 'service' }),
  };
  return Object.assign(value, { self: value });
}
