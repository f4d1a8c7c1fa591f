// An AbortSignal that looks for its abort whenever it is read, so that code which never yields still sees it.

/** The controller of a real signal, whose `aborted`, `reason` and `throwIfAborted` first call `poll`. */
export class PollingController extends AbortController {
  /** Aborts this controller if that is due. Set it to `undefined` once nothing can. */
  poll: (() => void) | undefined;

  constructor(poll: () => void) {
    super();
    this.poll = poll;
    controllers.set(this.signal, this);
    Object.defineProperties(this.signal, POLLING_MEMBERS);
  }
}

const controllers = new WeakMap<AbortSignal, PollingController>();

function read(signal: AbortSignal, key: 'aborted' | 'reason'): unknown {
  controllers.get(signal)?.poll?.();
  return Reflect.get(AbortSignal.prototype, key, signal);
}

const POLLING_MEMBERS: PropertyDescriptorMap & ThisType<AbortSignal> = {
  aborted: {
    get(this: AbortSignal) {
      return read(this, 'aborted');
    },
  },
  reason: {
    get(this: AbortSignal) {
      return read(this, 'reason');
    },
  },
  throwIfAborted: {
    value(this: AbortSignal) {
      if (this.aborted) throw this.reason;
    },
  },
};
