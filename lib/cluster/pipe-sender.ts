// The sending half of a pipe. It copies frames out of the ring, but leaves them there until the remote reader has
// started them. So the writer's credit covers what is in transit, and dead letters are found in the ring as usual.
import { summarize } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { SequenceMap } from '../base/sequence-map.js';
import type { Packed } from '../codec/packed.js';
import { malformed } from '../codec/refusal.js';
import { SERIALIZER_NAMES } from '../codec/serializer.js';
import { toBytes } from '../codec/serializers.js';
import * as frame from '../link/frame.js';
import { InFlightStore } from '../link/in-flight-store.js';
import { BUSY, distance, FEWEST_SLOTS, type FlowControl, type Ring, SEQUENCE_MASK, TAKEN } from '../link/ring.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { Pipe } from './pipe.js';
import { cachingConverter, EMPTY, exportReason, exportValue, WIRE_LIMITS } from './transcode.js';
import { CANCEL, FRAME, REASON } from './wire.js';

const { CANCELLED, FAILED, FLAGS, HEADER_BYTES, LENGTH, MORE, MUST_DELIVER, PAYLOAD } = frame;
const { REPLY, REPLY_TO, REQUEST, SERIALIZER } = frame;

export const WIRE_FLAGS = SERIALIZER | REQUEST | REPLY | FAILED | CANCELLED | MUST_DELIVER | MORE;
export const STRUCTURED = SERIALIZER_NAMES.indexOf('structured');
const SUPERJSON = SERIALIZER_NAMES.indexOf('superjson');

/** Every ring can hold this much, whatever flow control it was made for. */
const MAX_WINDOW_BYTES = 8 << 20;

/** The limits on frames in transit. What higher marks allow beyond them waits in the sender's ring. */
export function windowOf(flowControl: FlowControl): FlowControl {
  const highWaterMark = Math.min(flowControl.highWaterMark, FEWEST_SLOTS);
  return { ...flowControl, highWaterMark, highWaterBytes: Math.min(flowControl.highWaterBytes, MAX_WINDOW_BYTES) };
}

export class PipeSender {
  stopped = false;
  readonly #pipe: Pipe;
  readonly #ring: Ring;
  readonly #flowControl: FlowControl;
  /** Under `'dropOldest'`, sent frames are moved here, so that the writer cannot drop one that has already left. */
  readonly #inFlight: InFlightStore | undefined;
  readonly #positions = new Queue<number>();
  /** The lengths of the frames that were sent and not started. */
  readonly #unstarted = new Queue<number>();
  #bytesInTransit = 0;
  // The remote reader's counts. On the wire, a pipe's frames are numbered from 0.
  #started = 0;
  #arrived = 0;
  /** Map the numbers of open requests from the wire's to the ring's, and back. */
  readonly #inRing = new SequenceMap<number>();
  readonly #onWire = new SequenceMap<number>();
  /** The number, in the opposite ring, of the first frame that this pipe brought. */
  readonly #firstReceived: number;
  #bytes: Buffer = EMPTY;
  readonly #envelope = cachingConverter(exportValue);

  constructor(pipe: Pipe, flowControl: FlowControl, drops: boolean) {
    this.#pipe = pipe;
    this.#ring = pipe.link.reader!.ring;
    this.#flowControl = windowOf(flowControl);
    this.#inFlight = drops ? new InFlightStore() : undefined;
    this.#firstReceived = pipe.link.writer?.next ?? 0;
  }

  get hasUnsent(): boolean {
    return !this.stopped && this.#ring.waiting > (this.#inFlight ? 0 : this.#unstarted.size);
  }

  /** Whether some frame is not known to have arrived. */
  get unconfirmed(): boolean {
    return this.hasUnsent || (!this.stopped && distance(this.#started, this.#arrived) < this.#unstarted.size);
  }

  /** Sends what the remote ring has room for, and returns how many frames that was. */
  forward(): number {
    const [ring, inFlight, reader] = [this.#ring, this.#inFlight, this.#pipe.link.reader!];
    const before = this.#unstarted.size;
    while (this.hasUnsent && this.#hasRoom()) {
      // A cancellation must leave before the calls that were made after it.
      this.#pipe.link.readCancels();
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
        this.#pipe.link.returnCredit();
      }
    }
    // An idle pipe must not keep a buffer that the ring has left.
    if (ring.follow() && this.#bytes.buffer !== (inFlight ?? ring).words.buffer) this.#bytes = EMPTY;
    return this.#unstarted.size - before;
  }

  /** Takes the remote counts. Frames that have `arrived` are that side's to report if they are never handled. */
  confirm(started: number, arrived: number, busy: number): void {
    if (this.stopped) return;
    if (Math.max(distance(this.#started, started), distance(this.#started, arrived)) > this.#unstarted.size) {
      malformed('it counted frames that were never sent');
    }
    this.#arrived = arrived;
    // This thread writes BUSY and TAKEN as the reader. BUSY goes first, so that no frame is ever counted in neither.
    Atomics.store(this.#ring.state, BUSY, busy);
    this.#markStarted(distance(this.#started, started));
    this.#pipe.link.returnCredit();
  }

  /** The ring's number for the request that a reply answers; -1 if nobody waits for it. */
  inRing(onWire: number): number {
    return this.#inRing.get(onWire) ?? -1;
  }

  /** As `inRing`, for a request's last reply. */
  answered(onWire: number): number {
    const sequence = this.inRing(onWire);
    this.#inRing.delete(onWire);
    this.#onWire.delete(sequence);
    return sequence;
  }

  cancel(sequence: number, reason: Packed | undefined): void {
    const onWire = this.#onWire.get(sequence);
    if (onWire === undefined) return;
    this.answered(onWire);
    const { id, peer } = this.#pipe;
    const bytes = reason && exportReason(reason);
    if (bytes) peer.session.write(REASON, [0, id], bytes.length).append(bytes, 0, bytes.length);
    peer.session.write(CANCEL, [id, onWire]);
  }

  /** Call when the remote reader has stopped. Makes sure that only frames that never arrived are reported here. */
  settle(ending: DeadLetterReason): void {
    if (this.stopped) return;
    const arrived = Math.min(distance(this.#started, this.#arrived), this.#unstarted.size);
    if (this.#inFlight || !this.#pipe.link.writer) this.#markStarted(arrived);
    else {
      // The frames stay in the ring, so that requesters learn that they never began, but lose `MUST_DELIVER`.
      const ring = this.#ring;
      ring.follow();
      const words = ring.remap();
      for (let index = 0; index < arrived; index++) {
        Atomics.and(words, ring.offsetOf(ring.taken + index) + FLAGS, ~MUST_DELIVER);
      }
    }
    if (this.#inFlight) this.abandon(ending);
    this.stopped = true;
  }

  /** Reports all that was sent and not confirmed as dead letters. It may have been handled, so nobody else gets it. */
  abandon(reason: DeadLetterReason): void {
    if (this.stopped) return;
    this.stopped = true;
    const { link, remote } = this.#pipe;
    const [inFlight, reader] = [this.#inFlight ?? new InFlightStore(), link.reader!];
    const { revive } = remote.owner.nameServer;
    const messages: unknown[] = [];
    for (let left = this.#unstarted.size; left > 0; left--) {
      const at = this.#inFlight ? this.#positions.shift()! : reader.peek() >= 0 ? reader.take(inFlight, 1) : -1;
      if (at < 0) continue;
      if (inFlight.flags(at) & MUST_DELIVER) messages.push(inFlight.tryRead(at, revive)?.message);
      inFlight.release(at);
    }
    for (const message of messages) remote.owner.reportDeadLetter(message, reason);
  }

  /** The writer's credit mostly ensures this, but a ring may have been filled under another flow control. */
  #hasRoom(): boolean {
    const { highWaterMark, highWaterBytes, prefetch } = this.#flowControl;
    const maxFrames = Math.min(highWaterMark, prefetch || Infinity);
    return this.#unstarted.size < maxFrames && this.#bytesInTransit < highWaterBytes;
  }

  #markStarted(count: number): void {
    for (let left = count; left > 0; left--) {
      this.#bytesInTransit -= this.#unstarted.shift()!;
      this.#inFlight?.release(this.#positions.shift()!);
    }
    this.#started = (this.#started + count) & SEQUENCE_MASK;
    if (!this.#inFlight) Atomics.store(this.#ring.state, TAKEN, (this.#ring.taken + count) & SEQUENCE_MASK);
  }

  /** The wire's number for the request that a reply or credit is for. */
  #requestOnWire(flags: number, sequence: number): number {
    if (flags & REPLY) return distance(this.#firstReceived, sequence);
    // Credit for a stream that has ended names the frame itself, which is no request.
    const own = (this.#started + this.#unstarted.size - 1) & SEQUENCE_MASK;
    return flags & MORE ? (this.#onWire.get(sequence) ?? own) : 0;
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
      // Failures are still 'structured', as are frames written before their peer was known to be remote.
      if ((flags & SERIALIZER) === STRUCTURED) replace(exportValue(payload.subarray(start, end)));
    } catch (error) {
      // The frame keeps its number: a reply goes as a failure, anything else empty, to be reported as unreadable.
      const { name, nameServer } = this.#pipe.remote.owner;
      nameServer.reporter.logAbout(name, 'error', `A message cannot leave this process: ${summarize(error)}`);
      replace(flags & REPLY ? toBytes('superjson', error, WIRE_LIMITS) : EMPTY);
      if (flags & REPLY) flags |= FAILED;
    }
    const numbers = [
      this.#pipe.id,
      flags & WIRE_FLAGS,
      this.#requestOnWire(flags, words[at + REPLY_TO]),
      envelope.length,
    ];
    const out = this.#pipe.peer.session.write(FRAME, numbers, envelope.length + end - start);
    out.append(envelope, 0, envelope.length);
    out.append(payload, start, end);
  }
}
