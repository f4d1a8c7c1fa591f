// Sends one thread's calls to actors that may be in any process of its cluster.
import { AgentError, hasCode } from '../base/errors.js';
import { TransientMap } from '../base/transient-map.js';
import { type ActorCall, describeActor } from './actor-kind.js';
import type { ActorRouter, ClusterCalls, Route } from './actor-router.js';
import { ClusterKind } from './cluster-kind.js';
import { KeptCall } from './kept-call.js';
import { Lane } from './lane.js';
import { noteWhetherRun } from './routed-call.js';

/** Past this many, the kinds that nobody runs are forgotten, since their names may come from outside. */
const KINDS_BEFORE_SWEEP = 1000;

function mayHaveRun(error: unknown): never {
  throw noteWhetherRun(error, true);
}

function laneId({ kind, origin }: Route, key: string): string {
  return origin ? JSON.stringify([kind, key, origin.kind.name, origin.key]) : `${key.length} ${key}${kind}`;
}

export class ClusterRouter implements ClusterCalls {
  readonly #kinds = new Map<string, ClusterKind>();
  /** Only those that have calls. */
  readonly #lanes = new TransientMap<string, Lane>();
  #calls = 0;

  constructor(
    private readonly router: ActorRouter,
    private readonly server: string,
  ) {}

  knownKind(name: string): ClusterKind | undefined {
    return this.#kinds.get(name);
  }

  kindNamed(name: string): ClusterKind {
    const { router, server } = this;
    let kind = this.#kinds.get(name);
    if (kind) return kind;
    if (this.#kinds.size >= KINDS_BEFORE_SWEEP) {
      for (const [other, { isAbsent }] of this.#kinds) if (isAbsent) this.#kinds.delete(other);
    }
    const own = { server, kind: name };
    kind = new ClusterKind(
      name,
      router.caller,
      () => router.known(own),
      () => router.lookup.locateKind(name),
    );
    this.#kinds.set(name, kind);
    return kind;
  }

  send(route: Route, key: string, method: string, args: unknown[], oneway: boolean): Promise<unknown> {
    const [kind, id] = [this.kindNamed(route.kind), laneId(route, key)];
    let lane = this.#lanes.get(id);
    const target = lane ? undefined : kind.targetOf(key, !!route.origin?.isMoving);
    if (target === 'here') {
      const sent = this.router.sendHere(route, key, method, args, oneway);
      return oneway ? sent : sent.catch(mayHaveRun);
    }
    const chain = route.origin && !oneway ? this.router.local!.chainOf(route.origin) : undefined;
    const call = this.#keep(route, { kind: route.kind, key, method, args, chain }, oneway, (kept) =>
      lane!.forget(kept),
    );
    if (!lane) this.#lanes.set(id, (lane = new Lane(kind, key, target, () => this.#lanes.delete(id))));
    lane.add(call);
    return route.settings.stream ? call.promise : this.router.caller.runtime.turns.waitFor(call.promise);
  }

  #keep(route: Route, call: ActorCall, oneway: boolean, onSettled: (call: KeptCall) => void): KeptCall {
    const { runtime } = this.router.caller;
    const { openRequests } = runtime.settings.limits;
    // An open stream holds up no shutdown.
    const unfinished = route.settings.stream ? 0 : 1;
    try {
      if (this.#calls >= openRequests) {
        throw new AgentError('LIMIT', `its caller has ${openRequests} calls open, which is limits.openRequests`);
      }
      const kept = new KeptCall(route, call, oneway, (settled) => {
        this.#calls--;
        runtime.routedCalls -= unfinished;
        onSettled(settled);
      });
      this.#calls++;
      runtime.routedCalls += unfinished;
      return kept;
    } catch (error) {
      if (!hasCode(error, 'LIMIT', 'UNSERIALIZABLE', 'TOO_LARGE')) throw error;
      throw new AgentError(error.code, `Actor ${describeActor(call.kind, call.key)}: ${error.message}`);
    }
  }
}
