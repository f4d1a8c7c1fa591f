import { AsyncLocalStorage } from 'node:async_hooks';
import { invalid } from '../base/errors.js';
import { func, record } from '../base/options.js';

/** Carries a caller's context along with its calls and messages. A `context` module exports these two functions. */
export interface Tracer {
  /** The present context as a value that can be sent, or `undefined` for none. */
  capture(): unknown;
  /** Calls `turn` inside the context that `capture` gave in the sender's thread, and returns its result. */
  run<T>(captured: unknown, turn: () => T): T;
}

/** Values that follow a caller through calls, requests and messages. */
export type Context = Readonly<Record<string, unknown>>;

// One for the thread, not for each copy of this package in it.
const STORAGE = Symbol.for('threadtroupe.context');

function storage(): AsyncLocalStorage<Context | undefined> {
  return ((globalThis as { [STORAGE]?: AsyncLocalStorage<Context | undefined> })[STORAGE] ??= new AsyncLocalStorage());
}

/** The values of the {@link withContext} that led here. Across threads, this needs the `context` option. */
export function currentContext(): Context | undefined {
  return storage().getStore();
}

/** Runs `action` with `values` added to the current context. */
export function withContext<T>(values: Context, action: () => T): T {
  func(action, 'withContext: action');
  return storage().run({ ...currentContext(), ...record(values, 'withContext: values') }, action);
}

const builtIn: Tracer = {
  capture: currentContext,
  run: (captured, turn) => storage().run(captured as Context | undefined, turn),
};

/** `setting` is the `context` option: a flag, or the URL of a module. */
export async function loadTracer(setting: boolean | string): Promise<Tracer | undefined> {
  if (typeof setting === 'boolean') return setting ? builtIn : undefined;
  const { capture, run } = (await import(setting)) as Partial<Tracer>;
  if (typeof capture !== 'function' || typeof run !== 'function') {
    throw invalid(`The context module ${setting} must export the functions capture and run`);
  }
  return { capture, run };
}
