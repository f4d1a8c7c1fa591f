// `bind`, `connect`, `send` and the other calls on endpoints, for an agent or the host. Checks the user's arguments,
// finds the endpoint by alias or address, and leaves the rest to its behavior.
import { channel } from 'node:diagnostics_channel';
import { AgentError, invalid, quote } from '../base/errors.js';
import { anything, isRecord, name, oneOf, optionsOf } from '../base/options.js';
import { SERIALIZER_NAMES, type SerializerName } from '../codec/serializer.js';
import { address, counterpartOf, type InternalAddress, keyOf, TRANSPORTS } from '../messaging/address.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { BIND_KINDS, type Kind, KINDS } from '../messaging/kinds.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { flowControlChecks, linger } from '../messaging/settings.js';
import type { TopicChange } from '../messaging/subscriptions.js';
import type { Mailbox } from '../turns/mailbox.js';
import { channelClient } from './channels.js';
import { publisher, subscriber } from './pub-sub.js';
import { puller, pusher } from './push-pull.js';
import { replier, requester } from './req-rep.js';

const BEHAVIORS: Record<
  Kind,
  { handler?: 'needed' | 'optional'; make: (endpoint: Endpoint, handler: unknown) => Behavior }
> = {
  PUSH: { make: pusher },
  PULL: { handler: 'needed', make: puller },
  PUB: { make: publisher },
  SUB: { handler: 'needed', make: subscriber },
  REQ: { make: requester },
  REP: { handler: 'needed', make: replier },
  ASYNC_REQ: { handler: 'optional', make: channelClient },
  ASYNC_REP: { handler: 'needed', make: replier },
  SYNC_SUB: { handler: 'needed', make: (at, given) => ({ ...subscriber(at, given), ...channelClient(at, undefined) }) },
  SYNC_PUB: { handler: 'needed', make: (at, given) => ({ ...publisher(at), ...replier(at, given) }) },
};

const openOptions = optionsOf({
  alias: name,
  handler: anything,
  serializer: oneOf(SERIALIZER_NAMES),
  transport: oneOf(TRANSPORTS),
  addr: name,
  ...flowControlChecks,
});
const closeOptions = optionsOf({ linger });
const bindKind = oneOf(BIND_KINDS);
const sendChannel = channel('threadtroupe:send');

type OpenOptions = ReturnType<typeof openOptions>;

/** Told what has ended, so that it is not set up again after a restart. */
export interface EndpointObserver {
  closed(endpoint: Endpoint): void;
  unsubscribed(endpoint: Endpoint, topic: string): void;
}

export class PatternApi {
  readonly #byAlias = new Map<string, Endpoint>();
  readonly #byAddress = new Map<string, Endpoint>();
  readonly #open = new Map<Endpoint, { aliases: string[]; keys: string[]; opened: Promise<void> }>();
  /** Set once the owner has stopped. */
  #ended: string | undefined;

  constructor(
    private readonly runtime: MessagingRuntime,
    private readonly mailbox: () => Mailbox,
    private readonly observer?: EndpointObserver,
  ) {}

  get all(): Endpoint[] {
    return [...this.#open.keys()];
  }

  async bind(kind: unknown, given: unknown): Promise<InternalAddress> {
    const { title, settings } = this.runtime;
    const what = `${title}: bind`;
    const options = openOptions(given, what);
    const { addr, transport = settings.transport, serializer = this.#serializerFor(transport) } = options;
    const where = { addr, transport, serializer, host: settings.host };
    return this.#add(this.#create(bindKind(kind, `${what}: kind`), where, options, what));
  }

  async connect(to: unknown, given: unknown): Promise<InternalAddress> {
    const what = `${this.runtime.title}: connect`;
    const peer = address(to, `${what}: address`);
    const options = openOptions(given, what);
    const key = keyOf(counterpartOf(peer));
    const existing = peer.role === 'server' && this.#byAddress.get(key);
    return existing ? this.#addAlias(existing, options, what) : this.#add(this.#client(peer, options, what), key);
  }

  /** A connection of the framework's own, which the user can neither name nor close. */
  async connectInternal(to: unknown, given: unknown, extra: Pick<EndpointSpec, 'logs'> = {}): Promise<Endpoint> {
    const what = `${this.runtime.title}: connect`;
    const endpoint = this.#client(address(to, `${what}: address`), openOptions(given, what), what);
    Object.assign(endpoint.spec, extra);
    await this.runtime.open(endpoint);
    return endpoint;
  }

  /** Resolves when every bind and connect begun so far has ended, one way or the other. */
  async opened(): Promise<void> {
    await Promise.allSettled([...this.#open.values()].map(({ opened }) => opened));
  }

  send(alias: unknown, message: unknown, options: unknown): Promise<void> {
    return this.#send('send', alias, message, options) as Promise<void>;
  }

  sendRecv(alias: unknown, message: unknown, options: unknown): Promise<unknown> {
    return this.#send('sendRecv', alias, message, options);
  }

  async recv(alias: unknown, options: unknown): Promise<unknown> {
    return this.#findFor(alias, 'recv').behavior.recv!(options);
  }

  async subscribe(alias: unknown, handlers: unknown): Promise<void> {
    const endpoint = this.#findFor(alias, 'subscribe');
    await this.#changeTopics(endpoint, { added: endpoint.behavior.subscribe!(handlers), removed: [] });
  }

  async unsubscribe(alias: unknown, topics: unknown): Promise<void> {
    const endpoint = this.#findFor(alias, 'unsubscribe');
    const removed = endpoint.behavior.unsubscribe!(topics);
    for (const topic of removed) this.observer?.unsubscribed(endpoint, topic);
    await this.#changeTopics(endpoint, { added: [], removed });
  }

  addr(alias: unknown): InternalAddress {
    const { address: found, title } = this.find(alias, 'addr');
    if (!found) throw new AgentError('NOT_FOUND', `${title} has no address yet; await its bind() or connect()`);
    return { ...found };
  }

  hasSocket(alias: unknown): boolean {
    return this.#lookUp(alias, 'hasSocket') !== undefined;
  }

  find(alias: unknown, call: string): Endpoint {
    const endpoint = this.#lookUp(alias, call);
    if (endpoint) return endpoint;
    const what = `${this.runtime.title}: ${call}`;
    if (this.#ended) throw new AgentError('STOPPED', `${what}: ${this.#ended}`);
    const known = [...this.#byAlias.keys()];
    const hint = known.length > 0 ? `the open ones are ${quote(known)}` : 'bind() or connect() one first';
    throw new AgentError('NOT_FOUND', `${what}: there is no endpoint ${quote(alias)}; ${hint}`);
  }

  async close(alias: unknown, options: unknown): Promise<void> {
    await this.#close([this.find(alias, 'close')], options, 'close');
  }

  async closeAll(options: unknown): Promise<void> {
    await this.#close(this.all, options, 'closeAll');
  }

  /** Refuses all further use, saying `why`. The runtime closes the endpoints. */
  end(why: string): void {
    this.#ended = why;
    for (const endpoint of this.all) this.#forget(endpoint);
  }

  #serializerFor(transport: EndpointSpec['transport']): SerializerName {
    return this.runtime.settings.serializer ?? (transport === 'inproc' ? 'structured' : 'superjson');
  }

  #client(peer: InternalAddress, options: OpenOptions, what: string): Endpoint {
    if (peer.role === 'client' || !BIND_KINDS.some((kind) => kind === peer.kind)) {
      throw invalid(`${what}: this ${peer.kind} address is a client's; connect to the one that bind() resolved to`);
    }
    for (const option of ['serializer', 'transport', 'addr'] as const) {
      if (options[option] && peer[option] && options[option] !== peer[option]) {
        throw invalid(`${what}: ${option} ${quote(options[option])} differs from the address's ${quote(peer[option])}`);
      }
    }
    const serializer = peer.serializer ?? options.serializer ?? this.#serializerFor(peer.transport);
    const where = { peer: { ...peer, serializer }, transport: peer.transport, serializer };
    return this.#create(KINDS[peer.kind].counterpart as Kind, where, options, what);
  }

  #create(
    kind: Kind,
    where: Pick<EndpointSpec, 'peer' | 'addr' | 'host' | 'transport' | 'serializer'>,
    { alias, handler, serializer: _serializer, transport: _transport, addr: _addr, ...flowControl }: OpenOptions,
    what: string,
  ): Endpoint {
    const { handler: takes, make } = BEHAVIORS[kind];
    if (this.#ended) throw new AgentError('STOPPED', `${what}: ${this.#ended}`);
    if (takes === 'needed' && handler === undefined) throw invalid(`${what}: a ${kind} needs a handler`);
    if (!takes && handler !== undefined) throw invalid(`${what}: a ${kind} takes no handler`);
    if (flowControl.prefetch && kind !== 'PULL') throw invalid(`${what}: prefetch is for a PULL, not a ${kind}`);
    this.#checkFree(alias, what);
    const endpoint = this.runtime.create({ ...where, kind, alias, flowControl }, this.mailbox());
    endpoint.behavior = make(endpoint, handler);
    return endpoint;
  }

  /** The alias and address are registered before the endpoint opens, so that a concurrent call finds them. */
  async #add(endpoint: Endpoint, key?: string): Promise<InternalAddress> {
    const opened = this.runtime.open(endpoint);
    this.#open.set(endpoint, { aliases: [], keys: [], opened });
    this.#register(endpoint, endpoint.spec.alias, key);
    try {
      await opened;
    } catch (error) {
      this.#forget(endpoint);
      throw error;
    }
    this.#register(endpoint, undefined, keyOf(endpoint.address!));
    return { ...endpoint.address! };
  }

  async #addAlias(endpoint: Endpoint, { alias, ...options }: OpenOptions, what: string): Promise<InternalAddress> {
    const extra = Object.keys(options).filter((option) => !['serializer', 'transport', 'addr'].includes(option));
    if (extra.length > 0) {
      throw invalid(
        `${what}: already connected to this address, so ${extra.join(', ')} cannot be set; close() it first`,
      );
    }
    if (alias === undefined || this.#byAlias.get(alias) !== endpoint) {
      this.#checkFree(alias, what);
      this.#register(endpoint, alias, undefined);
    }
    await this.#open.get(endpoint)!.opened;
    return { ...endpoint.address! };
  }

  #checkFree(alias: string | undefined, what: string): void {
    if (alias === undefined || !this.#byAlias.has(alias)) return;
    throw new AgentError('NAME_TAKEN', `${what}: the alias ${quote(alias)} is in use; close() it or choose another`);
  }

  #register(endpoint: Endpoint, alias: string | undefined, key: string | undefined): void {
    const names = this.#open.get(endpoint);
    if (!names) return;
    if (alias !== undefined) {
      this.#byAlias.set(alias, endpoint);
      names.aliases.push(alias);
    }
    if (key !== undefined && !this.#byAddress.has(key)) {
      this.#byAddress.set(key, endpoint);
      names.keys.push(key);
    }
  }

  #forget(endpoint: Endpoint): void {
    const names = this.#open.get(endpoint);
    this.#open.delete(endpoint);
    for (const alias of names?.aliases ?? []) this.#byAlias.delete(alias);
    for (const key of names?.keys ?? []) this.#byAddress.delete(key);
  }

  /** An address names the endpoint that was bound there, or else the one that is connected to it. */
  #lookUp(alias: unknown, call: string): Endpoint | undefined {
    if (typeof alias === 'string') return this.#byAlias.get(alias);
    const what = `${this.runtime.title}: ${call}: alias`;
    if (!isRecord(alias)) throw invalid(`${what} must be a string or an address, not ${quote(alias)}`);
    const given = address(alias, what);
    const connected = given.role === 'server' ? this.#byAddress.get(keyOf(counterpartOf(given))) : undefined;
    return this.#byAddress.get(keyOf(given)) ?? connected;
  }

  #findFor(alias: unknown, call: 'send' | 'recv' | 'sendRecv' | 'subscribe' | 'unsubscribe'): Endpoint {
    this.runtime.syncNotices();
    const endpoint = this.find(alias, call);
    if (!(call in endpoint.behavior))
      throw invalid(`${endpoint.title} cannot ${call}(): it is the wrong kind of endpoint`);
    return endpoint;
  }

  /** Changes must arrive in order, so none overtakes one that has waited for the endpoint to open. */
  async #changeTopics(endpoint: Endpoint, change: TopicChange): Promise<void> {
    await this.#open.get(endpoint)!.opened;
    await this.runtime.wiring.changeTopics(endpoint.spec.id, change);
  }

  async #close(endpoints: Endpoint[], given: unknown, call: string): Promise<void> {
    const runtime = this.runtime;
    const { linger: ms = runtime.settings.linger } = closeOptions(given, `${runtime.title}: ${call}`);
    const closing = endpoints.map((endpoint) => {
      this.observer?.closed(endpoint);
      this.#forget(endpoint);
      return runtime.close(endpoint, 'closed', ms);
    });
    await Promise.all(closing);
  }

  /** Not `async`, which would cost each send a promise of its own. */
  #send(call: 'send' | 'sendRecv', alias: unknown, message: unknown, options: unknown): Promise<unknown> {
    try {
      const { behavior, spec } = this.#findFor(alias, call);
      const result = call === 'send' ? behavior.send!(message, options) : behavior.sendRecv!(message, options);
      if (sendChannel.hasSubscribers) {
        sendChannel.publish({ agent: this.runtime.name, kind: spec.kind, alias: spec.alias, message });
      }
      return result;
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
