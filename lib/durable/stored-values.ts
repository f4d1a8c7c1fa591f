// Turns state and arguments into the text that a store keeps, which is that of the 'superjson' serializer, and back.
import type { AgentImpl } from '../agent/agent-impl.js';
import { AgentError, hasCode } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import { ByteWriter } from '../codec/bytes.js';
import { keyStep } from '../codec/refusal.js';
import type { Revive, WriteOptions } from '../codec/serializer.js';
import { fromBytes, serializer } from '../codec/serializers.js';
import { encode } from '../codec/structured/encoder.js';
import type { TextSerializer } from '../codec/text.js';

/** How far into a value that is too large the error looks for the cause. */
const DEEPEST_BULK = 6;

export class StoredValues {
  readonly maxBytes: number;
  readonly #depth: number;
  readonly #revive: Revive;
  readonly #fingerprinting: WriteOptions;
  readonly #scratch = new ByteWriter();

  constructor({ settings, ref: self, revive }: AgentImpl, maxBytes: number) {
    this.maxBytes = maxBytes;
    this.#depth = settings.limits.depth;
    this.#fingerprinting = { root: 'state', depth: this.#depth, maxBytes, refusesEmptied: true };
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
    const options = { root, depth: this.#depth, maxBytes, refusesEmptied: true };
    return (serializer('superjson') as TextSerializer).toText(value, options);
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
