// Lets any number of pending calls share an AbortSignal, with one event listener on it for all of them.

export interface Abortable {
  failed(reason: unknown): void;
}

const bySignal = new WeakMap<AbortSignal, Set<Abortable>>();

/** The set to join in order to fail when `signal` aborts. */
export function abortListenersOf(signal: AbortSignal): Set<Abortable> {
  let listeners = bySignal.get(signal);
  if (!listeners) {
    const all = (listeners = new Set());
    bySignal.set(signal, all);
    signal.addEventListener('abort', () => all.forEach((each) => each.failed(signal.reason)), { once: true });
  }
  return listeners;
}
