// Frames that wait, in order, for room in a ring. They are on their sender's heap, so their `send` has not resolved.
import { abortListenersOf } from '../base/abort-listeners.js';
import { AgentError } from '../base/errors.js';
import { inSlices } from '../base/time-slices.js';
import { queueMicrotask } from '../base/timers.js';
import { FLAGS, type Frame, MUST_DELIVER, retainFrame, weightOf } from '../link/frame.js';
import type { Deadline } from '../time/deadlines.js';
import { SENT } from '../turns/turn.js';
import type { Connection } from './connection.js';
import type { Endpoint } from './endpoint.js';
import { closePorts } from './references.js';

/** Told what becomes of a frame. */
export interface Sender {
  /** The frame is in the connection's ring under this number, or was dropped if the number is negative. */
  sent(connection: Connection, sequence: number): void;
  failed(error: unknown): void;
}

/** Where an outbox's frames go: to one connection, or to any of an endpoint's. */
export interface Route {
  /** Writes the frame if there is room. */
  write(frame: Frame, sender: Sender | undefined): boolean;
  /** Asks for a wake-up when there is room. */
  waitForRoom(): void;
  /** The number of frames in the outbox has changed. */
  backlogChanged(): void;
  /** Nothing waits any more. */
  emptied?(): void;
  /** Why there is no room, in words that follow "because". */
  whyBlocked(): string;
}

/** An outbox is a doubly linked list of these, so that any sender can give up cheaply. */
export interface OutboxEntry {
  frame: Frame;
  sender: Sender | undefined;
  since: number;
  weight: number;
  /** How often the outbox had been cleared when the entry was added. */
  clears: number;
  /** Where its copy is in the in-flight store, or -1. */
  kept: number;
  previous: OutboxEntry | undefined;
  next: OutboxEntry | undefined;
}

export interface WaitLimits {
  timeout?: number;
  signal?: AbortSignal;
}

const WARN_AFTER_MS = 30_000;

export class Outbox {
  size = 0;
  #bytes = 0;
  #clears = 0;
  #first: OutboxEntry | undefined;
  #last: OutboxEntry | undefined;
  #warning: Deadline | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly route: Route,
  ) {}

  /** Sends the frame if nothing is ahead of it and there is room. */
  offer(frame: Frame, sender?: Sender): boolean {
    if (this.size > 0) this.flush();
    return this.size === 0 && this.route.write(frame, sender);
  }

  /** Sends the frame now or when there is room, and resolves then. Throws `QUEUE_FULL` if it cannot wait. */
  send(frame: Frame, limits: WaitLimits | undefined): Promise<void> {
    if (this.offer(frame)) return this.endpoint.runtime.afterSend(frame.length);
    this.checkRoom(frame);
    return this.whenSent(frame, limits);
  }

  /** Holds a frame that `offer` refused, and resolves when it has left. */
  whenSent(frame: Frame, { timeout, signal }: WaitLimits = {}): Promise<void> {
    const { runtime, title } = this.endpoint;
    const { length } = frame;
    const sending = new Promise<void>((resolve, reject) => {
      let ended = false;
      const end = (): void => {
        ended = true;
        deadline?.cancel();
        if (signal) abortListenersOf(signal).delete(sender);
      };
      const sender: Sender = {
        sent() {
          end();
          const pause = runtime.afterSend(length);
          resolve(pause === SENT ? undefined : pause);
        },
        failed: (error) => {
          end();
          this.remove(entry);
          closePorts(entry.frame.transfer);
          reject(error);
        },
      };
      const expire = (): void => {
        // There may be room that the receiver has not signalled yet.
        this.flush();
        if (ended) return;
        const problem = `a message was not sent within ${timeout} ms because ${this.endpoint.whyBlocked()}`;
        sender.failed(new AgentError('TIMEOUT', `${title}: ${problem}`));
      };
      const entry = this.hold(frame, sender);
      const deadline = timeout === undefined ? undefined : runtime.deadlines.after(timeout, expire);
      if (signal) abortListenersOf(signal).add(sender);
    });
    return runtime.turns.waitFor(sending);
  }

  /** Throws `QUEUE_FULL` if the frame could be neither sent nor held. */
  checkRoom(frame: Frame): void {
    const { queueMessages, queueBytes } = this.endpoint.runtime.settings.limits;
    // Like an empty ring, an empty queue takes one frame of any size.
    const fits = this.size === 0 ? queueBytes > 0 : this.#bytes + weightOf(frame) <= queueBytes;
    if (this.size < queueMessages && fits) return;
    const limit =
      this.size >= queueMessages ? `limits.queueMessages (${queueMessages})` : `limits.queueBytes (${queueBytes})`;
    throw new AgentError(
      'QUEUE_FULL',
      `${this.endpoint.title}: ${this.size} messages already wait because ${this.route.whyBlocked()}, ` +
        `and one more would pass ${limit}. Await each send, choose an overflow, or raise the limit`,
    );
  }

  hold(frame: Frame, sender: Sender | undefined): OutboxEntry {
    const { deadlines, inFlight, accountsForUnsent } = this.endpoint.runtime;
    const since = deadlines.clock.monotonic();
    const weight = weightOf(frame);
    const [clears, previous] = [this.#clears, this.#last];
    const retained = retainFrame(frame);
    const kept = accountsForUnsent && frame.words[FLAGS] & MUST_DELIVER ? inFlight.keepUnsent(frame) : -1;
    const entry: OutboxEntry = { frame: retained, sender, since, weight, clears, kept, previous, next: undefined };
    if (this.#last) this.#last.next = entry;
    else this.#first = entry;
    this.#last = entry;
    this.#bytes += weight;
    if (this.size++ === 0) {
      this.#warning = deadlines.at(since + WARN_AFTER_MS, () => this.#warn());
      // Room may have come before the reader knew that it is wanted. Deferred, so that the caller has the entry first.
      queueMicrotask(() => this.flush());
    }
    this.route.backlogChanged();
    return entry;
  }

  /** Harmless if the frame has left already. */
  remove(entry: OutboxEntry): void {
    const { previous, next } = entry;
    this.#dropCopy(entry);
    // The entry is in a list that `clear` is still working through.
    if (entry.clears !== this.#clears) return void (entry.sender = undefined);
    if (!previous && this.#first !== entry) return;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    entry.previous = entry.next = undefined;
    this.#shrink(1, entry.weight);
  }

  flush(): void {
    for (let asked = false; this.#first;) {
      if (this.#writeFirst(this.#first)) asked = false;
      else if (asked) return;
      else {
        this.route.waitForRoom();
        asked = true;
      }
    }
  }

  /** Takes out every waiting frame at once, and gives each sender to `end`, over several turns of the event loop. */
  clear(end: (sender: Sender, frame: Frame) => void): void {
    let entry = this.#first;
    if (!entry) return;
    this.#first = this.#last = undefined;
    this.#clears++;
    this.#shrink(this.size, this.#bytes);
    inSlices(() => {
      const { sender, frame, next } = entry!;
      this.#dropCopy(entry!);
      if (sender) end(sender, frame);
      return !!(entry = next);
    });
  }

  #dropCopy(entry: OutboxEntry): void {
    if (entry.kept >= 0) this.endpoint.runtime.inFlight.release(entry.kept);
    entry.kept = -1;
  }

  #shrink(count: number, bytes: number): void {
    this.#bytes -= bytes;
    this.size -= count;
    this.route.backlogChanged();
    if (this.size > 0) return;
    this.#warning?.cancel();
    this.route.emptied?.();
  }

  #writeFirst(entry: OutboxEntry): boolean {
    try {
      if (!this.route.write(entry.frame, entry.sender)) return false;
      this.endpoint.runtime.delayedSends++;
      this.remove(entry);
    } catch (error) {
      this.remove(entry);
      entry.sender?.failed(error);
    }
    return true;
  }

  #warn(): void {
    const { deadlines, owner } = this.endpoint.runtime;
    const due = this.#first!.since + WARN_AFTER_MS;
    if (due > deadlines.clock.monotonic()) this.#warning = deadlines.at(due, () => this.#warn());
    else owner.warn(`${this.endpoint.title}: a send has waited 30 s because ${this.route.whyBlocked()}`);
  }
}
