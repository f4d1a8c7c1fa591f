// The receiving half of a pipe. It writes the frames that arrive into the local reader's ring, and reports that
// reader's progress to the sender.
import { clearTimeout, setTimeout } from '../base/timers.js';
import { ByteWriter } from '../codec/bytes.js';
import type { Packed } from '../codec/packed.js';
import { malformed } from '../codec/refusal.js';
import * as frame from '../link/frame.js';
import { FULL } from '../link/link.js';
import { BUSY, distance, type FlowControl, SEQUENCE_MASK } from '../link/ring.js';
import type { RingWriter } from '../link/ring-writer.js';
import type { EndpointKind } from '../messaging/kinds.js';
import type { Pipe } from './pipe.js';
import { STRUCTURED, windowOf, WIRE_FLAGS } from './pipe-sender.js';
import { cachingConverter, importEnvelope, importReason } from './transcode.js';
import { PROGRESS } from './wire.js';

const { FLAGS, HEADER_BYTES, LENGTH, MORE, PAYLOAD, REPLY, REPLY_TO, REQUEST, SERIALIZER, UNTRUSTED } = frame;

/** The frames that each kind of endpoint accepts; 0 is a plain message. */
const READS: Partial<Record<EndpointKind, number[]>> = {
  PULL: [0],
  SUB: [0],
  REQ: [REPLY],
  ASYNC_REQ: [REPLY],
  CALL: [REPLY, REPLY | MORE],
  SYNC_SUB: [0, REPLY],
  REP: [REQUEST],
  ASYNC_REP: [REQUEST],
  SYNC_PUB: [REQUEST],
  SERVE: [0, REQUEST, MORE],
};

/** While the sender is far from its limit, a progress report waits this long for a frame to share a packet with. */
const LAZY_REPORT_MS = 20;
const KEPT_SCRATCH_BYTES = 2 ** 20;

export class PipeReceiver {
  /** Whether the sender may be waiting for progress, so that each wake-up from the reader must call `watch`. */
  watching = false;
  readonly #pipe: Pipe;
  readonly #writer: RingWriter;
  readonly #flowControl: FlowControl;
  readonly #trustFlag: number;
  /** The ring's number for the pipe's first frame. */
  readonly #base: number;
  #reported = [0, 0, 0];
  #bytesUnreported = 0;
  /** The reason for the next cancellation. */
  #reason: Packed | undefined;
  #timer: NodeJS.Timeout | undefined;
  #scratch = new ByteWriter(256);
  readonly #envelope = cachingConverter(importEnvelope);

  constructor(pipe: Pipe) {
    this.#pipe = pipe;
    this.#writer = pipe.link.writer!;
    this.#flowControl = windowOf(this.#writer.flowControl);
    this.#trustFlag = pipe.peer.trusted ? 0 : UNTRUSTED;
    this.#base = this.#writer.next;
    // The sender enforces flow control. Here only the size of the ring's memory holds back one that ignores it.
    const unlimited = 2 ** 30;
    const prefetch = this.#flowControl.prefetch && unlimited;
    this.#writer.flowControl = { highWaterMark: unlimited, highWaterBytes: unlimited, overflow: 'wait', prefetch };
  }

  /** Takes the body of a FRAME record, from after the pipe's number. */
  receive(bytes: Buffer, start: number, end: number): void {
    const { link, side, local, sender } = this.#pipe;
    const flags = bytes.readUInt32LE(start);
    const payload = start + 12 + bytes.readUInt32LE(start + 8);
    const fits = READS[local!.spec.kind]?.includes(flags & (REQUEST | REPLY | MORE));
    if (!fits || flags & ~WIRE_FLAGS || (flags & SERIALIZER) === STRUCTURED || payload > end) {
      malformed('a frame does not fit its endpoint');
    }
    if (side.other.endpoint !== local) return;
    const envelope = this.#envelope(bytes, start + 12, payload);
    const out = this.#scratch;
    out.length = HEADER_BYTES;
    out.reserve(envelope.length + end - payload);
    out.append(envelope, 0, envelope.length);
    out.words[PAYLOAD] = out.length;
    out.append(bytes, payload, end);
    out.words[LENGTH] = out.length;
    out.words[FLAGS] = flags | this.#trustFlag;
    const request = bytes.readUInt32LE(start + 4);
    if (flags & REPLY) out.words[REPLY_TO] = flags & MORE ? sender!.inRing(request) : sender!.answered(request);
    else if (flags & MORE) out.words[REPLY_TO] = (this.#base + request) & SEQUENCE_MASK;
    if (link.write(out) === FULL && !this.#writer.ring.sealed) malformed('it sent more than it had credit for');
    if (out.length > KEPT_SCRATCH_BYTES) this.#scratch = new ByteWriter(256);
    this.#bytesUnreported += out.length;
    if (this.watching) return;
    if (this.#urgent) this.watch();
    else this.#timer ??= setTimeout(this.#onTimer, LAZY_REPORT_MS);
  }

  noteReason(bytes: Buffer): void {
    this.#reason = importReason(bytes, this.#pipe.peer.trusted);
  }

  cancel(wireNumber: number): void {
    this.#pipe.link.cancel((this.#base + wireNumber) & SEQUENCE_MASK, false, this.#reason);
    this.#reason = undefined;
  }

  /** Reports progress, and asks the reader for a wake-up while it has frames left. */
  watch(): void {
    const { link, side, local } = this.#pipe;
    const { ring } = this.#writer;
    const open = side.other.endpoint === local && !ring.sealed;
    if (open && (ring.waiting > 0 || this.#flowControl.prefetch > 0)) link.waitForRoom();
    const [started, arrived, busy] = this.report();
    this.watching = open && (started !== arrived || busy > 0);
  }

  report(): number[] {
    const { ring, next } = this.#writer;
    const { loss, skipDeadLetters, endpoint } = this.#pipe.side.other;
    // A bound puller that has left its link has reported all that was in it as dead letters.
    const taken = loss?.taken ?? (endpoint === this.#pipe.local ? ring.taken : next);
    const started = distance(this.#base, taken);
    const arrived = loss && skipDeadLetters ? started : distance(this.#base, next);
    const counts = [started, arrived, Atomics.load(ring.state, BUSY)];
    if (counts.some((count, index) => count !== this.#reported[index])) {
      this.#pipe.peer.session.write(PROGRESS, [this.#pipe.id, ...counts]);
      if (started === arrived) this.#bytesUnreported = 0;
    }
    return (this.#reported = counts);
  }

  close(): void {
    this.report();
    clearTimeout(this.#timer);
  }

  get #urgent(): boolean {
    const { highWaterMark, highWaterBytes, prefetch } = this.#flowControl;
    const unreported = distance(this.#base + this.#reported[0], this.#writer.next);
    return prefetch > 0 || unreported * 4 >= highWaterMark || this.#bytesUnreported * 4 >= highWaterBytes;
  }

  readonly #onTimer = (): void => {
    this.#timer = undefined;
    this.watch();
  };
}
