// Turns a call into a frame. Signals and marked values are taken out of its arguments, and their places noted.
import type { MessagePort } from 'node:worker_threads';
import { hasCode } from '../base/errors.js';
import type { WriteOptions } from '../codec/serializer.js';
import { type Frame, MUST_DELIVER, REQUEST } from '../link/frame.js';
import type { ItemSink } from '../messaging/consumer.js';
import type { Endpoint } from '../messaging/endpoint.js';
import type { WaitLimits } from '../messaging/outbox.js';
import { closePorts, lend, staysInProcess } from '../messaging/references.js';
import type { Request } from '../messaging/request.js';
import type { Limits } from '../messaging/settings.js';
import { type Call, NAMED } from './call-kinds.js';
import { findLive, LiveWatch, replacedAt } from './live-arguments.js';

export interface CallSettings extends WaitLimits {
  transfer?: object[];
  /** Makes the call a stream, whose items go here. The call itself settles when the stream ends. */
  stream?: ItemSink;
  /** Is given the call's request, which can tell afterwards whether the callee had begun on it. */
  onRequest?: (request: Request) => void;
}

export interface EncodedCall {
  frame: Frame;
  /** The signals in the arguments. Each aborts the call, and with any the callee must learn why the call ended. */
  signals: readonly AbortSignal[];
  /** Whether the call is a request. A oneway call is one too if it has a signal, since only a request can be cancelled. */
  isRequest: boolean;
  /** The ports of the values that are passed by reference. */
  ports?: MessagePort[];
}

/** Frees the references of a call that was refused. Ports that have moved on, to a queue or a peer, are not affected. */
export function closeUnsent({ ports }: EncodedCall): void {
  closePorts(ports);
}

const NO_SIGNALS: readonly AbortSignal[] = [];

export class CallEncoder {
  readonly #watch = new LiveWatch();
  readonly #options: WriteOptions;
  readonly #watching: WriteOptions;
  readonly #watchingSend: WriteOptions;

  constructor({ depth, messageBytes }: Limits) {
    // The call and its list of arguments are not the user's nesting.
    this.#options = { root: 'call', depth: depth + 2, maxBytes: messageBytes, denseAt: 2 };
    this.#watching = { ...this.#options, omit: this.#watch.omit };
    this.#watchingSend = { ...this.#watching, rename: (path) => path.replace('call.args[1]', 'message') };
  }

  encode(endpoint: Endpoint, call: Call, settings: CallSettings, oneway: boolean): EncodedCall {
    const watch = this.#watch;
    const options = call.method === 'send' || call.method === 'sendRecv' ? this.#watchingSend : this.#watching;
    if (!settings.stream && !watch.foresees(call.args)) {
      const { sightings } = watch;
      const frame = endpoint.encode(oneway ? MUST_DELIVER : REQUEST, call, settings, options);
      if (watch.sightings === sightings) return { frame, signals: NO_SIGNALS, isRequest: !oneway };
    }
    return encodeLive(endpoint, call, settings, oneway, { ...this.#options, rename: options.rename });
  }
}

function encodeLive(
  endpoint: Endpoint,
  { method, args, ...address }: Call,
  { stream, transfer }: CallSettings,
  oneway: boolean,
  options: WriteOptions,
): EncodedCall {
  const live = findLive(args);
  const signals = live.signals.map(({ value }) => value);
  for (const signal of signals) signal.throwIfAborted();
  const lent = live.references.map(({ place, value }) => ({ place, value: lend(value, endpoint.runtime) }));
  const ports: MessagePort[] = lent.map(({ value }) => value);
  const blanks = live.signals.map(({ place }) => ({ place, value: undefined }));
  const call: Call = { ...address, method, args: replacedAt(args, [...blanks, ...lent]) };
  if (stream || (signals.length > 0 && !oneway)) Object.assign(call, { method: NAMED, named: method });
  if (stream) call.highWaterMark = stream.highWaterMark;
  if (blanks.length > 0) call.signals = blanks.map(({ place }) => place);
  if (lent.length > 0) call.references = lent.map(({ place }) => place);
  const isRequest = !oneway || signals.length > 0;
  const flags = (oneway ? MUST_DELIVER : 0) | (isRequest ? REQUEST : 0);
  if (lent.length === 0) return { frame: endpoint.encode(flags, call, { transfer }, options), signals, isRequest };
  try {
    if (endpoint.connections.some(({ peer }) => peer.remote)) throw staysInProcess(endpoint.title);
    const frame = endpoint.encode(flags, call, { transfer: [...(transfer ?? []), ...ports] }, options);
    // The peer is not known yet, and may turn out to be in another process.
    if (hasCode(frame.remote, 'UNSERIALIZABLE')) frame.remote = staysInProcess(endpoint.title);
    return { frame, signals, isRequest, ports };
  } catch (error) {
    closePorts(ports);
    throw error;
  }
}
