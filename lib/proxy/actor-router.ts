// Sends one thread's calls to actors: over a link to the actor's thread, or directly if that is the present one. In a
// cluster it hands them to a `ClusterRouter`.
import type { Abortable } from '../base/abort-listeners.js';
import { AgentError, quote } from '../base/errors.js';
import type { AgentRef } from '../codec/agent-ref.js';
import {
  type ActorCall,
  ActorKind,
  type KindInfo,
  type KindNotice,
  nameActor,
  noSuchMethod,
  type WaitingTurn,
} from './actor-kind.js';
import type { Caller, CallSettings, Target } from './caller.js';
import type { ClusterKind } from './cluster-kind.js';
import type { KindLocation } from './partitions.js';
import { noteWhetherRun } from './routed-call.js';

/** Not a method: a thread answers it once it has read the caller's earlier calls. */
export const FLUSH = '#flush';

/** Not a method either: brings an actor a oneway call that a durable turn has committed. */
export const DELIVER = '#deliver';

/** The method as the user knows it, for traces and statistics. */
export function shownMethod(method: string, args: unknown[] | undefined): string {
  const delivered = method === DELIVER && (args?.[0] as { method?: unknown } | undefined)?.method;
  return typeof delivered === 'string' ? delivered : method;
}

/** The actor whose `ctx` a reference came from. */
export interface Origin {
  readonly kind: { readonly name: string };
  readonly key: string;
  /** Its turn, while it has one. */
  readonly current: object | undefined;
  /** Whether its partition waits for it to leave. */
  readonly isMoving: boolean;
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

/** An actor of the present thread, while it is in memory. */
export interface LocalCell {
  /** Whether it has an instance, and is of the kind with that id. */
  isActiveIn(kindId: number): boolean;
}

export const LAST_CELL = Symbol('lastCell');

/**
 * A reference keeps the cell that its last call reached, if that was in the same thread. Among a million actors, finding
 * it again by its key would cost several cache misses.
 */
export interface Shortcut {
  [LAST_CELL]: LocalCell | undefined;
}

/** The actors of the present thread. */
export interface LocalActors {
  call(route: Route, key: string, method: string, args: unknown[], shortcut?: Shortcut): Promise<unknown>;
  cast(route: Route, key: string, method: string, args: unknown[], shortcut?: Shortcut): Promise<void>;
  /** The turns that will wait for a call which this actor makes now. */
  chainOf(origin: Origin): WaitingTurn[] | undefined;
  /** A kind that this thread hosts has started. */
  kindStarted(info: KindInfo): void;
  /** It has ended. */
  stopKind(name: string, ms: number): Promise<void>;
  activeIn(kind: string): number;
}

/** The name server's part in using actors. */
export interface KindLookup {
  /** Resolves once the caller has been told of the kind. */
  findKind(name: string, timeout: number): Promise<void>;
  stopKind(server: string, name: string, timeout: number): Promise<void>;
  /** Reads who runs the kind in the cluster. */
  locateKind(name: string): Promise<KindLocation>;
  /** The next of a durable kind's stored keys; none at the end. */
  storedKeys(server: string, name: string, prefix: string, after: string | undefined): Promise<string[]>;
}

/** What a router needs of the `ClusterRouter` that is built on it. */
export interface ClusterCalls {
  send(route: Route, key: string, method: string, args: unknown[], oneway: boolean): Promise<unknown>;
  knownKind(name: string): ClusterKind | undefined;
  kindNamed(name: string): ClusterKind;
}

export class ActorRouter {
  /** Set in a cluster. */
  cluster: ClusterCalls | undefined;
  /** Set in an actor thread. */
  local: LocalActors | undefined;
  /** Set in a thread with durable actors. Keeps a oneway call for its turn's commit, or else returns nothing. */
  defer: ((route: Route, key: string, method: string, args: unknown[]) => Promise<void> | undefined) | undefined;
  /** By name server, then by name: references to another name server's actors work too. */
  readonly #kinds = new Map<string, Map<string, ActorKind>>();

  constructor(
    readonly caller: Caller,
    readonly lookup: KindLookup,
    private readonly self: AgentRef | undefined,
  ) {}

  onNotice({ server, name, info }: Omit<KindNotice, 'type'>): void {
    const kinds = this.#kinds.get(server) ?? new Map<string, ActorKind>();
    if (!info) kinds.delete(name);
    else if (kinds.get(name)?.info.id !== info.id) kinds.set(name, new ActorKind(info, this.self));
    if (kinds.size > 0) this.#kinds.set(server, kinds);
    else this.#kinds.delete(server);
    if (server === this.self?.server) void (info ? this.local?.kindStarted(info) : this.local?.stopKind(name, 0));
  }

  /** By the notices that have been read so far. */
  known({ server, kind }: Pick<Route, 'server' | 'kind'>): ActorKind | undefined {
    return this.#kinds.get(server)?.get(kind);
  }

  find(route: Route): ActorKind | undefined {
    this.caller.runtime.syncNotices();
    return this.known(route);
  }

  /** Whether the kind's actors are to be looked for in the cluster. */
  isSpread(route: Route): boolean {
    if (!this.cluster) return false;
    const kind = this.find(route);
    return !kind || !!kind.share;
  }

  hasMethod(route: Route, method: string): boolean {
    return !!(this.find(route) ?? this.cluster?.knownKind(route.kind))?.hasMethod(method);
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

  send(
    route: Route,
    key: string,
    method: string,
    args: unknown[],
    oneway: boolean,
    shortcut?: Shortcut,
  ): Promise<unknown> {
    const deferred = oneway && this.defer?.(route, key, method, args);
    if (deferred) return deferred;
    if (this.isSpread(route)) return this.#sendInCluster(route, key, method, args, oneway);
    try {
      const target = this.#checkedTarget(route, key, method, shortcut?.[LAST_CELL]);
      return target
        ? this.#sendTo(target, route, key, method, args, oneway)
        : this.sendHere(route, key, method, args, oneway, shortcut);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Throws if a call of that method could not be sent, whatever its arguments. */
  check(route: Route, key: string, method: string): void {
    if (this.isSpread(route)) this.#checkInCluster(route, method);
    else this.#checkedTarget(route, key, method);
  }

  /** Makes a call that no reference can: `DELIVER`. */
  async deliver(route: Route, key: string, message: unknown): Promise<unknown> {
    if (this.isSpread(route)) return this.cluster!.send(route, key, DELIVER, [message], false);
    const target = this.kindOf(route).targetOf(key);
    return target
      ? this.#sendTo(target, route, key, DELIVER, [message], false)
      : this.sendHere(route, key, DELIVER, [message], false);
  }

  /** For an actor of the present thread. */
  sendHere(
    route: Route,
    key: string,
    method: string,
    args: unknown[],
    oneway: boolean,
    shortcut?: Shortcut,
  ): Promise<unknown> {
    return oneway
      ? this.local!.cast(route, key, method, args, shortcut)
      : this.local!.call(route, key, method, args, shortcut);
  }

  #checkedTarget(route: Route, key: string, method: string, lastCell?: LocalCell): Target | undefined {
    const kind = this.kindOf(route);
    kind.checkMethod(method);
    return lastCell?.isActiveIn(kind.info.id) ? undefined : kind.targetOf(key);
  }

  /** A process that does not run the kind leaves it to the owner to know the methods. */
  #checkInCluster(route: Route, method: string): void {
    this.known(route)?.checkMethod(method);
    if (method.startsWith('#')) throw noSuchMethod(route.kind, method, []);
  }

  #sendInCluster(route: Route, key: string, method: string, args: unknown[], oneway: boolean): Promise<unknown> {
    try {
      this.#checkInCluster(route, method);
      return this.cluster!.send(route, key, method, args, oneway);
    } catch (error) {
      return Promise.reject(noteWhetherRun(error, false));
    }
  }

  #sendTo(
    target: Target,
    route: Route,
    key: string,
    method: string,
    args: unknown[],
    oneway: boolean,
  ): Promise<unknown> {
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
