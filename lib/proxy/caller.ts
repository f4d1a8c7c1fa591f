// Makes a thread's proxy and service calls, as requests on endpoints of their own. It connects to an agent at the first
// call, and disconnects when that agent ends.
import { AgentError, hasCode, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { type AgentRef, serverOf } from '../codec/agent-ref.js';
import type { WriteOptions } from '../codec/serializer.js';
import { type Frame, MUST_DELIVER, REQUEST } from '../link/frame.js';
import type { Endpoint } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import type { WaitLimits } from '../messaging/outbox.js';
import { type Outcome, PromiseOutcome, Request, requestCleanup } from '../messaging/request.js';
import { frameworkFailure } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import type { Mailbox } from '../turns/mailbox.js';
import { type Call, CALL_KINDS, callAddr, type CallKind } from './call-kinds.js';

export interface CallSettings extends WaitLimits {
  transfer?: object[];
}

function forProxy(error: AgentError): AgentError {
  return error.code === 'NO_RESPONDER' ? new AgentError('AGENT_DIED', error.message) : error;
}

function forService(error: AgentError): unknown {
  if (error.code === 'TIMEOUT') return frameworkFailure('CLIENT_REQUEST_TIMEOUT', error.message, error);
  const unavailable = error.code === 'NO_RESPONDER' || error.code === 'AGENT_DIED';
  return unavailable ? frameworkFailure('CLIENT_SERVICE_UNAVAILABLE', error.message, error) : error;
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
  readonly #writeOptions: WriteOptions;
  readonly #sendOptions: WriteOptions;
  #ended = false;

  constructor(runtime: MessagingRuntime, self: AgentRef | undefined) {
    this.runtime = runtime;
    this.#self = self;
    this.#mailbox = runtime.mailbox(1);
    const { depth, messageBytes } = runtime.settings.limits;
    // The call and its list of arguments are not the user's nesting.
    this.#writeOptions = { root: 'call', depth: depth + 2, maxBytes: messageBytes };
    this.#sendOptions = { ...this.#writeOptions, rename: (path) => path.replace('call.args[1]', 'message') };
  }

  call(target: Target, call: Call, settings: CallSettings): Promise<unknown> {
    const translate = target.callKind === 'service' ? forService : forProxy;
    return this.runtime.turns.waitFor(
      new Promise((resolve, reject) => {
        settings.signal?.throwIfAborted();
        if (target.callKind !== 'urgent') this.#refuseSelf(target, call);
        if (this.#ended) throw translate(this.#noAgent(target, call));
        const endpoint = this.#endpoint(target);
        const frame = endpoint.encode(REQUEST, call, settings, this.#optionsFor(call));
        const request = new Request(endpoint, new PromiseOutcome(resolve, reject, translate), call.method);
        request.start(frame);
        request.setLimits(settings.timeout, settings.signal);
      }),
    );
  }

  /** Encodes a call for a pool, which keeps the frame until it has chosen a member for `request` or `cast`. */
  encode(target: Target, call: Call, settings: CallSettings, oneway: boolean): Frame {
    return this.#endpoint(target).encode(oneway ? MUST_DELIVER : REQUEST, call, settings, this.#optionsFor(call));
  }

  request(target: Target, method: string, outcome: Outcome): Request {
    return new Request(this.#endpoint(target), { ...outcome, translate: forProxy }, method);
  }

  /** Makes a oneway call, and resolves when it is in the agent's queue. A pool passes the `frame` from `encode`. */
  async cast(target: Target, call: Call, settings: CallSettings, frame?: Frame): Promise<void> {
    settings.signal?.throwIfAborted();
    const endpoint = this.#ended ? undefined : this.#endpoint(target);
    if (!endpoint || (endpoint.address && !endpoint.hasPeer)) throw forProxy(this.#noAgent(target, call));
    frame ??= endpoint.encode(MUST_DELIVER, call, settings, this.#optionsFor(call));
    try {
      await endpoint.outbox.send(frame, settings);
    } catch (error) {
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

  /** The name server has shut down: every call fails from now on, without setting a timer that would outlive it. */
  end(): void {
    this.#ended = true;
  }

  #optionsFor({ method }: Call): WriteOptions {
    return method === 'send' || method === 'sendRecv' ? this.#sendOptions : this.#writeOptions;
  }

  #refuseSelf({ ref, callKind }: Target, { method }: Call): void {
    const self = this.#self;
    if (self?.name !== ref.name || self.server !== ref.server || (ref.id ?? self.id) !== self.id) return;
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
