import { summarize } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { malformed } from '../codec/refusal.js';
import { type Revive, SERIALIZER_NAMES } from '../codec/serializer.js';
import * as frame from '../link/frame.js';
import { InFlightStore } from '../link/in-flight-store.js';
import type { Link } from '../link/link.js';
import { BUSY, distance, FEWEST_SLOTS, type FlowControl, type Ring, SEQUENCE_MASK, TAKEN } from '../link/ring.js';
import type { Session } from './session.js';
import { cachingConverter, EMPTY, exportValue, toBytes } from './transcode.js';
import { CANCEL, FRAME } from './wire.js';

const { CANCELLED, FAILED, FLAGS, HEADER_BYTES, LENGTH, MUST_DELIVER, PAYLOAD, REPLY, REPLY_TO, REQUEST, SERIALIZER } =
  frame;

export const WIRE_FLAGS = SERIALIZER | REQUEST | REPLY | FAILED | CANCELLED | MUST_DELIVER;
export const STRUCTURED = SERIALIZER_NAMES.indexOf('structured');
const SUPERJSON = SERIALIZER_NAMES.indexOf('superjson');

/** Every ring can hold this much, whatever its terms were. */
const MAX_WINDOW_BYTES = 8 << 20;

/** The terms for frames under way. What higher marks allow beyond them waits in the sender's ring. */
export function windowOf(flowControl: FlowControl): FlowControl {
  const highWaterMark = Math.min(flowControl.highWaterMark, FEWEST_SLOTS);
  return { ...flowControl, highWaterMark, highWaterBytes: Math.min(flowControl.highWaterBytes, MAX_WINDOW_BYTES) };
}

/**
 * One direction of a pipe, in the sender's process. It copies frames out of the ring but leaves them there until the far
 * reader has started them. So the sender's credit covers what is under way, and the ring is the ledger it is for any peer.
 */
export class PipeSender {
  stopped = false;
  readonly #session: Session;
  readonly #pipe: number;
  readonly #link: Link;
  readonly #ring: Ring;
  readonly #flowControl: FlowControl;
  readonly #warn: (message: string) => void;
  /** Only if the writer may drop its oldest, and so must not find frames that have left: those are moved here. */
  readonly #inFlight: InFlightStore | undefined;
  readonly #positions = new Queue<number>();
  /** The lengths of the frames that were sent and not started. */
  readonly #unstarted = new Queue<number>();
  #bytesInTransit = 0;
  // On the wire, a pipe's frames are numbered from 0.
  #started = 0;
  #arrived = 0;
  /** The numbers of open requests: from the wire's to the ring's, and back. */
  readonly #inRing = new Map<number, number>();
  readonly #onWire = new Map<number, number>();
  /** The number, in the opposite ring, of the first frame that this pipe brought. */
  readonly #firstReceived: number;
  #bytes: Buffer = EMPTY;
  readonly #envelope = cachingConverter(exportValue);

  constructor(
    session: Session,
    pipe: number,
    link: Link,
    flowControl: FlowControl,
    drops: boolean,
    warn: (text: string) => void,
  ) {
    this.#session = session;
    this.#pipe = pipe;
    this.#link = link;
    this.#ring = link.reader!.ring;
    this.#flowControl = windowOf(flowControl);
    this.#warn = warn;
    this.#inFlight = drops ? new InFlightStore() : undefined;
    this.#firstReceived = link.writer?.next ?? 0;
  }

  /** Whether frames wait that have not been sent. */
  get hasUnsent(): boolean {
    return !this.stopped && this.#ring.waiting > (this.#inFlight ? 0 : this.#unstarted.size);
  }

  /** Whether some frame is not known to have arrived. */
  get unconfirmed(): boolean {
    return this.hasUnsent || (!this.stopped && distance(this.#started, this.#arrived) < this.#unstarted.size);
  }

  /** Sends what the far ring has room for, and returns how many frames that was. */
  forward(): number {
    const [ring, inFlight, reader] = [this.#ring, this.#inFlight, this.#link.reader!];
    const before = this.#unstarted.size;
    while (this.hasUnsent && this.#hasRoom()) {
      if (!inFlight) {
        ring.follow();
        const sequence = (ring.taken + this.#unstarted.size) & SEQUENCE_MASK;
        const at = ring.offsetOf(sequence);
        const seen = ring.words.length;
        if (at >= seen || at + frame.wordsIn(ring.words[at + LENGTH]) > seen) ring.remap();
        this.#send(ring.words, at, sequence);
      } else if (reader.peek() >= 0) {
        const at = reader.take(inFlight, 1);
        if (at < 0) continue;
        this.#positions.push(at);
        this.#send(inFlight.words, at, reader.sequence);
        this.#link.returnCredit();
      }
    }
    // An idle pipe must not keep a buffer that the ring has left.
    if (ring.follow() && this.#bytes.buffer !== (inFlight ?? ring).words.buffer) this.#bytes = EMPTY;
    return this.#unstarted.size - before;
  }

  /** The far side's counts. Frames that have `arrived` are its to report, should they never be handled. */
  confirm(started: number, arrived: number, busy: number): void {
    if (this.stopped) return;
    if (Math.max(distance(this.#started, started), distance(this.#started, arrived)) > this.#unstarted.size) {
      malformed('it counted frames that were never sent');
    }
    this.#arrived = arrived;
    // Before TAKEN, so that the writer never sees a frame as neither waiting nor in progress.
    Atomics.store(this.#ring.state, BUSY, busy);
    this.#markStarted(distance(this.#started, started));
    this.#link.returnCredit();
  }

  /** The ring's number for the request that a reply answers; -1 if nobody waits for it. */
  answered(onWire: number): number {
    const sequence = this.#inRing.get(onWire) ?? -1;
    this.#inRing.delete(onWire);
    this.#onWire.delete(sequence);
    return sequence;
  }

  cancel(sequence: number): void {
    const onWire = this.#onWire.get(sequence);
    if (onWire === undefined) return;
    this.answered(onWire);
    this.#session.write(CANCEL, [this.#pipe, onWire]);
  }

  /** The far reader has stopped. Leaves in the ring only letters that are this side's, and returns those outside it. */
  settle(revive: Revive): unknown[] {
    if (this.stopped) return [];
    const arrived = Math.min(distance(this.#started, this.#arrived), this.#unstarted.size);
    if (this.#inFlight || !this.#link.writer) this.#markStarted(arrived);
    else {
      // Requests stay, so that their senders are told that they never began.
      const ring = this.#ring;
      ring.follow();
      const words = ring.remap();
      for (let index = 0; index < arrived; index++) {
        Atomics.and(words, ring.offsetOf(ring.taken + index) + FLAGS, ~MUST_DELIVER);
      }
    }
    if (this.#inFlight) return this.abandon(revive);
    this.stopped = true;
    return [];
  }

  /** Nothing more will be heard. Counts all that was sent as started, so that nobody else gets it; returns its letters. */
  abandon(revive: Revive): unknown[] {
    if (this.stopped) return [];
    this.stopped = true;
    const [inFlight, reader] = [this.#inFlight ?? new InFlightStore(), this.#link.reader!];
    const letters: unknown[] = [];
    for (let left = this.#unstarted.size; left > 0; left--) {
      const at = this.#inFlight ? this.#positions.shift()! : reader.peek() >= 0 ? reader.take(inFlight, 1) : -1;
      if (at < 0) continue;
      if (inFlight.flags(at) & MUST_DELIVER) letters.push(inFlight.tryRead(at, revive)?.message);
      inFlight.release(at);
    }
    return letters;
  }

  /** The writer's credit mostly sees to this, but a ring may have been filled under other terms. */
  #hasRoom(): boolean {
    const { highWaterMark, highWaterBytes, prefetch } = this.#flowControl;
    return (
      this.#unstarted.size < Math.min(highWaterMark, prefetch || Infinity) && this.#bytesInTransit < highWaterBytes
    );
  }

  #markStarted(count: number): void {
    for (let left = count; left > 0; left--) {
      this.#bytesInTransit -= this.#unstarted.shift()!;
      this.#inFlight?.release(this.#positions.shift()!);
    }
    this.#started = (this.#started + count) & SEQUENCE_MASK;
    if (!this.#inFlight) Atomics.store(this.#ring.state, TAKEN, (this.#ring.taken + count) & SEQUENCE_MASK);
  }

  #send(words: Int32Array, at: number, sequence: number): void {
    if (this.#bytes.buffer !== words.buffer || this.#bytes.length < words.byteLength) {
      this.#bytes = Buffer.from(words.buffer, 0, words.byteLength);
    }
    let flags = words[at + FLAGS];
    if (flags & REQUEST && !(flags & CANCELLED)) {
      const onWire = (this.#started + this.#unstarted.size) & SEQUENCE_MASK;
      this.#inRing.set(onWire, sequence);
      this.#onWire.set(sequence, onWire);
    }
    this.#unstarted.push(words[at + LENGTH]);
    this.#bytesInTransit += words[at + LENGTH];
    let [payload, start, end] = [this.#bytes, at * 4 + words[at + PAYLOAD], at * 4 + words[at + LENGTH]];
    let envelope = EMPTY;
    const replace = (bytes: Buffer): void => {
      [payload, start, end] = [bytes, 0, bytes.length];
      flags = (flags & ~SERIALIZER) | SUPERJSON;
    };
    try {
      envelope = this.#envelope(payload, at * 4 + HEADER_BYTES, start);
      // Failures, and frames that were written before anyone knew that they would come this way.
      if ((flags & SERIALIZER) === STRUCTURED) replace(exportValue(payload.subarray(start, end)));
    } catch (error) {
      // It keeps its place: a reply as a failure, anything else as a frame that its receiver reports as unreadable.
      this.#warn(`A message cannot leave this process: ${summarize(error)}`);
      replace(flags & REPLY ? toBytes('superjson', error) : EMPTY);
      if (flags & REPLY) flags |= FAILED;
    }
    const replyTo = flags & REPLY ? distance(this.#firstReceived, words[at + REPLY_TO]) : 0;
    const numbers = [this.#pipe, flags & WIRE_FLAGS, replyTo, envelope.length];
    const out = this.#session.write(FRAME, numbers, envelope.length + end - start);
    out.append(envelope, 0, envelope.length);
    out.append(payload, start, end);
  }
}
