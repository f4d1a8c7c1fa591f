// Turns state and arguments into the text that a store keeps, which is that of the 'superjson' serializer, and back.
import type { AgentImpl } from '../agent/agent-impl.js';
import { AgentError, hasCode } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import { ByteWriter } from '../codec/bytes.js';
import { keyStep, tooLong, writeError } from '../codec/refusal.js';
import type { Revive, WriteOptions } from '../codec/serializer.js';
import { fromBytes, serializer } from '../codec/serializers.js';
import { encode } from '../codec/structured/encoder.js';
import type { TextSerializer } from '../codec/text.js';
import type { Limits } from '../messaging/settings.js';
import type { ActorId } from '../store/store.js';

/** How far into a value that is too large the error looks for the cause. */
const DEEPEST_BULK = 6;
/** What the delivery of a committed call takes besides its arguments and the names in it, at most. */
const DELIVERY_BYTES = 1024;
/** How many times longer the text of arguments can be inside their delivery than alone. */
const MOST_GROWTH = 5;

export class StoredValues {
  readonly maxBytes: number;
  readonly #limits: Limits;
  readonly #revive: Revive;
  readonly #fingerprinting: WriteOptions;
  readonly #scratch = new ByteWriter();

  constructor({ settings, ref: self, revive }: AgentImpl, maxBytes: number) {
    this.maxBytes = maxBytes;
    this.#limits = settings.limits;
    this.#fingerprinting = { root: 'state', depth: settings.limits.depth, maxBytes, refusesEmptied: true };
    // A name server has a new id at each start. Actors and services go by their names, so they are still there.
    this.#revive = (ref) => revive(ref.face === 'proxy' ? ref : { ...ref, server: self.server });
  }

  /** `root` starts the path in a refusal. */
  encode(value: unknown, root: string): string {
    try {
      return this.#encode(value, root, this.maxBytes);
    } catch (error) {
      if (!hasCode(error, 'TOO_LARGE') || !error.message.includes('limits.messageBytes')) throw error;
      const problem = `${root} takes more than store.maxStateBytes (${this.maxBytes})`;
      const path = this.#bulkOf(value, root, DEEPEST_BULK);
      throw new AgentError('TOO_LARGE', path === root ? problem : `${problem}, mostly at ${path}`);
    }
  }

  /** The arguments of a committed call. It must also fit the message that delivers it, or it would be tried for ever. */
  encodeArguments({ kind, key }: ActorId, method: string, args: unknown[]): string {
    const text = this.encode(args, 'call.args');
    const maxBytes = Math.max(0, this.#limits.messageBytes - DELIVERY_BYTES - Buffer.byteLength(kind + key + method));
    // The delivery has them one level deeper than a call does. It is text between processes, and structured within one.
    const options = { root: 'call.args', depth: this.#limits.depth - 1, maxBytes };
    let textBytes = Buffer.byteLength(text);
    if (textBytes <= maxBytes && textBytes * MOST_GROWTH > maxBytes) textBytes = this.#bytesWhenDelivered(args);
    if (textBytes > maxBytes) throw writeError(tooLong(textBytes, maxBytes), options);
    try {
      encode(args, this.#scratch, options);
    } finally {
      this.#scratch.reset();
    }
    return text;
  }

  /** Values with the same fingerprint have the same text, which takes several times as long to make. Some have none. */
  fingerprint(value: unknown): string | undefined {
    const out = this.#scratch;
    try {
      encode(value, out, this.#fingerprinting);
      return out.attachments ? undefined : out.bytes.toString('latin1', 0, out.length);
    } catch {
      return undefined;
    } finally {
      out.reset();
    }
  }

  #encode(value: unknown, root: string, maxBytes: number): string {
    const options = { root, depth: this.#limits.depth, maxBytes, refusesEmptied: true };
    return (serializer('superjson') as TextSerializer).toText(value, options);
  }

  /** superjson lists the path of each value that JSON lacks, such as a Date, and the delivery makes every path longer. */
  #bytesWhenDelivered(args: unknown[]): number {
    const options = { root: 'call', depth: this.#limits.depth + 3, maxBytes: Infinity };
    return Buffer.byteLength((serializer('superjson') as TextSerializer).toText({ args: [{ args }] }, options));
  }

  /** The path of the innermost part that alone takes half of the limit. */
  #bulkOf(value: unknown, path: string, depth: number): string {
    if (depth === 0 || !(Array.isArray(value) || isRecord(value))) return path;
    for (const [key, part] of Object.entries(value)) {
      try {
        this.#encode(part, path, this.maxBytes / 2);
      } catch {
        return this.#bulkOf(part, path + keyStep(Array.isArray(value) ? Number(key) : key), depth - 1);
      }
    }
    return path;
  }

  decode(text: string): unknown {
    return fromBytes('superjson', Buffer.from(text), this.#revive);
  }
}
