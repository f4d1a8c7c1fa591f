export interface Abortable {
  failed(reason: unknown): void;
}

const bySignal = new WeakMap<AbortSignal, Set<Abortable>>();

/** Those that fail when the signal aborts. There is one listener for each signal, however many share it. */
export function abortListenersOf(signal: AbortSignal): Set<Abortable> {
  let listeners = bySignal.get(signal);
  if (!listeners) {
    const all = (listeners = new Set());
    bySignal.set(signal, all);
    signal.addEventListener('abort', () => all.forEach((each) => each.failed(signal.reason)), { once: true });
  }
  return listeners;
}
