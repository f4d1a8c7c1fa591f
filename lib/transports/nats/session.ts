import { Queue } from '../../base/queue.js';
import { ByteWriter } from '../../codec/bytes.js';
import { damaged } from '../../codec/refusal.js';
import { END, FROM_CALLER, type Header, HEADER_BYTES, MOST_FRAME_BYTES, RESEND, writeHeader } from './wire.js';

/** A peer that is silent for this many ticks is given up. Ticks, so that our own pause is not taken for its silence. */
export const TICKS_PER_LEASE = 10;

const PIECE_BYTES = 256 * 1024;
/** Published and not acknowledged. NATS disconnects a client that falls 64 MiB behind, so this leaves room for many. */
const WINDOW_BYTES = 4 * 2 ** 20;
const MOST_RECORD_BYTES = MOST_FRAME_BYTES + 1024;

export interface SessionParts {
  self: string;
  number: number;
  /** Whether this side began it. */
  calling: boolean;
  maxPayload: number;
  publish(packet: Uint8Array): void;
  /** The bytes are valid only during the call. */
  onRecord(type: number, bytes: Buffer, start: number, end: number): void;
  /** `told`: the other side ended it. */
  onEnd(told: boolean): void;
}

/**
 * Records between two name servers, in order and once. NATS keeps order but drops what is under way when a connection
 * breaks, so each piece is numbered and kept until acknowledged. What one turn of the event loop writes shares packets.
 * The session has no bound of its own: it holds only frames that the rings' credit let through.
 */
export class Session {
  ended = false;
  readonly #parts: SessionParts;
  #out = new ByteWriter();
  #flushDue = false;
  /** Pieces, each with room for its header. */
  readonly #unsent = new Queue<Buffer>();
  readonly #unacknowledged = new Queue<Buffer>();
  #bytesUnderWay = 0;
  #acknowledged = 0;
  #expected = 0;
  #bytesUntold = 0;
  #askedAgain = false;
  #silentTicks = 0;
  /** The start of a record whose end has not come. */
  #partial: Buffer[] = [];
  #missing = 0;

  constructor(parts: SessionParts) {
    this.#parts = parts;
  }

  /** Adds a record of 32-bit `numbers` and `extra` more bytes, which the caller puts at the end of what is returned. */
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
    if (flags & END) return this.#finish(true);
    const sent = this.#acknowledged + this.#unacknowledged.size;
    if (expected > sent) damaged('it acknowledged what was never sent');
    if (flags & RESEND && expected < this.#acknowledged) return this.end();
    for (; this.#acknowledged < expected; this.#acknowledged++) {
      this.#bytesUnderWay -= this.#unacknowledged.shift()!.length;
    }
    if (flags & RESEND) for (const piece of this.#rewind()) this.#send(piece);
    this.#sendWhatFits();
    if (sequence > this.#expected) return this.#askAgain();
    if (sequence < this.#expected || packet.length === HEADER_BYTES) return;
    this.#expected++;
    this.#askedAgain = false;
    this.#bytesUntold += packet.length;
    this.#read(packet.subarray(HEADER_BYTES));
    if (this.#bytesUntold >= WINDOW_BYTES / 4) this.#greet();
  }

  tick(): void {
    if (++this.#silentTicks > TICKS_PER_LEASE) return this.end();
    this.#greet();
  }

  /** After a break, in which anything may have been lost. */
  resume(): void {
    this.#signal(RESEND);
  }

  end(): void {
    this.#flush();
    this.#signal(END);
    this.#finish(false);
  }

  /** Shows that this side lives and how far it is, from which the other sees what was lost. */
  #greet(): void {
    this.#askedAgain = false;
    this.#signal(0);
  }

  #finish(told: boolean): void {
    if (this.ended) return;
    this.ended = true;
    this.#parts.onEnd(told);
  }

  readonly #flush = (): void => {
    const out = this.#out;
    const most = Math.min(PIECE_BYTES, this.#parts.maxPayload - HEADER_BYTES);
    for (let start = 0; start < out.length; start += most) {
      const end = Math.min(start + most, out.length);
      const piece = Buffer.allocUnsafe(HEADER_BYTES + end - start);
      out.bytes.copy(piece, HEADER_BYTES, start, end);
      this.#unsent.push(piece);
    }
    if (out.length > PIECE_BYTES) this.#out = new ByteWriter();
    else out.reset();
    this.#flushDue = false;
    this.#sendWhatFits();
  };

  #sendWhatFits(): void {
    while (this.#unsent.size > 0 && this.#bytesUnderWay < WINDOW_BYTES) this.#send(this.#unsent.shift()!);
  }

  #rewind(): Buffer[] {
    this.#bytesUnderWay = 0;
    return this.#unacknowledged.drain();
  }

  #send(piece: Buffer): void {
    this.#signal(0, piece);
    this.#unacknowledged.push(piece);
    this.#bytesUnderWay += piece.length;
  }

  #signal(flags: number, packet: Buffer = Buffer.allocUnsafe(HEADER_BYTES)): void {
    if (this.ended) return;
    const { self: from, number: session, calling } = this.#parts;
    const sequence = this.#acknowledged + this.#unacknowledged.size;
    const role = calling ? FROM_CALLER : 0;
    writeHeader(packet, { flags: flags | role, from, session, sequence, expected: this.#expected });
    this.#bytesUntold = 0;
    this.#parts.publish(packet);
  }

  /** Once for each gap and tick: all that follows a gap shows it again. */
  #askAgain(): void {
    if (!this.#askedAgain) this.#signal(RESEND);
    this.#askedAgain = true;
  }

  #read(piece: Buffer): void {
    let bytes = piece;
    if (this.#partial.length > 0) {
      this.#partial.push(piece);
      if ((this.#missing -= piece.length) > 0) return;
      bytes = Buffer.concat(this.#partial);
      this.#partial = [];
    }
    for (let start = 0; start < bytes.length && !this.ended;) {
      const length = bytes.length - start < 4 ? 1 : bytes.readUInt32LE(start);
      if (length < 1 || length > MOST_RECORD_BYTES) damaged('a record has an impossible length');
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
