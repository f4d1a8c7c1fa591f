// A reliable stream of records between two name servers. NATS keeps order but drops what is in transit when a
// connection breaks, so each segment is numbered and kept until it is acknowledged. Records written in one turn of the
// event loop share packets. The stream needs no bound of its own: the rings' credit limits what is written to it.
import { Queue } from '../base/queue.js';
import { queueMicrotask } from '../base/timers.js';
import { ByteWriter } from '../codec/bytes.js';
import { malformed } from '../codec/refusal.js';
import { END, FROM_INITIATOR, type Header, HEADER_BYTES, MAX_FRAME_BYTES, RESEND, writeHeader } from './wire.js';

/** A peer silent for this many ticks is given up. Counting ticks keeps our own pause from passing for its silence. */
export const TICKS_PER_LEASE = 10;

const SEGMENT_BYTES = 256 * 1024;
/** The most unacknowledged bytes. NATS cuts off a client that falls 64 MiB behind, so many peers fit below that. */
const WINDOW_BYTES = 4 * 2 ** 20;
const MAX_RECORD_BYTES = MAX_FRAME_BYTES + 1024;

/** Segment numbers have six bytes in the header, and wrap around. */
export const SEGMENT_NUMBERS = 2 ** 48;

const segmentAfter = (segment: number, count: number): number => (segment + count) % SEGMENT_NUMBERS;

/** How far `segment` is ahead of `other`; negative if it is behind. */
function segmentsAhead(segment: number, other: number): number {
  const ahead = segment >= other ? segment - other : segment - other + SEGMENT_NUMBERS;
  return ahead < SEGMENT_NUMBERS / 2 ? ahead : ahead - SEGMENT_NUMBERS;
}

/** Which side ended a session; or `oversize`, if a segment had to be resent and the server no longer takes its size. */
export type EndCause = 'local' | 'remote' | 'oversize';

export interface SessionParts {
  self: string;
  number: number;
  /** Whether this side began the session. */
  initiator: boolean;
  /** The number of the first segment each way. The protocol has 0; tests begin near the end. */
  firstSegment?: number;
  /** The most bytes in a packet just now; 0 while the connection is down. */
  maxPayload(): number;
  publish(packet: Uint8Array): void;
  /** The bytes are valid only during the call. */
  onRecord(type: number, bytes: Buffer, start: number, end: number): void;
  onEnd(cause: EndCause): void;
}

export class Session {
  ended = false;
  /** Whether any packet has come from the other side. */
  answered = false;
  readonly #parts: SessionParts;
  #out = new ByteWriter();
  #flushDue = false;
  /** Segments, each with room for its header. */
  readonly #unsent = new Queue<Buffer>();
  readonly #unacknowledged = new Queue<Buffer>();
  #bytesInTransit = 0;
  #acknowledged: number;
  #expected: number;
  #bytesToAcknowledge = 0;
  #resendRequested = false;
  #silentTicks = 0;
  /** The start of a record whose end has not come. */
  #partial: Buffer[] = [];
  #missing = 0;

  constructor(parts: SessionParts) {
    this.#parts = parts;
    this.#acknowledged = this.#expected = parts.firstSegment ?? 0;
  }

  /** Starts a record with 32-bit `numbers`. The caller appends `extra` more bytes to the writer that is returned. */
  write(type: number, numbers: number[], extra = 0): ByteWriter {
    const out = this.#out;
    const length = 1 + 4 * numbers.length + extra;
    out.reserve(4 + length);
    out.view.setUint32(out.length, length, true);
    out.bytes[out.length + 4] = type;
    out.length += 5;
    for (const number of numbers) {
      out.view.setUint32(out.length, number, true);
      out.length += 4;
    }
    if (!this.#flushDue) queueMicrotask(this.#flush);
    this.#flushDue = true;
    return out;
  }

  /** Throws if the packet breaks the protocol. */
  receive({ flags, sequence, expected }: Header, packet: Buffer): void {
    this.#silentTicks = 0;
    this.answered = true;
    if (flags & END) return this.#finish('remote');
    const arrived = segmentsAhead(expected, this.#acknowledged);
    if (arrived > this.#unacknowledged.size) malformed('it acknowledged what was never sent');
    if (flags & RESEND && arrived < 0) return this.end();
    for (let left = arrived; left > 0; left--) this.#bytesInTransit -= this.#unacknowledged.shift()!.length;
    if (arrived > 0) this.#acknowledged = expected;
    if (flags & RESEND) this.#resend();
    this.#sendWhatFits();
    const gap = segmentsAhead(sequence, this.#expected);
    if (gap > 0) return this.#requestResend();
    if (gap < 0 || packet.length === HEADER_BYTES) return;
    this.#expected = segmentAfter(sequence, 1);
    this.#resendRequested = false;
    this.#bytesToAcknowledge += packet.length;
    this.#read(packet.subarray(HEADER_BYTES));
    if (this.#bytesToAcknowledge >= WINDOW_BYTES / 4) this.#sendHeartbeat();
  }

  tick(): void {
    if (++this.#silentTicks > TICKS_PER_LEASE) return this.end();
    this.#sendHeartbeat();
  }

  /** Call when the connection to NATS is back: any packet may have been lost meanwhile. */
  resume(): void {
    this.#publish(RESEND);
    this.#sendWhatFits();
  }

  end(): void {
    this.#flush();
    this.#publish(END);
    this.#finish('local');
  }

  /** An empty packet. Its header acknowledges what has arrived, and lets the other side notice a lost segment. */
  #sendHeartbeat(): void {
    this.#resendRequested = false;
    this.#publish(0);
  }

  #finish(cause: EndCause): void {
    if (this.ended) return;
    this.ended = true;
    this.#parts.onEnd(cause);
  }

  readonly #flush = (): void => {
    const out = this.#out;
    this.#split(out.bytes, 0, out.length, this.#parts.maxPayload() || Infinity);
    if (out.length > SEGMENT_BYTES) this.#out = new ByteWriter();
    else out.reset();
    this.#flushDue = false;
    this.#sendWhatFits();
  };

  #split(bytes: Buffer, from: number, to: number, maxPayload: number): void {
    const maxBytes = Math.max(1, Math.min(SEGMENT_BYTES, maxPayload - HEADER_BYTES));
    for (let start = from; start < to; start += maxBytes) {
      const end = Math.min(start + maxBytes, to);
      const segment = Buffer.allocUnsafe(HEADER_BYTES + end - start);
      bytes.copy(segment, HEADER_BYTES, start, end);
      this.#unsent.push(segment);
    }
  }

  /** Segments get no number while the connection is down, so they can still be split to fit the next server. */
  #sendWhatFits(): void {
    const [unsent, maxPayload] = [this.#unsent, this.#unsent.size > 0 ? this.#parts.maxPayload() : 0];
    while (maxPayload > 0 && unsent.size > 0 && this.#bytesInTransit < WINDOW_BYTES) {
      if (unsent.peek()!.length > maxPayload) {
        for (const segment of unsent.drain()) this.#split(segment, HEADER_BYTES, segment.length, maxPayload);
      }
      this.#send(unsent.shift()!);
    }
  }

  /** A segment that has a number cannot be split again: its first copy may yet arrive, by way of another server. */
  #resend(): void {
    const maxPayload = this.#parts.maxPayload() || Infinity;
    const segments = this.#unacknowledged.drain();
    this.#bytesInTransit = 0;
    if (segments.some(({ length }) => length > maxPayload)) {
      this.#publish(END);
      return this.#finish('oversize');
    }
    for (const segment of segments) this.#send(segment);
  }

  #send(segment: Buffer): void {
    this.#publish(0, segment);
    this.#unacknowledged.push(segment);
    this.#bytesInTransit += segment.length;
  }

  #publish(flags: number, packet: Buffer = Buffer.allocUnsafe(HEADER_BYTES)): void {
    if (this.ended) return;
    const { self: from, number: session, initiator } = this.#parts;
    const sequence = segmentAfter(this.#acknowledged, this.#unacknowledged.size);
    const role = initiator ? FROM_INITIATOR : 0;
    writeHeader(packet, { flags: flags | role, from, session, sequence, expected: this.#expected });
    this.#bytesToAcknowledge = 0;
    this.#parts.publish(packet);
  }

  /** Asks once for each gap and tick, although every packet after a gap shows that gap again. */
  #requestResend(): void {
    if (!this.#resendRequested) this.#publish(RESEND);
    this.#resendRequested = true;
  }

  #read(segment: Buffer): void {
    let bytes = segment;
    if (this.#partial.length > 0) {
      this.#partial.push(segment);
      if ((this.#missing -= segment.length) > 0) return;
      bytes = Buffer.concat(this.#partial);
      this.#partial = [];
    }
    for (let start = 0; start < bytes.length && !this.ended;) {
      const length = bytes.length - start < 4 ? 1 : bytes.readUInt32LE(start);
      if (length < 1 || length > MAX_RECORD_BYTES) malformed('a record has an impossible length');
      const end = start + 4 + length;
      if (end > bytes.length) {
        this.#partial = [bytes.subarray(start)];
        this.#missing = end - bytes.length;
        return;
      }
      this.#parts.onRecord(bytes[start + 4], bytes, start + 5, end);
      start = end;
    }
  }
}
