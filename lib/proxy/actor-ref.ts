// References to actors, and to all of a kind. A program may hold millions, so one is five fields, and its methods are
// on a prototype that all share.
import { inspect } from 'node:util';
import { invalid, quote } from '../base/errors.js';
import { optionsOf, text } from '../base/options.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { now, until } from '../time/clock.js';
import { timeoutOption } from '../time/duration.js';
import { describeActor } from './actor-kind.js';
import { LAST_CELL, type LocalCell, type Route, type Shortcut } from './actor-router.js';
import { callOptions } from './agent-proxy.js';
import { KindCounters } from './kind-counters.js';
import { isProbed } from './probed-names.js';
import { consume, OPEN_STREAM, type OpenStream } from './stream.js';

const LONGEST_KEY = 1024;

const keysOptions = optionsOf({ prefix: text });

export function checkedKey(key: unknown, kind: string): string {
  if (typeof key === 'string' && key.length > 0 && (key.length <= LONGEST_KEY || fitsInCharacters(key))) return key;
  const shown = typeof key === 'string' && key ? `one of ${key.length}` : quote(key);
  throw invalid(`Actors ${quote(kind)}: a key must be a string of 1 to ${LONGEST_KEY} characters, not ${shown}`);
}

/** A character outside the basic plane takes two units of `length`. */
function fitsInCharacters(key: string): boolean {
  return key.length <= 2 * LONGEST_KEY && [...key].length <= LONGEST_KEY;
}

const KIND = Symbol('kind');
const KEY = Symbol('key');

class ActorRefImpl implements Shortcut {
  // Not private, or a deep comparison would find any two references equal.
  readonly [KIND]: string;
  readonly [KEY]: string;
  readonly #route: Route;
  /** Set if its calls are oneway: the reference that it was made from. */
  readonly #onewayOf: ActorRefImpl | undefined;
  #lastCell: LocalCell | undefined = undefined;

  constructor(route: Route, key: string, onewayOf?: ActorRefImpl) {
    this.#route = route;
    this[KIND] = route.kind;
    this[KEY] = key;
    this.#onewayOf = onewayOf;
  }

  get key(): string {
    return this[KEY];
  }

  get oneway(): ActorRefImpl {
    return new ActorRefImpl(this.#route, this[KEY], this.#onewayOf ?? this);
  }

  with(options: unknown): ActorRefImpl {
    const route = this.#route;
    const settings = { ...route.settings, ...callOptions(options, `${this.#title()}: with`) };
    return new ActorRefImpl({ ...route, settings }, this[KEY], this.#onewayOf);
  }

  get [LAST_CELL](): LocalCell | undefined {
    return this.#lastCell;
  }

  set [LAST_CELL](cell: LocalCell | undefined) {
    this.#lastCell = cell;
  }

  get [REF](): AgentRef {
    return { face: 'actor', server: this.#route.server, name: this.#route.kind, id: this[KEY] };
  }

  get [OPEN_STREAM](): OpenStream | undefined {
    if (this.#onewayOf) return undefined;
    const route = this.#route;
    const { router, settings } = route;
    return ({ method, args }, options) => {
      const start = (settings: Route['settings']): Promise<unknown> => {
        const ended = route.origin?.consumes(settings.stream!);
        return router.send({ ...route, settings }, this[KEY], method, args, false).finally(ended);
      };
      return consume(
        { runtime: router.caller.runtime, title: this.#title(), settings, start },
        { method, args },
        options,
      );
    };
  }

  toString(): string {
    return `[${this.#title()}]`;
  }

  toJSON(): string {
    return this.toString();
  }

  [inspect.custom](): string {
    return this.toString();
  }

  #title(): string {
    return `Actor ${describeActor(this.#route.kind, this[KEY])}`;
  }

  static {
    const methodNamed = (name: string) =>
      function (this: ActorRefImpl | undefined, ...args: unknown[]): Promise<unknown> {
        if (typeof this !== 'object' || this === null || !(#route in this)) {
          return Promise.reject(
            invalid(`${name}() was taken off its actor's reference; call it as reference.${name}()`),
          );
        }
        const onewayOf = this.#onewayOf;
        return this.#route.router.send(this.#route, this[KEY], name, args, !!onewayOf, onewayOf ?? this);
      };
    // Behind the shared methods, any other name is a function too, so that a wrong one can reject with its reason.
    const anyName = new Proxy(Object.prototype, {
      get(plain, name, receiver: object) {
        if (typeof name === 'symbol' || name in plain || !(#route in receiver))
          return Reflect.get(plain, name, receiver) as unknown;
        const isKnown = receiver.#route.router.hasMethod(receiver.#route, name);
        if (isProbed(name)) return isKnown ? methodNamed(name) : undefined;
        const value = methodNamed(name);
        if (isKnown) Object.defineProperty(ActorRefImpl.prototype, name, { value });
        return value;
      },
      set(_plain, name): never {
        throw invalid(`Cannot assign ${String(name)} on an actor's reference; call a method of the actor`);
      },
    });
    Object.defineProperty(this.prototype, 'then', { value: undefined });
    Object.setPrototypeOf(this.prototype, anyName);
  }
}

class ActorsImpl {
  readonly #route: Route;

  constructor(route: Route) {
    this.#route = route;
  }

  get(key: unknown): object {
    return new ActorRefImpl(this.#route, checkedKey(key, this.#route.kind));
  }

  async count(): Promise<number> {
    const { router, settings, kind: name } = this.#route;
    if (router.isSpread(this.#route))
      return router.cluster!.kindNamed(name).count(settings, () => router.local!.activeIn(name));
    const kind = router.kindOf(this.#route);
    await router.flush(kind, settings);
    return new KindCounters(kind.info.counters).active;
  }

  async *keys(options?: unknown): AsyncGenerator<string> {
    const { router, server, kind } = this.#route;
    const { prefix = '' } = keysOptions(options, `Actors ${quote(kind)}: keys`);
    for (let after: string | undefined; ;) {
      const keys = await router.lookup.storedKeys(server, kind, prefix, after);
      if (keys.length === 0) return;
      after = keys.at(-1);
      yield* keys;
    }
  }

  async shutdown(options?: unknown): Promise<void> {
    const { router, server, kind: name, origin } = this.#route;
    const { timeout = SHUTDOWN_TIMEOUT_MS } = timeoutOption(options, `Actors ${quote(name)}: shutdown`);
    const deadline = now() + timeout;
    const kind = router.find(this.#route);
    // A thread that does not answer is given up by the step after this.
    if (kind) await router.flush(kind, { timeout: timeout / 2 }).catch(() => undefined);
    const stopped = router.lookup.stopKind(server, name, until(deadline));
    // An actor that ends its own kind must not wait, since that end waits for its turn.
    if (origin?.kind.name === name) stopped.catch(() => undefined);
    else await router.caller.runtime.turns.waitFor(stopped);
  }

  get [REF](): AgentRef {
    return { face: 'actors', server: this.#route.server, name: this.#route.kind };
  }

  [inspect.custom](): string {
    return `[Actors ${quote(this.#route.kind)}]`;
  }
}

export function actorsOf(route: Route): Pick<ActorsImpl, 'get'> {
  return new ActorsImpl(route);
}
