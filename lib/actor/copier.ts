// Copies arguments and results between actors of one thread, with the codec and the limits that a link would apply, so
// that a program does the same wherever its actors are.
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { packThrown, unpack } from '../codec/packed.js';
import type { WriteOptions } from '../codec/serializer.js';
import { decode } from '../codec/structured/decoder.js';
import { encode } from '../codec/structured/encoder.js';
import { retainFrame } from '../link/frame.js';
import { isMarked } from '../messaging/marks.js';
import { borrow, closePorts, lend } from '../messaging/references.js';
import { TransferResult } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { findLive, type Found, LiveWatch, replacedAt } from '../proxy/live-arguments.js';

/** A larger scratch buffer is given up after use. */
const KEPT_SCRATCH_BYTES = 1 << 20;

export class Copier {
  /** The size in bytes of the arguments last copied, and the signals among them, which are left as they were. */
  bytes = 0;
  signals: Found<AbortSignal>[] | undefined;
  readonly #runtime: MessagingRuntime;
  readonly #watch = new LiveWatch();
  readonly #arguments: WriteOptions;
  readonly #watching: WriteOptions;
  readonly #result: WriteOptions;
  /** A longer text may be past `messageBytes`, which only the codec can tell. */
  readonly #shortText: number;
  #spare: { out: ByteWriter; input: ByteReader } | undefined;

  constructor(runtime: MessagingRuntime) {
    const { depth, messageBytes } = runtime.settings.limits;
    this.#runtime = runtime;
    this.#arguments = { root: 'call.args', depth: depth + 1, maxBytes: messageBytes, denseAt: 1 };
    this.#watching = { ...this.#arguments, omit: this.#watch.omit };
    this.#result = { root: 'result', depth, maxBytes: messageBytes };
    this.#shortText = messageBytes / 4;
  }

  /** `args` must be an array that nobody else has. */
  args(args: unknown[], transfer: object[] | undefined): unknown[] {
    this.signals = undefined;
    this.bytes = 0;
    for (const value of args) {
      if (typeof value === 'string') this.bytes += value.length;
      else if (!isImmutable(value)) return this.#objectArgs(args, transfer);
    }
    return this.bytes < this.#shortText ? args : this.#objectArgs(args, transfer);
  }

  result(value: unknown): unknown {
    if (typeof value === 'string' ? value.length < this.#shortText : isImmutable(value)) return value;
    if (value instanceof TransferResult) return this.#read(this.#write(value.value, this.#result, value.list));
    if (isMarked(value)) return borrow(lend(value, this.#runtime), this.#runtime);
    return this.#read(this.#write(value, this.#result, undefined));
  }

  thrown(error: unknown): unknown {
    return unpack(packThrown(error), this.#runtime.owner.revive);
  }

  #objectArgs(args: unknown[], transfer: object[] | undefined): unknown[] {
    const watch = this.#watch;
    if (!watch.foresees(args)) {
      const { sightings } = watch;
      const scratch = this.#write(args, this.#watching, transfer);
      if (watch.sightings === sightings) return this.#read(scratch) as unknown[];
    }
    const { signals, references } = findLive(args);
    for (const { value } of signals) value.throwIfAborted();
    const blanks = [...signals, ...references].map(({ place }) => ({ place, value: undefined }));
    const copy = this.#read(this.#write(replacedAt(args, blanks), this.#arguments, transfer)) as unknown[];
    const ports = references.map(({ value }) => lend(value, this.#runtime));
    try {
      const borrowed = references.map(({ place }, index) => ({ place, value: borrow(ports[index], this.#runtime) }));
      if (signals.length > 0) this.signals = signals;
      return replacedAt(copy, borrowed);
    } catch (error) {
      closePorts(ports);
      throw error;
    }
  }

  #write(
    value: unknown,
    options: WriteOptions,
    transfer: object[] | undefined,
  ): { out: ByteWriter; input: ByteReader } {
    // Taken out while in use: a getter in the value may make a call of its own.
    const out = this.#spare?.out ?? new ByteWriter();
    const earlier = this.#spare;
    this.#spare = undefined;
    out.reset();
    encode(value, out, options, transfer);
    return earlier?.input.bytes.buffer === out.bytes.buffer ? earlier : { out, input: new ByteReader(out.bytes) };
  }

  #read(scratch: { out: ByteWriter; input: ByteReader }): unknown {
    const { out, input } = scratch;
    input.offset = 0;
    input.end = out.length;
    input.attachments = out.transfer ? retainFrame(out).attachments : out.attachments;
    const copy = decode(input, this.#runtime.owner.revive);
    input.attachments = undefined;
    this.bytes = out.length;
    this.signals = undefined;
    out.reset();
    if (input.end <= KEPT_SCRATCH_BYTES) this.#spare = scratch;
    return copy;
  }
}

function isImmutable(value: unknown): boolean {
  const type = typeof value;
  return type === 'number' || type === 'undefined' || type === 'boolean' || value === null;
}
