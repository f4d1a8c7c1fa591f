// Made afresh on each side, so that the receiver can compare what came with what was meant.
const VIEWS = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
];

export const TEXTS = ['', 'À—\u0080', '漢😀', '\ud800', 'a\udc00b', '\0\n', '*.> $#', '\ufffd', '\xffthreadtroupe/1 x'];

export function values() {
  const bytes = () => Uint8Array.from({ length: 16 }, (_, index) => index).buffer;
  const shared = { n: 1 };
  const cycle = { twice: [shared, shared] };
  cycle.self = cycle;
  return [
    ...[undefined, null, false, 0, -0, NaN, 0n, 2n ** 70n, ...TEXTS],
    ...[Buffer.alloc(0), Buffer.from('abc'), bytes(), ...VIEWS.map((View) => new View(bytes()))],
    ...[new Date(5), /a\/b/giu, new Map([[{ a: 1 }, new Set([undefined, 1n])]])],
    Object.assign(new RangeError('no', { cause: 'why' }), { code: 'E_STOCK' }),
    new AggregateError([new TypeError('one')], 'all'),
    Object.assign(new Array(5), { 3: 'sparse' }),
    Object.fromEntries(['__proto__', 'constructor', 'prototype', 'a.b', ...TEXTS].map((key) => [key, new Date(1)])),
    cycle,
  ];
}
