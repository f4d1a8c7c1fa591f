// Makes a thread's proxy and service calls, as requests on endpoints of their own. It connects to an agent at the first
// call, and disconnects when that agent ends.
import { AgentError, hasCode, quote } from '../base/errors.js';
import { deferred, ignore } from '../base/promises.js';
import { type AgentRef, serverOf } from '../codec/agent-ref.js';
import type { Endpoint } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import { PromiseOutcome, Request, requestCleanup } from '../messaging/request.js';
import { frameworkFailure } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import type { Mailbox } from '../turns/mailbox.js';
import { CallEncoder, type CallSettings, closeUnsent, type EncodedCall } from './call-encoder.js';
import { type Call, CALL_KINDS, callAddr, type CallKind } from './call-kinds.js';
import { explainRefusal } from './older-peers.js';

export type { CallSettings };

/** Rewords a failure of the call that arose in this thread. */
type Reword = (error: AgentError, call: Call) => AgentError;

function forProxy(error: AgentError): AgentError {
  return error.code === 'NO_RESPONDER' ? new AgentError('AGENT_DIED', error.message) : error;
}

export function forService(error: AgentError): unknown {
  if (error.code === 'TIMEOUT') return frameworkFailure('CLIENT_REQUEST_TIMEOUT', error.message, error);
  const unavailable = error.code === 'NO_RESPONDER' || error.code === 'AGENT_DIED';
  return unavailable ? frameworkFailure('CLIENT_SERVICE_UNAVAILABLE', error.message, error) : error;
}

function startCall(request: Request, encoded: EncodedCall, settings: CallSettings): void {
  const { frame, signals } = encoded;
  request.tellsReason = signals.length > 0 || !!settings.stream;
  request.start(frame);
  if (!request.connection) closeUnsent(encoded);
  request.setLimits(settings.timeout, settings.signal);
  for (const signal of signals) request.abortWith(signal);
}

/** An agent and a kind of call. A target holds nothing open, so a proxy can be dropped at any time. */
export interface Target {
  ref: AgentRef;
  callKind: CallKind;
  key: string;
}

export function targetOf(ref: AgentRef, callKind: CallKind): Target {
  return { ref, callKind, key: `${ref.server}/${callAddr(callKind, ref)}` };
}

export class Caller {
  readonly runtime: MessagingRuntime;
  readonly #self: AgentRef | undefined;
  readonly #endpoints = new Map<string, Endpoint>();
  /** Replies take no turn, so nothing ever runs here. */
  readonly #mailbox: Mailbox;
  readonly #encoder: CallEncoder;
  #ended = false;

  constructor(runtime: MessagingRuntime, self: AgentRef | undefined) {
    this.runtime = runtime;
    this.#self = self;
    this.#mailbox = runtime.mailbox(1);
    this.#encoder = new CallEncoder(runtime.settings.limits);
  }

  call(target: Target, call: Call, settings: CallSettings, reword?: Reword): Promise<unknown> {
    const plain = target.callKind === 'service' ? forService : forProxy;
    const translate = reword ? (error: AgentError) => reword(forProxy(error), call) : plain;
    const answer = new Promise((resolve, reject) => {
      settings.signal?.throwIfAborted();
      if (target.callKind !== 'urgent') this.#refuseSelf(target, call);
      if (this.#ended) throw translate(this.#noAgent(target, call));
      const endpoint = this.#endpoint(target);
      const encoded = this.#encode(endpoint, call, settings, false, reword);
      const { stream } = settings;
      const isNamed = stream || encoded.signals.length > 0;
      const fail = isNamed
        ? (error: unknown) => reject(explainRefusal(error, `${endpoint.title}: ${call.method}()`))
        : reject;
      const request = new Request(endpoint, new PromiseOutcome(resolve, fail, translate), call.method);
      settings.onRequest?.(request);
      if (stream) request.onItem = (item) => stream.push(item, request);
      startCall(request, encoded, settings);
    });
    // A turn waits for a stream only while it waits for an item.
    return settings.stream ? answer : this.runtime.turns.waitFor(answer);
  }

  /** Encodes a call for a pool, which keeps the frame until it has chosen a member for `request` or `cast`. */
  encode(target: Target, call: Call, settings: CallSettings, oneway: boolean): EncodedCall {
    return this.#encoder.encode(this.#endpoint(target), call, settings, oneway);
  }

  request(target: Target, method: string, { resolve, reject }: Pick<PromiseOutcome, 'resolve' | 'reject'>): Request {
    return new Request(this.#endpoint(target), { resolve, reject, translate: forProxy }, method);
  }

  /** Makes a oneway call, and resolves when it is in the agent's queue. A pool passes what `encode` gave. */
  async cast(
    target: Target,
    call: Call,
    settings: CallSettings,
    encoded?: EncodedCall,
    reword?: Reword,
  ): Promise<void> {
    settings.signal?.throwIfAborted();
    const endpoint = this.#ended ? undefined : this.#endpoint(target);
    if (!endpoint || (endpoint.address && !endpoint.hasPeer)) throw forProxy(this.#noAgent(target, call));
    encoded ??= this.#encode(endpoint, call, settings, true, reword);
    try {
      await (encoded.isRequest
        ? this.#castAsRequest(endpoint, call.method, encoded, settings)
        : endpoint.outbox.send(encoded.frame, settings));
    } catch (error) {
      closeUnsent(encoded);
      throw hasCode(error, 'NO_RESPONDER') ? forProxy(this.#noAgent(target, call)) : error;
    }
  }

  /**
   * Waits up to `ms` until all calls made from here are visible to the agent's thread, so that its shutdown serves
   * them. They are not while the connection is opening, or while they are on their way to another process.
   */
  whenCallsAreKnown(ref: AgentRef, ms: number): Promise<void> | undefined {
    const endpoints = CALL_KINDS.flatMap((callKind) => this.#endpoints.get(targetOf(ref, callKind).key) ?? []);
    const unknownThere = ({ address, connections, outbox, closed }: Endpoint): boolean =>
      !closed &&
      (!address || connections.some(({ peer, link }) => peer.remote && outbox.size + link.writer!.ring.waiting > 0));
    return endpoints.some(unknownThere) ? pollUntil(() => !endpoints.some(unknownThere), ms) : undefined;
  }

  isSelf(ref: AgentRef): boolean {
    const self = this.#self;
    return self?.name === ref.name && self.server === ref.server && (ref.id ?? self.id) === self.id;
  }

  get isHost(): boolean {
    return !this.#self;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** The name server has shut down: every call fails from now on, without setting a timer that would outlive it. */
  end(): void {
    this.#ended = true;
  }

  #encode(endpoint: Endpoint, call: Call, settings: CallSettings, oneway: boolean, reword?: Reword): EncodedCall {
    try {
      return this.#encoder.encode(endpoint, call, settings, oneway);
    } catch (error) {
      throw reword && hasCode(error, 'UNSERIALIZABLE', 'TOO_LARGE') ? reword(error, call) : error;
    }
  }

  /** The request stays open until the method ends, so that its signals can abort it. The timeout is only for room. */
  #castAsRequest(endpoint: Endpoint, method: string, encoded: EncodedCall, settings: CallSettings): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const sent = (): void => {
      request.setLimits(undefined);
      resolve();
    };
    const request = new Request(endpoint, { sent, resolve: ignore, reject, translate: forProxy }, method);
    startCall(request, encoded, settings);
    if (!request.connection) return this.runtime.turns.waitFor(promise);
    request.setLimits(undefined);
    return this.runtime.afterSend(encoded.frame.length);
  }

  #refuseSelf({ ref, callKind }: Target, { method }: Call): void {
    if (!this.isSelf(ref)) return;
    throw new AgentError(
      'DEADLOCK',
      `${this.runtime.title}: ${method}() on itself would wait for the turn that waits for it. ` +
        `Call the method directly${callKind === 'service' ? '' : ', or use oneway or unsafe'}`,
    );
  }

  #noAgent({ ref }: Target, { method }: Call): AgentError {
    const problem = `cannot call ${method}(): ${quote(ref.name)} has ended`;
    return new AgentError('NO_RESPONDER', `${this.runtime.title}: ${problem}`);
  }

  #endpoint(target: Target): Endpoint {
    this.runtime.syncNotices();
    const known = this.#endpoints.get(target.key);
    return known && !known.closed ? known : this.#connect(target);
  }

  /** Refuses a proxy that came from an untrusted source. In a cluster, the name server that hosts the agent decides. */
  checkRights(ref: AgentRef): void {
    if (ref.server === serverOf(ref.server) || this.runtime.settings.remoteMessageBytes) return;
    const problem = `the proxy of ${quote(ref.name)} came through a tcp or ipc socket, where anyone could have made it`;
    throw new AgentError('FORBIDDEN', `${this.runtime.title}: ${problem}; send its name, or a service client`);
  }

  #connect({ ref, callKind, key }: Target): Endpoint {
    const { runtime } = this;
    this.checkRights(ref);
    const addr = callAddr(callKind, ref);
    const peer = { kind: 'SERVE', role: 'server', transport: 'inproc', addr, server: ref.server } as const;
    const endpoint = runtime.create({ kind: 'CALL', peer }, this.#mailbox, `call to ${quote(ref.name)}`);
    const forget = (): void => {
      if (this.#endpoints.get(key) === endpoint) this.#endpoints.delete(key);
    };
    const { abandon, noPeersLeft } = requestCleanup(endpoint);
    endpoint.behavior = {
      abandon,
      noPeersLeft(ending) {
        noPeersLeft(ending);
        if (endpoint.connections.length > 0) return;
        forget();
        runtime.close(endpoint, 'closed', 0).catch(ignore);
      },
    };
    this.#endpoints.set(key, endpoint);
    runtime.open(endpoint).catch(forget);
    runtime.syncNotices();
    return endpoint;
  }
}
