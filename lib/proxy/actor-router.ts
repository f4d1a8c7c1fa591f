// Sends one thread's calls to actors: over a link to the actor's thread, or directly if that is the present one.
import type { Abortable } from '../base/abort-listeners.js';
import { AgentError, quote } from '../base/errors.js';
import type { AgentRef } from '../codec/agent-ref.js';
import { SENT } from '../turns/turn.js';
import { ActorKind, describeActor, type KindInfo, type KindNotice } from './actor-kind.js';
import type { Call } from './call-kinds.js';
import type { Caller, CallSettings, Target } from './caller.js';

/** An actor's turn that waits for a call. `turn` tells it from that actor's other turns. */
export interface WaitingTurn {
  kind: string;
  key: string;
  turn: number;
}

export interface ActorCall extends Call {
  kind: string;
  key: string;
  /** The turns that wait for this call, outermost first. */
  chain?: WaitingTurn[];
}

/** Not a method: a thread answers it once it has read the caller's earlier calls. */
export const FLUSH = '#flush';

/** Not a method either: brings an actor a oneway call that a durable turn has committed. */
export const DELIVER = '#deliver';

/** The actor whose `ctx` a reference came from. */
export interface Origin {
  readonly kind: { readonly name: string };
  consumes(consumer: Abortable): () => void;
}

/** What the references to one kind's actors share. */
export interface Route {
  router: ActorRouter;
  server: string;
  kind: string;
  settings: CallSettings;
  origin: Origin | undefined;
}

/** The actors of the present thread. */
export interface LocalActors {
  call(route: Route, key: string, method: string, args: unknown[]): Promise<unknown>;
  cast(route: Route, key: string, method: string, args: unknown[]): Promise<void>;
  /** The turns that will wait for a call which this actor makes now. */
  chainOf(origin: Origin): WaitingTurn[] | undefined;
  /** A kind that this thread hosts has started. */
  kindStarted(info: KindInfo): void;
  /** It has ended. */
  stopKind(name: string, ms: number): Promise<void>;
}

/** The name server's part in using actors. */
export interface KindLookup {
  /** Resolves once the caller has been told of the kind. */
  findKind(name: string, timeout: number): Promise<void>;
  stopKind(server: string, name: string, timeout: number): Promise<void>;
  /** The next of a durable kind's stored keys; none at the end. */
  storedKeys(server: string, name: string, prefix: string, after: string | undefined): Promise<string[]>;
}

/** A link's errors begin with the threads at its ends, of which the user knows nothing. */
function nameActor(error: AgentError, call: Call): AgentError {
  const { kind, key } = call as ActorCall;
  const message = `Actor ${describeActor(kind, key)}: ${error.message.replace(/^.*?: call to 'actor thread \d+': /, '')}`;
  return new AgentError(error.code, message, 'cause' in error ? error : undefined);
}

export class ActorRouter {
  /** Set in an actor thread. */
  local: LocalActors | undefined;
  /** Set in a thread with durable actors. Keeps a oneway call for its turn's commit, and returns whether it did. */
  defer: ((route: Route, key: string, method: string, args: unknown[]) => boolean) | undefined;
  /** By name server, then by name: references to another name server's actors work too. */
  readonly #kinds = new Map<string, Map<string, ActorKind>>();

  constructor(
    readonly caller: Caller,
    readonly lookup: KindLookup,
    private readonly self: AgentRef | undefined,
  ) {}

  onNotice({ server, name, info }: Omit<KindNotice, 'type'>): void {
    const kinds = this.#kinds.get(server) ?? new Map<string, ActorKind>();
    if (info) kinds.set(name, new ActorKind(info, this.self));
    else kinds.delete(name);
    if (kinds.size > 0) this.#kinds.set(server, kinds);
    else this.#kinds.delete(server);
    if (server === this.self?.server) void (info ? this.local?.kindStarted(info) : this.local?.stopKind(name, 0));
  }

  /** By the notices that have been read so far. */
  known({ server, kind }: Route): ActorKind | undefined {
    return this.#kinds.get(server)?.get(kind);
  }

  find(route: Route): ActorKind | undefined {
    this.caller.runtime.syncNotices();
    return this.known(route);
  }

  kindOf(route: Route): ActorKind {
    const kind = this.find(route);
    if (kind) return kind;
    const running = quote([...(this.#kinds.get(route.server)?.keys() ?? [])]);
    throw new AgentError(
      'NOT_FOUND',
      `There are no actors of kind ${quote(route.kind)}: it has not been run, has shut down, or is in another ` +
        `process. The kinds are ${running}`,
    );
  }

  send(route: Route, key: string, method: string, args: unknown[], oneway: boolean): Promise<unknown> {
    try {
      const kind = this.kindOf(route);
      kind.checkMethod(method);
      const target = kind.targetOf(key);
      if (oneway && this.defer?.(route, key, method, args)) return SENT;
      return this.#send(target, route, key, method, args, oneway);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Makes a call that no reference can: `DELIVER`. */
  async deliver(route: Route, key: string, message: unknown): Promise<unknown> {
    return this.#send(this.kindOf(route).targetOf(key), route, key, DELIVER, [message], false);
  }

  #send(
    target: Target | undefined,
    route: Route,
    key: string,
    method: string,
    args: unknown[],
    oneway: boolean,
  ): Promise<unknown> {
    if (!target)
      return oneway ? this.local!.cast(route, key, method, args) : this.local!.call(route, key, method, args);
    const call: ActorCall = { kind: route.kind, key, method, args };
    if (oneway) return this.caller.cast(target, call, route.settings, undefined, nameActor);
    const chain = route.origin && this.local!.chainOf(route.origin);
    return this.caller.call(target, chain ? { ...call, chain } : call, route.settings, nameActor);
  }

  /** Resolves when the kind's threads have read the calls that were made from this one. */
  async flush({ targets }: ActorKind, settings: CallSettings): Promise<void> {
    const others = targets.filter((target) => target !== undefined);
    await Promise.all(others.map((target) => this.caller.call(target, { method: FLUSH, args: [] }, settings)));
  }
}
