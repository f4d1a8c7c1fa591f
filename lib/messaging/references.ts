// Serves the values that `byReference` marks, with `Comlink.expose` at the owner's end and `Comlink.wrap` at the other.
// Unlike with bare Comlink, values cross as they do in calls, calls settle when the owner's thread ends, and neither end
// keeps its thread alive.
import { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import * as Comlink from 'comlink';
import { AgentError } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { queueMicrotask } from '../base/timers.js';
import { copyOf } from '../codec/binary.js';
import { ByteWriter } from '../codec/bytes.js';
import { type Packed, packThrown, unpack } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import { serializer } from '../codec/serializers.js';
import { byReference, comlinkSymbolOf, isMarked } from './marks.js';
import { type Listener, offerReference, type Send, takeReference } from './reference-channels.js';
import type { Limits } from './settings.js';

/** What a reference needs of its thread. A `MessagingRuntime` is one. */
export interface ReferenceHome {
  readonly title: string;
  readonly settings: { limits: Limits };
  readonly owner: { revive: Revive };
}

/** A value in one of Comlink's messages. The type `REFERENCE` is ours: the value is then a port from `lend`. */
interface WireValue {
  type: string;
  name?: string;
  value?: unknown;
}

/** One of Comlink's messages. A request has a `path`; an answer is itself a value. */
interface Message extends WireValue {
  id: string;
  path?: string[];
  argumentList?: WireValue[];
}

/** What crosses the channel: a message, or what the request with this id failed with. */
type Posted = { id: string; message: Packed } | { id: string; thrown: Packed };

/** The nesting of a value inside one of Comlink's messages, which is not the user's. */
const WRAPPING_DEPTH = 3;

const userPath = (path: string): string =>
  path.replace(/^message\.argumentList(\[\d+\])\.value/, 'arguments$1').replace(/^message\.value/, 'result');

/** One end of the channel, in the form that Comlink takes. */
abstract class ChannelEnd implements Comlink.Endpoint, Listener<Posted> {
  /** Comlink's listener. */
  protected deliver: (event: { data: Message }) => void = ignore;

  protected abstract readonly send: Send<Posted>;

  constructor(protected readonly home: ReferenceHome) {}

  abstract postMessage(message: Message, transfer?: object[]): void;
  abstract received(posted: Posted): void;
  abstract closed(): void;

  addEventListener(_type: string, listener: unknown): void {
    this.deliver = listener as typeof this.deliver;
  }

  removeEventListener(): void {}

  protected post(message: Message, transfer: object[] = []): void {
    const { depth, messageBytes: maxBytes } = this.home.settings.limits;
    const lent: MessagePort[] = [];
    const out = new ByteWriter(256);
    try {
      for (const wire of message.argumentList ?? [message]) {
        if (wire.type !== 'RAW' || !isMarked(wire.value)) continue;
        lent.push(lend(wire.value, this.home));
        Object.assign(wire, { type: 'REFERENCE', value: lent.at(-1) });
      }
      const options = { root: 'message', rename: userPath, depth: depth + WRAPPING_DEPTH, maxBytes };
      serializer('structured').write(message, out, options, [...transfer, ...lent]);
      const packed = { bytes: copyOf(out.bytes.subarray(0, out.length)), attachments: out.attachments };
      this.send({ id: message.id, message: packed }, out.transfer);
    } catch (error) {
      closePorts(lent);
      throw error;
    }
  }

  protected read(packed: Packed): Message {
    const message = unpack(packed, this.home.owner.revive) as Message;
    for (const wire of message.argumentList ?? [message]) {
      if (wire.type !== 'REFERENCE') continue;
      Object.assign(wire, { type: 'RAW', value: borrow(wire.value as MessagePort, this.home) });
    }
    return message;
  }
}

/** Comlink keeps only the message, name and stack of an Error, but passes any other thrown value on. */
class Thrown {
  constructor(readonly error: unknown) {}
}

class OwnerEnd extends ChannelEnd {
  protected readonly send: Send<Posted>;
  /** For the borrower. */
  readonly port: MessagePort;
  /** The lender's async context. References share a channel, whose events have the context of whoever lent first. */
  readonly #scope = new AsyncResource('threadtroupe');

  constructor(
    home: ReferenceHome,
    readonly closed: () => void,
  ) {
    super(home);
    ({ port: this.port, send: this.send } = offerReference(this));
  }

  postMessage(answer: Message, transfer?: object[]): void {
    const thrown = answer.name === 'throw' ? (answer.value as { value: unknown }).value : undefined;
    try {
      if (thrown instanceof Thrown) this.#fail(answer.id, thrown.error);
      else this.post(answer, transfer);
    } catch (error) {
      this.#fail(answer.id, error);
    }
  }

  received(posted: Posted): void {
    this.#scope.runInAsyncScope(() => this.#serve(posted));
  }

  /** What is exposed is `{ value, call }`, so that what a call throws can be caught. */
  #serve(posted: Posted): void {
    try {
      const request = this.read((posted as { message: Packed }).message);
      const path = ['value', ...request.path!];
      if (request.type !== 'APPLY') return this.deliver({ data: { ...request, path } });
      const argumentList = [{ type: 'RAW', value: path }, ...request.argumentList!];
      this.deliver({ data: { ...request, path: ['call'], argumentList } });
    } catch (error) {
      this.#fail(posted.id, error);
    }
  }

  #fail(id: string, error: unknown): void {
    this.send({ id, thrown: packThrown(error) });
  }
}

class BorrowerEnd extends ChannelEnd {
  #ended: 'released' | 'lost' | undefined;
  /** The types of the requests that have no answer yet, by id. */
  readonly #open = new Map<string, string>();

  protected readonly send: Send<Posted>;
  readonly #leave: () => void;

  constructor(port: MessagePort, home: ReferenceHome) {
    super(home);
    ({ send: this.send, release: this.#leave } = takeReference(port, this));
  }

  closed(): void {
    this.#ended ??= 'lost';
    for (const [id, type] of this.#open) {
      // Nobody can await an assignment, so its failure would be an unhandled rejection.
      if (type === 'SET') this.#answer({ id, type: 'RAW', value: true });
      else this.#fail(id, this.#endError('lost'));
    }
  }

  /** Calls that were made still get their answers. */
  readonly release = (): void => {
    this.#ended ??= 'released';
    if (this.#open.size === 0) this.#leave();
  };

  throwIfEnded(): void {
    if (this.#ended) throw this.#endError(this.#ended);
  }

  postMessage(request: Message, transfer?: object[]): void {
    // Comlink sends this when the last of its proxies has been collected.
    if (request.type === 'RELEASE') return this.release();
    try {
      this.throwIfEnded();
      this.post(request, transfer);
      this.#open.set(request.id, request.type);
    } catch (error) {
      queueMicrotask(() => this.#fail(request.id, error));
    }
  }

  received(posted: Posted): void {
    try {
      if ('thrown' in posted) throw unpack(posted.thrown, this.home.owner.revive);
      this.#answer(this.read(posted.message));
    } catch (error) {
      this.#fail(posted.id, error);
    }
  }

  #endError(how: 'released' | 'lost'): AgentError {
    const subject = `${this.home.title}: a value that was passed by reference`;
    if (how === 'released') return new AgentError('CLOSED', `${subject} has been released`);
    return new AgentError('AGENT_DIED', `${subject} is gone, because its owner's thread has ended`);
  }

  #fail(id: string, error: unknown): void {
    this.#answer({ id, type: 'HANDLER', name: 'throw', value: { isError: false, value: error } });
  }

  #answer(data: Message): void {
    this.#open.delete(data.id);
    this.deliver({ data });
    if (this.#ended) this.release();
  }
}

/** Serves `value` until it is released. The returned port is to be moved to the other thread, or else closed. */
export function lend(value: object, home: ReferenceHome): MessagePort {
  const exposed = {
    value,
    async call(path: string[], ...args: unknown[]): Promise<unknown> {
      try {
        const holder = path.slice(0, -1).reduce((each, key) => Reflect.get(each, key) as object, exposed as object);
        const member: unknown = Reflect.get(holder, path.at(-1)!);
        if (typeof member === 'function')
          return await Reflect.apply(member, path.length > 1 ? holder : undefined, args);
        throw new AgentError('NOT_FOUND', `${home.title}: ${path.join('.')}, passed by reference, is not a function`);
      } catch (error) {
        return Promise.reject(new Thrown(error));
      }
    },
  };
  const finalizer = comlinkSymbolOf(value, 'Comlink.finalizer');
  const end = new OwnerEnd(home, () => finalizer && (value as Record<symbol, () => void>)[finalizer]());
  Comlink.expose(exposed, end);
  return end.port;
}

const describe = (): string => '[Reference]';

/** Comlink's proxy takes every key for a remote one. This keeps symbols here, and lets the proxy be passed on. */
function withLocalMembers(remote: object, end: BorrowerEnd): object {
  // `inspect` looks at a Proxy's target, so that cannot be Comlink's.
  const target = Object.assign(function () {}, { [inspect.custom]: describe });
  const proxy = new Proxy(target, {
    apply: (_target, self, args): unknown => Reflect.apply(remote as () => unknown, self, args),
    construct: (_target, args) => Reflect.construct(remote as new () => object, args) as object,
    get(_target, key) {
      if (typeof key === 'string') {
        const member = Reflect.get(remote, key) as object;
        return key === 'then' ? member : withLocalMembers(member, end);
      }
      if (key === Symbol.dispose || key.description === 'Comlink.releaseProxy') return end.release;
      return key === inspect.custom || key === Symbol.toPrimitive ? describe : undefined;
    },
    set(_target, key, value) {
      end.throwIfEnded();
      return Reflect.set(remote, key, value);
    },
  });
  return byReference(proxy);
}

/** The proxy for a port that `lend` made in another thread. */
export function borrow(port: MessagePort, home: ReferenceHome): object {
  const end = new BorrowerEnd(port, home);
  return withLocalMembers(Comlink.wrap(end), end);
}

/** Closes the ports among values that nobody will get, so that their other ends are freed. */
export function closePorts(values: readonly unknown[] | undefined): void {
  for (const value of values ?? []) if (value instanceof MessagePort) value.close();
}

export function staysInProcess(title: string): AgentError {
  const problem = 'a value marked with byReference cannot leave the process; send its data, or a service client';
  return new AgentError('UNSERIALIZABLE', `${title}: ${problem}`);
}
