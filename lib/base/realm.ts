// Jest runs a test, and this package with it, in a context that has its own copies of the globals and of `process`.
import { runInThisContext } from 'node:vm';

/** The global object of the thread itself. Outside such a context, it is `globalThis`. */
export const realGlobal = runInThisContext('globalThis') as typeof globalThis;
