import { AgentError } from '../base/errors.js';
import { inSlices } from '../base/time-slices.js';
import { type Frame, retainFrame, weightOf } from '../link/frame.js';
import type { Deadline } from '../time/deadlines.js';
import type { Connection } from './connection.js';
import type { Endpoint } from './endpoint.js';

/** Told what becomes of a frame. */
export interface Sender {
  /** It is in the connection's ring under this number, or was dropped there if the number is negative. */
  sent(connection: Connection, sequence: number): void;
  failed(error: unknown): void;
}

export interface Route {
  /** Writes the frame if there is room. */
  write(frame: Frame, sender: Sender | undefined): boolean;
  /** Asks to hear of room. */
  waitForRoom(): void;
  /** More frames wait, or fewer. */
  backlogChanged(): void;
  /** Nothing waits any more. */
  emptied?(): void;
  /** Who is full, as the end of a sentence. */
  whyBlocked(): string;
}

/** A place in an outbox, which is a doubly linked list so that any sender can give up cheaply. */
export interface OutboxEntry {
  frame: Frame;
  sender: Sender | undefined;
  since: number;
  weight: number;
  /** How often its outbox had been cleared when it came. */
  clears: number;
  previous: OutboxEntry | undefined;
  next: OutboxEntry | undefined;
}

const WARN_AFTER_MS = 30_000;

/** Frames that wait, in order, for room. They are on their sender's heap, so their `send` has not resolved. */
export class Outbox {
  size = 0;
  #bytes = 0;
  #clears = 0;
  #first: OutboxEntry | undefined;
  #last: OutboxEntry | undefined;
  #warning: Deadline | undefined;
  readonly #endpoint: Endpoint;
  readonly #route: Route;

  constructor(endpoint: Endpoint, route: Route) {
    this.#endpoint = endpoint;
    this.#route = route;
  }

  /** Sends the frame if nothing is ahead of it and there is room. */
  offer(frame: Frame, sender?: Sender): boolean {
    if (this.size > 0) this.flush();
    return this.size === 0 && this.#route.write(frame, sender);
  }

  /** Throws `QUEUE_FULL` if the frame could be neither sent nor held. */
  checkRoom(frame: Frame): void {
    const { queueMessages, queueBytes } = this.#endpoint.runtime.settings.limits;
    // Like an empty ring, an empty queue takes one frame of any size.
    const fits = this.size === 0 ? queueBytes > 0 : this.#bytes + weightOf(frame) <= queueBytes;
    if (this.size < queueMessages && fits) return;
    const limit =
      this.size >= queueMessages ? `limits.queueMessages (${queueMessages})` : `limits.queueBytes (${queueBytes})`;
    throw new AgentError(
      'QUEUE_FULL',
      `${this.#endpoint.title}: ${this.size} messages already wait because ${this.#route.whyBlocked()}, ` +
        `and one more would pass ${limit}. Await each send, choose an overflow, or raise the limit`,
    );
  }

  hold(frame: Frame, sender: Sender | undefined): OutboxEntry {
    const { deadlines } = this.#endpoint.runtime;
    const since = deadlines.clock.monotonic();
    const weight = weightOf(frame);
    const waiting: OutboxEntry = {
      frame: retainFrame(frame),
      sender,
      since,
      weight,
      clears: this.#clears,
      previous: this.#last,
      next: undefined,
    };
    if (this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
    this.#bytes += weight;
    if (this.size++ === 0) {
      this.#warning = deadlines.at(since + WARN_AFTER_MS, () => this.#warn());
      // Room may have come before the reader could know that it is wanted. Not now: the caller has yet to take note.
      queueMicrotask(() => this.flush());
    }
    this.#route.backlogChanged();
    return waiting;
  }

  /** Harmless if the frame has left already. */
  remove(waiting: OutboxEntry): void {
    const { previous, next } = waiting;
    // `clear` has yet to come to it.
    if (waiting.clears !== this.#clears) return void (waiting.sender = undefined);
    if (!previous && this.#first !== waiting) return;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    waiting.previous = waiting.next = undefined;
    this.#shrink(1, waiting.weight);
  }

  flush(): void {
    for (let asked = false; this.#first;) {
      if (this.#writeFirst(this.#first)) asked = false;
      else if (asked) return;
      else {
        this.#route.waitForRoom();
        asked = true;
      }
    }
  }

  /** Takes out every waiting frame at once, and gives each sender to `end`, over several turns of the event loop. */
  clear(end: (sender: Sender, frame: Frame) => void): void {
    let waiting = this.#first;
    if (!waiting) return;
    this.#first = this.#last = undefined;
    this.#clears++;
    this.#shrink(this.size, this.#bytes);
    inSlices(() => {
      const { sender, frame, next } = waiting!;
      if (sender) end(sender, frame);
      return !!(waiting = next);
    });
  }

  #shrink(count: number, bytes: number): void {
    this.#bytes -= bytes;
    this.size -= count;
    this.#route.backlogChanged();
    if (this.size > 0) return;
    this.#warning?.cancel();
    this.#route.emptied?.();
  }

  #writeFirst(waiting: OutboxEntry): boolean {
    try {
      if (!this.#route.write(waiting.frame, waiting.sender)) return false;
      this.#endpoint.runtime.delayedSends++;
      this.remove(waiting);
    } catch (error) {
      this.remove(waiting);
      waiting.sender?.failed(error);
    }
    return true;
  }

  #warn(): void {
    const { deadlines, owner } = this.#endpoint.runtime;
    const due = this.#first!.since + WARN_AFTER_MS;
    if (due > deadlines.clock.monotonic()) this.#warning = deadlines.at(due, () => this.#warn());
    else owner.warn(`${this.#endpoint.title}: a send has waited 30 s because ${this.#route.whyBlocked()}`);
  }
}
