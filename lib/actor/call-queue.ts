// The turn in progress and the waiting calls of one actor. An actor has a queue only while it is busy.

interface Queued<Self> {
  next: Self | undefined;
  readonly isCall: boolean;
}

/** A list through the calls themselves. */
export class CallQueue<Invocation extends Queued<Invocation>> {
  current: Invocation | undefined = undefined;
  first: Invocation | undefined = undefined;
  /** The calls in the list. Steps are left out, since a stream has at most one there. */
  waiting = 0;
  #last: Invocation | undefined = undefined;

  add(invocation: Invocation, atFront: boolean): void {
    if (!this.first) this.first = this.#last = invocation;
    else if (atFront) [invocation.next, this.first] = [this.first, invocation];
    else this.#last = this.#last!.next = invocation;
    if (invocation.isCall) this.waiting++;
  }

  shift(): Invocation | undefined {
    const invocation = this.first;
    if (!invocation) return undefined;
    this.first = invocation.next;
    invocation.next = undefined;
    if (!this.first) this.#last = undefined;
    if (invocation.isCall) this.waiting--;
    return invocation;
  }
}

const MOST_SPARE = 1024;

/**
 * Queues are used again, so that a call stores no new object in its actor. V8 notes each old object that has pointed to
 * a new one, and visits it in the next collection. That is slow when those objects are spread over a large heap.
 */
export class SpareQueues<Invocation extends Queued<Invocation>> {
  readonly #queues: CallQueue<Invocation>[] = [];

  take(): CallQueue<Invocation> {
    return this.#queues.pop() ?? new CallQueue();
  }

  /** It must hold no call. */
  giveBack(queue: CallQueue<Invocation>): void {
    if (this.#queues.length < MOST_SPARE) this.#queues.push(queue);
  }
}
