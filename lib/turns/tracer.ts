// Carries a context, such as a trace span, from a caller to the turns that it causes: the built-in `withContext`, or
// the user's own module.
import { AsyncLocalStorage } from 'node:async_hooks';
import { AgentError, invalid, summarize } from '../base/errors.js';
import { func, record } from '../base/options.js';
import { importModule } from '../shipping/import-module.js';

/** Carries a caller's context along with its calls and messages. A `context` module exports these functions. */
export interface Tracer {
  /** The present context as a value that can be sent, or `undefined` for none. */
  capture(): unknown;
  /**
   * Calls `action` at once, inside the context that `capture` gave, and returns its result. `turn` is given when the
   * action is a turn, which lasts until the promise that it returns, if any, resolves.
   */
  run<T>(captured: unknown, action: () => T, turn?: TurnInfo): T;
  /** Awaited in an agent's thread after `onStop`: the last chance to send what a tracer has buffered. */
  close?(): unknown;
}

/** Which turn this is. */
export interface TurnInfo {
  /** The agent's name, the actor's kind, or `'host'`. */
  agent: string;
  /** What runs, such as a handler, a timer or `'proxy call'`. */
  source: string;
  /** The method, for a proxy call or a service call. */
  method?: string;
  /** The actor's key. */
  key?: string;
}

/** Values that follow a caller through calls, requests and messages. */
export type Context = Readonly<Record<string, unknown>>;

// One storage for the thread, shared by all copies of this package in it.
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
  run: (captured, action) => storage().run(captured as Context | undefined, action),
};

/** `setting` is the `context` option: a flag, or the URL of a module. */
export async function loadTracer(setting: boolean | string): Promise<Tracer | undefined> {
  if (typeof setting === 'boolean') return setting ? builtIn : undefined;
  const { capture, run, close } = (await importModule(setting).catch((cause: unknown) => {
    throw new AgentError('INVALID_ARGUMENT', `The context module ${setting} cannot be loaded: ${summarize(cause)}`, {
      cause,
    });
  })) as Partial<Tracer>;
  if (typeof capture !== 'function' || typeof run !== 'function') {
    throw invalid(`The context module ${setting} must export the functions capture and run`);
  }
  return {
    capture,
    close,
    // The turn's own result is passed on: a module that forgot to return it would let turns overlap.
    run<T>(captured: unknown, action: () => T, turn?: TurnInfo): T {
      let result!: T;
      run(captured, () => (result = action()), turn);
      return result;
    },
  };
}
