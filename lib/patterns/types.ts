// The public types of the messaging patterns: handlers, options and the calls on endpoints.
import type { SerializerName } from '../codec/serializer.js';
import type { Overflow } from '../link/ring.js';
import type { Address, Transport } from '../messaging/address.js';
import type { BindKind } from '../messaging/kinds.js';
import type { Suspended } from '../messaging/response.js';
import type { Action } from '../schedule/types.js';
import type { Duration } from '../time/duration.js';

/** An endpoint's alias, or its address. */
export type Alias = string | Address;

/** The ways in which a handler can give a reply. */
export type Replying<Reply> =
  Reply | Suspended<Reply> | PromiseLike<Reply | Suspended<Reply>> | Generator<Reply> | AsyncGenerator<Reply>;

/**
 * A function, which gets the agent first, or the name of a method, which does not. Only subscribers get a `topic`.
 * Where the address does not say what the messages are, the function may.
 */
export type Handler<A, Message = unknown, Reply = unknown> =
  { handle(agent: A, message: Message, topic: string): Replying<Reply> }['handle'] | string;

/** A handler in the host: an ordinary closure. */
export type HostHandler<Message = unknown, Reply = unknown> = {
  handle(message: Message, topic: string): Replying<Reply>;
}['handle'];

/** One handler for every topic, or one for each topic prefix. */
export type TopicHandlers<H> = H | Record<string, H>;

/** Options of `bind` and `connect`. */
export interface EndpointOptions<H> {
  /** A name for the endpoint in later calls. Without one, its address names it. */
  alias?: string;
  /** One handler; for a `PULL` also a list, run in order; for a subscriber also `{ topicPrefix: handler }`. */
  handler?: TopicHandlers<H> | H[];
  /** Default: the address's, else the agent's. */
  serializer?: SerializerName;
  /** Default: the address's, else the agent's. */
  transport?: Transport;
  /** Where to bind. Default: a generated name, or a free port on loopback. */
  addr?: string;
  /** Messages that may wait on one connection. Default: 4,000. */
  highWaterMark?: number;
  /** Their size together. Default: 8 MiB. */
  highWaterBytes?: number;
  /** What a full connection does. The receiver's choice wins. Default: `'wait'`. */
  overflow?: Overflow;
  /** For a `PULL`: the most messages it has from one pusher, started or not. With 1 it gets work only when free. */
  prefetch?: number;
}

/** Options of `send`. */
export interface SendOptions<H, OnError> {
  /** For publishers. Default: `''`. */
  topic?: string;
  /** Buffers and ports to move instead of copying. */
  transfer?: readonly object[];
  /** How long to wait for room. Default: no limit. */
  timeout?: Duration;
  /** On a channel: handles the reply to this request. */
  handler?: H;
  /** On a channel: how long to wait for the reply. Default: 30 s. */
  wait?: Duration;
  /** On a channel: runs instead of the handler if the request fails or times out. */
  onError?: OnError;
}

/** Options of `recv`. */
export interface RecvOptions {
  /** Default: 30 s. `Infinity` is no limit. */
  timeout?: Duration;
  /** Ends the wait with the signal's reason. */
  signal?: AbortSignal;
}

/** Options of `sendRecv`, and of `with` on a proxy. */
export interface CallOptions extends RecvOptions {
  /** Buffers and ports to move instead of copying. */
  transfer?: readonly object[];
}

/** Options of `close` and `closeAll`. */
export interface CloseOptions {
  /** How long what was sent may wait for a receiver; -1 is for ever. Default: the `linger` option, 1 s. */
  linger?: Duration;
}

/** The types of handlers by where they run: in an agent of type `A`, or in the host. */
interface Handlers<A, Message, Reply = unknown> {
  agent: Handler<A, Message, Reply>;
  host: HostHandler<Message, Reply>;
}

type ErrorHandlers<A> = { agent: Action<A, [error: unknown]>; host: (error: unknown) => unknown };

/** The calls on endpoints that an agent's proxy and the host have in common. */
export interface EndpointCalls<In extends 'agent' | 'host', A = unknown> {
  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: 'ASYNC_REP',
    options: EndpointOptions<Handlers<A, Message, Reply>[In]>,
  ): Promise<ChannelAddress<Message, Reply>>;
  /** Opens an endpoint that others can connect to, and resolves to its address. */
  bind<Message = unknown, Reply = unknown>(
    kind: BindKind,
    options?: EndpointOptions<Handlers<A, Message, Reply>[In]>,
  ): Promise<Address<Message, Reply>>;
  /** Connects to the endpoint bound at `address`. Nothing sent after this resolves is missed. */
  connect<To extends Address>(
    address: To,
    options?: EndpointOptions<Handlers<A, Incoming<To>, Outgoing<To>>[In]>,
  ): Promise<To>;
  /** Sends a copy of `message`, and resolves when there was room for it. */
  send<Reply = unknown>(
    alias: Alias,
    message: unknown,
    options?: SendOptions<Handlers<A, Reply>[In], ErrorHandlers<A>[In]>,
  ): Promise<void>;
  /** On a `REQ`: the reply to the earliest `send` that has had no `recv`. */
  recv<Reply = unknown>(alias: Alias, options?: RecvOptions): Promise<Reply>;
  /** Sends a request and resolves to its reply. */
  sendRecv<Reply = unknown>(alias: Alias, message: unknown, options?: CallOptions): Promise<Reply>;
  /** Adds topics to a subscriber, or replaces their handlers. */
  subscribe<Message = unknown>(alias: Alias, handlers: TopicHandlers<Handlers<A, Message>[In]>): Promise<void>;
  /** Removes exactly these topic prefixes from a subscriber. */
  unsubscribe(alias: Alias, topics: string | string[]): Promise<void>;
  /** Closes an endpoint, without waiting for what it sent to be handled. */
  close(alias: Alias, options?: CloseOptions): Promise<void>;
  /** Closes every endpoint that was bound or connected. */
  closeAll(options?: CloseOptions): Promise<void>;
}

/** The address of an `ASYNC_REP`, whose clients handle replies rather than messages. */
export type ChannelAddress<Message, Reply> = Address<Message, Reply> & { kind: 'ASYNC_REP' };

/** What the handler of an endpoint connected to `To` is given. */
export type Incoming<To> =
  To extends Address<infer Message, infer Reply> ? (To extends { kind: 'ASYNC_REP' } ? Reply : Message) : never;

/** What that handler returns: the reply if the address is a `REQ`'s, and otherwise anything. */
export type Outgoing<To> = To extends { kind: 'ASYNC_REP' }
  ? unknown
  : To extends Address<unknown, infer Reply>
    ? Reply
    : never;
