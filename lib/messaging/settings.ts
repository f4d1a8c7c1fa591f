// The limits and defaults of messaging, and the checks of the options that set them.
import { type Check, expecting, integer, oneOf, optionsOf } from '../base/options.js';
import type { SerializerName } from '../codec/serializer.js';
import type { FlowControl } from '../link/ring.js';
import { timeout } from '../time/duration.js';
import type { Transport } from './address.js';

/** Bounds on what an agent sends. Going past one is refused at the call. */
export interface Limits {
  /** The encoded size of one message, call or reply. Default: 64 MiB. */
  messageBytes: number;
  /** How deeply values may nest. Default: 1,000. */
  depth: number;
  /** Sends that wait for room, per connection. Default: 100,000. */
  queueMessages: number;
  /** Their size together. Default: 128 MiB. */
  queueBytes: number;
  /** Requests and calls without an answer, and replies that `recv` has not fetched. Default: 250,000. */
  openRequests: number;
}

const MIB = 2 ** 20;

export const DEFAULT_LIMITS: Limits = {
  messageBytes: 64 * MIB,
  depth: 1000,
  queueMessages: 100_000,
  queueBytes: 128 * MIB,
  openRequests: 250_000,
};

export const DEFAULT_FLOW_CONTROL: FlowControl = {
  highWaterMark: 4000,
  highWaterBytes: 8 * MIB,
  overflow: 'wait',
  prefetch: 0,
};

/** The size of an encoded failure, which `messageBytes` does not bound. */
export const FAILURE_BYTES = 16 * MIB;

export const REQUEST_TIMEOUT_MS = 30_000;
export const SHUTDOWN_TIMEOUT_MS = 10_000;
export const DEFAULT_LINGER_MS = 1000;

// Offsets in a ring are 32-bit, and a ring may hold two of `highWaterBytes` and one message.
const MOST_BYTES = 512 * MIB;

export const limits = optionsOf({
  messageBytes: integer(64, MOST_BYTES),
  depth: integer(1),
  queueMessages: integer(0),
  queueBytes: integer(0),
  openRequests: integer(1),
});

export const flowControlChecks = {
  highWaterMark: integer(1, 2 ** 24),
  highWaterBytes: integer(1, MOST_BYTES),
  overflow: oneOf(['wait', 'dropNewest', 'dropOldest']),
  prefetch: integer(1),
};

/** A duration; -1 and `Infinity` are for ever. */
export const linger: Check<number> = (value, what) => (value === -1 ? Infinity : timeout(value, what));

/** What the endpoints of one thread have in common. */
export interface MessagingSettings {
  /** Absent unless the user chose one: the default depends on the transport. */
  serializer?: SerializerName;
  transport: Transport;
  host?: string;
  linger: number;
  limits: Limits;
  /** Set in a cluster: the encoded size of one message to another process. */
  remoteMessageBytes?: number;
}

export const transferList = expecting<object[]>(
  'an array of buffers or ports',
  (value) => Array.isArray(value) && value.every((item) => typeof item === 'object' && item !== null),
);

/** The options that every kind of send takes. */
export const sendChecks = { transfer: transferList, timeout };
