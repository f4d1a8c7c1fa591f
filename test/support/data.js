// Numbers, tables and buffers that many tests build their inputs from.

export const MIB = 2 ** 20;

/** `count` integers in a row, starting at `from`. */
export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

export const inclusiveRange = (first, last) => range(last - first + 1, first);

export const sharedInts = (count = 1) => new Int32Array(new SharedArrayBuffer(4 * count));

/** The kind of endpoint that connects to each of the six basic kinds. */
export const PEER_KINDS = { PUSH: 'PULL', PULL: 'PUSH', PUB: 'SUB', SUB: 'PUB', REQ: 'REP', REP: 'REQ' };

/** Every kind of view of an ArrayBuffer. */
export const VIEW_TYPES = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
];
