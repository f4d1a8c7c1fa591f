// Lets any number of pending calls share an AbortSignal, with one event listener on it for all of them.

export interface Abortable {
  failed(reason: unknown): void;
}

/** Listens only while it has members: Node never collects a signal of `AbortSignal.any` that has a listener. */
class AbortListeners {
  readonly #members = new Set<Abortable>();

  constructor(private readonly signal: AbortSignal) {}

  add(member: Abortable): void {
    if (this.#members.size === 0) this.signal.addEventListener('abort', this.#aborted);
    this.#members.add(member);
  }

  delete(member: Abortable): void {
    if (this.#members.delete(member) && this.#members.size === 0) {
      this.signal.removeEventListener('abort', this.#aborted);
    }
  }

  readonly #aborted = (): void => this.#members.forEach((member) => member.failed(this.signal.reason));
}

const bySignal = new WeakMap<AbortSignal, AbortListeners>();

/** The set to join in order to fail when `signal` aborts. */
export function abortListenersOf(signal: AbortSignal): AbortListeners {
  let listeners = bySignal.get(signal);
  if (!listeners) bySignal.set(signal, (listeners = new AbortListeners(signal)));
  return listeners;
}
