// What every serializer implements.
import type { AgentRef } from './agent-ref.js';
import type { ByteReader, ByteWriter } from './bytes.js';

export const SERIALIZER_NAMES = ['structured', 'superjson', 'json', 'raw'] as const;

/** How values become bytes. */
export type SerializerName = (typeof SERIALIZER_NAMES)[number];

export interface WriteOptions {
  /** Starts the path in a refusal: `message` gives `message.items[3].fn`. */
  root: string;
  /** Rewrites the path in a refusal into the one that the user knows. */
  rename?: (path: string) => string;
  /** Deeper nesting is `TOO_LARGE`. */
  depth: number;
  /** The most bytes that the writer may hold; more is `TOO_LARGE`. */
  maxBytes: number;
  /**
   * Asked about each function, and each object that is neither plain nor an array. If it gives true, `undefined` is
   * written instead, and the bytes are not to be read. So a caller learns of a signal without reading its values twice.
   */
  omit?: (value: object) => boolean;
  /** The depth, counting the value as 1, at which all arrays are the library's own, and so need no search for holes. */
  denseAt?: number;
  /** Refuses an instance that would lose all its data, instead of warning of it. */
  refusesEmptied?: boolean;
}

/** Turns a reference back into a proxy or service client. */
export type Revive = (ref: AgentRef) => unknown;

export interface Serializer {
  readonly name: SerializerName;
  /** Appends a copy of `value`, or throws `UNSERIALIZABLE` or `TOO_LARGE`. It detaches nothing itself. */
  write(value: unknown, out: ByteWriter, options: WriteOptions, transfer?: readonly object[]): void;
  /** Reads the one value between `input.offset` and `input.end`, or throws `UNSERIALIZABLE`. */
  read(input: ByteReader, revive: Revive): unknown;
}
