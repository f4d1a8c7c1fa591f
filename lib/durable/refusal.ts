// What a durable turn gets for a oneway call that cannot be committed. Such calls are seldom awaited, and a turn that
// committed without one would have happened by half. So the turn fails, unless it has looked at this promise.
import { ignore } from '../base/promises.js';

export class Refusal extends Promise<void> {
  static override readonly [Symbol.species] = Promise;
  heeded = false;

  constructor(readonly error: unknown) {
    super((_resolve, reject) => reject(error));
    // It is reported as its turn's failure, not as an unhandled rejection.
    void super.then(undefined, ignore);
  }

  /** `await`, `catch` and `finally` all come here, since this is not a plain promise. */
  override then<A = void, B = never>(
    resolved?: ((value: void) => A | PromiseLike<A>) | null,
    rejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.heeded = true;
    return super.then(resolved, rejected);
  }
}
