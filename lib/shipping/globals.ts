// Tells the globals that every thread has from those that the program or its test runner added to this one.
import { builtinModules } from 'node:module';
import { realGlobal } from '../base/realm.js';

/** A runtime's own globals are mostly not enumerable, unlike assigned ones. These are, in Node, Bun or Deno. */
const ENUMERABLE_GLOBALS = new Set(
  [
    'global process console gc Buffer Bun Deno self navigator localStorage sessionStorage',
    'setTimeout setInterval setImmediate clearTimeout clearInterval clearImmediate queueMicrotask',
    'structuredClone atob btoa performance fetch crypto reportError',
    'AbortController AbortSignal Blob BroadcastChannel File FormData Headers Request Response URL URLSearchParams',
    'CustomEvent DOMException Event EventTarget MessageChannel MessageEvent MessagePort WebSocket',
    'Crypto CryptoKey SubtleCrypto TextDecoder TextEncoder TextDecoderStream TextEncoderStream',
    'ReadableStream WritableStream TransformStream CompressionStream DecompressionStream',
    'ByteLengthQueuingStrategy CountQueuingStrategy Performance PerformanceObserver',
  ].flatMap((line) => line.split(' ')),
);

export function isGlobalOfEveryThread(name: string): boolean {
  const property = Object.getOwnPropertyDescriptor(realGlobal, name);
  if (!property) return false;
  // `node -e` and the REPL make a global of each built-in module, in the main thread alone.
  return ENUMERABLE_GLOBALS.has(name) || !(property.enumerable || builtinModules.includes(name));
}
