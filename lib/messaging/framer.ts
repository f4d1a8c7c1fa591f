import { AgentError, quote, summarize } from '../base/errors.js';
import type { Serializer, WriteOptions } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { type Envelope, FAILED, type Frame, type FrameEncoder, REPLY, retainFrame, UNTRUSTED } from '../link/frame.js';
import type { Tracer } from '../turns/tracer.js';
import type { EndpointSpec, PeerState } from './protocol.js';
import { DEFAULT_LIMITS, FAILURE_BYTES, type MessagingSettings } from './settings.js';

const NO_ENVELOPE: Envelope = {};

interface Receiver {
  readonly peer: PeerState;
  /** Itself as a list of receivers. */
  readonly asList: Receiver[];
}

interface FramingEndpoint {
  readonly spec: EndpointSpec;
  readonly title: string;
  readonly connections: Receiver[];
  readonly runtime: { settings: MessagingSettings; tracer: Tracer | undefined; encoder: FrameEncoder };
}

const isRemote = ({ peer }: Receiver): boolean => peer.remote;

function citeNatsLimit(error: AgentError): AgentError {
  const message = error.message.replace('limits.messageBytes', "the NATS server's max_payload");
  return message === error.message ? error : new AgentError(error.code, message);
}

/** Turns what an endpoint sends into frames, in the serializer and within the limits that their receivers need. */
export class Framer {
  readonly #endpoint: FramingEndpoint;
  readonly #messageOptions: WriteOptions;
  readonly #replyOptions: WriteOptions;
  #serializer: Serializer | undefined;

  constructor(endpoint: FramingEndpoint) {
    const { depth, messageBytes } = endpoint.runtime.settings.limits;
    this.#endpoint = endpoint;
    this.#messageOptions = { root: 'message', depth, maxBytes: messageBytes };
    this.#replyOptions = { ...this.#messageOptions, root: 'result' };
  }

  /** `to` are the peers that may get it. Those elsewhere in the cluster need another serializer, and have a limit. */
  message(
    flags: number,
    value: unknown,
    envelope = NO_ENVELOPE,
    options = this.#messageOptions,
    to = this.#endpoint.connections,
  ): Frame {
    const { tracer, settings } = this.#endpoint.runtime;
    if (tracer && !(flags & REPLY)) envelope = { ...envelope, context: tracer.capture() };
    // Without peers, a frame waits for whoever comes, unless it was meant for chosen ones.
    const mayGoRemote =
      settings.remoteMessageBytes && (to.length > 0 ? to.some(isRemote) : to === this.#endpoint.connections);
    if (!mayGoRemote) return this.#encode(flags, value, this.#format, options, envelope);
    const format = this.#endpoint.spec.serializer === 'structured' ? serializer('superjson') : this.#format;
    const remoteOptions =
      settings.remoteMessageBytes! < options.maxBytes
        ? { ...options, maxBytes: settings.remoteMessageBytes! }
        : options;
    let remote: Frame | AgentError;
    try {
      remote = this.#encode(flags, value, format, remoteOptions, envelope);
      if (to.length > 0 && to.every(isRemote)) return remote;
      remote = retainFrame(remote);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      remote = remoteOptions === options ? error : citeNatsLimit(error);
      if (to.length > 0) throw remote;
    }
    const { words, length, attachments, transfer } = this.#encode(flags, value, this.#format, options, envelope);
    return { words, length, attachments, transfer, remote };
  }

  reply(value: unknown, envelope: Envelope | undefined, to: Receiver): Frame {
    if (value === undefined && this.#endpoint.spec.serializer === 'raw') value = new Uint8Array();
    return this.message(REPLY, value, envelope, this.#replyOptions, to.asList);
  }

  /** Errors cross whole, whatever the endpoint's serializer and limits. What cannot cross is replaced by the reason. */
  failure(failure: unknown): Frame {
    const { encoder } = this.#endpoint.runtime;
    const options = { root: 'error', depth: DEFAULT_LIMITS.depth, maxBytes: FAILURE_BYTES };
    try {
      return encoder.encode(REPLY | FAILED, failure, serializer('structured'), options, NO_ENVELOPE);
    } catch (error) {
      const reason = `${this.#endpoint.title}: failed with ${summarize(failure).slice(0, 1000)}, but ${summarize(error)}`;
      return this.failure(new AgentError(error instanceof AgentError ? error.code : 'UNSERIALIZABLE', reason));
    }
  }

  get #format(): Serializer {
    const { serializer: name, encoded } = this.#endpoint.spec;
    return (this.#serializer ??= encoded ? { ...serializer('raw'), name } : serializer(name));
  }

  #encode(flags: number, value: unknown, format: Serializer, options: WriteOptions, envelope: Envelope): Frame {
    // What a gateway read from a socket may be anyone's.
    if (this.#endpoint.spec.encoded) flags |= UNTRUSTED;
    const leavesProcess = this.#endpoint.spec.transport !== 'inproc';
    if (leavesProcess && envelope.transfer) envelope = { ...envelope, transfer: undefined };
    try {
      const frame = this.#endpoint.runtime.encoder.encode(flags, value, format, options, envelope);
      if (!leavesProcess || !frame.attachments) return frame;
      throw new AgentError('UNSERIALIZABLE', `${quote(frame.attachments[0])} cannot leave the process; send its data`);
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      throw new AgentError(
        error.code,
        `${this.#endpoint.title}: ${error.message}`,
        'cause' in error ? error : undefined,
      );
    }
  }
}
