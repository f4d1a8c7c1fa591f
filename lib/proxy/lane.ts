// One caller's unanswered calls to one actor in a cluster. They all go to one thread. When that sends one back, later
// calls are held until the earlier have ended, and then all go on in order to wherever the actor is now.
import { hasCode, summarize } from '../base/errors.js';
import { sleep } from '../base/timers.js';
import { now } from '../time/clock.js';
import { nameActor } from './actor-kind.js';
import type { Origin } from './actor-router.js';
import type { CallSettings, Target } from './caller.js';
import type { ClusterKind } from './cluster-kind.js';
import type { KeptCall } from './kept-call.js';
import { isDeclined, MOVED, type RoutedCall, ROUTING_VERSION } from './routed-call.js';

/** The wait before each new try doubles between these. Real time, also under the test kit. */
const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 250;
/** A hand-over may be waiting for an actor's turn that has been held this long, or, less often, for any other turn. */
const ACTOR_INSISTS_MS = 250;
const OTHERS_INSIST_MS = 1000;

let lastNumber = 0;

export class Lane {
  readonly #kind: ClusterKind;
  readonly #key: string;
  readonly #onEmpty: () => void;
  /** Absent while calls are held. */
  #target: Target | undefined;
  #number = ++lastNumber;
  #inFlight = 0;
  /** Those of them that are streams. They may last for ever, so held calls do not wait for them. */
  #streams = 0;
  #latest: KeptCall | undefined;
  #held: Set<KeptCall> | undefined;
  #searching = false;
  /** Since when no owner has answered a call, and how many tries that has been. */
  #stalledAt: number | undefined;
  #tries = 0;

  constructor(kind: ClusterKind, key: string, target: Target | undefined, onEmpty: () => void) {
    this.#kind = kind;
    this.#key = key;
    this.#target = target;
    this.#onEmpty = onEmpty;
  }

  add(call: KeptCall): void {
    // A lost link fails its requests a moment before their promises say so, and a new link must not overtake them.
    if (this.#target && this.#latest?.request?.started !== false) this.#send(call, this.#target, false);
    else this.#hold(call);
  }

  /** Call when a call has settled, since it may have been held. */
  forget(call: KeptCall): void {
    this.#held?.delete(call);
  }

  #hold(call: KeptCall): void {
    this.#target = undefined;
    this.#stalledAt ??= now();
    (this.#held ??= new Set()).add(call);
    call.hold();
    this.#goOn();
  }

  /** Nothing is moved by `transfer`, since the call may have to be sent again. */
  #settingsOf(call: KeptCall): CallSettings {
    const { signal, stream } = call.route.settings;
    const { clock } = this.#kind.caller.runtime.deadlines;
    const timeout = call.deadline === Infinity ? undefined : Math.max(0, Math.ceil(call.deadline - clock.monotonic()));
    return { timeout, signal, stream, onRequest: (request) => (call.request = request) };
  }

  #send(call: KeptCall, target: Target, insists: boolean): void {
    const { kind, key, method, args, chain } = call.call;
    const routed: RoutedCall = { kind, key, method, args, routing: ROUTING_VERSION, lane: this.#number };
    if (chain) routed.chain = chain;
    if (call.oneway) routed.oneway = true;
    if (insists || call.route.origin?.isMoving) routed.insists = true;
    call.request = undefined;
    this.#inFlight++;
    if (call.route.settings.stream) this.#streams++;
    this.#latest = call;
    this.#kind.caller.call(target, routed, this.#settingsOf(call), nameActor).then(
      (value) => {
        this.#landed(call);
        this.#answered();
        call.resolve(value);
      },
      (failure: unknown) => this.#failed(call, failure),
    );
  }

  /** An actor of this thread takes a call at once, so that call leaves the lane. */
  #sendHere(call: KeptCall): void {
    const route = { ...call.route, settings: this.#settingsOf(call) };
    try {
      route.router.sendHere(route, this.#key, call.call.method, call.call.args, call.oneway).then(
        (value) => call.resolve(value),
        (error: unknown) => call.reject(error, true),
      );
    } catch (error) {
      call.reject(error, false);
    }
  }

  #failed(call: KeptCall, failure: unknown): void {
    this.#landed(call);
    const wasDeclined = isDeclined(failure);
    const reason = wasDeclined ? failure['#declined'] : failure;
    const mayHaveRun = !wasDeclined && !!call.request?.connection && call.request.started;
    if (wasDeclined ? reason === MOVED : !mayHaveRun && hasCode(reason, 'AGENT_DIED', 'NO_RESPONDER')) {
      this.#kind.forgetPlace(this.#key);
      return this.#hold(call);
    }
    this.#answered();
    call.reject(reason, mayHaveRun);
  }

  #landed(call: KeptCall): void {
    this.#inFlight--;
    if (call.route.settings.stream) this.#streams--;
    if (this.#latest === call) this.#latest = undefined;
  }

  #answered(): void {
    this.#tries = 0;
    this.#stalledAt = undefined;
    this.#goOn();
  }

  #goOn(): void {
    if (this.#inFlight > this.#streams || this.#searching) return;
    if (this.#held?.size) void this.#sendHeld(this.#held);
    else if (this.#inFlight === 0) this.#onEmpty();
  }

  #insists(origin: Origin | undefined, heldMs: number): boolean {
    if (origin) return origin.isMoving || (!!origin.current && heldMs > ACTOR_INSISTS_MS);
    return !this.#kind.caller.isHost && heldMs > OTHERS_INSIST_MS;
  }

  async #sendHeld(held: Set<KeptCall>): Promise<void> {
    const kind = this.#kind;
    const stalledAt = (this.#stalledAt ??= now());
    const refuseAll = (...reason: Parameters<KeptCall['refuse']>): void =>
      held.forEach((call) => call.refuse(...reason));
    let [problem, insists] = ['no process has taken its actor', false];
    let target: Target | 'here' | undefined;
    this.#searching = true;
    while (held.size > 0 && !target) {
      if (this.#tries++ > 0) await sleep(Math.min(FIRST_PAUSE_MS * 2 ** (this.#tries - 2), LONGEST_PAUSE_MS));
      if (kind.caller.ended) refuseAll('STOPPED', 'was not sent, because the name server has shut down');
      if (now() - stalledAt > kind.longestWait) refuseAll('NO_RESPONDER', `waited ${kind.longestWait} ms: ${problem}`);
      if (held.size > 0) await kind.refresh().catch((error: unknown) => (problem = summarize(error)));
      if (kind.isAbsent) refuseAll('NOT_FOUND', 'was not sent: no process of the cluster runs that kind');
      try {
        if (held.size > 0) await kind.learnPlace(this.#key);
        insists = this.#insists(held.values().next().value?.route.origin, now() - stalledAt);
        target = kind.targetOf(this.#key, insists);
      } catch (error) {
        for (const call of held) call.reject(error, false);
      }
    }
    [this.#number, this.#latest] = [++lastNumber, undefined];
    for (const call of [...held].sort((a, b) => a.order - b.order)) {
      if (!held.delete(call)) continue;
      call.resume(() => (target === 'here' ? this.#sendHere(call) : this.#send(call, target!, insists)));
    }
    this.#target = target === 'here' ? undefined : target;
    this.#searching = false;
    this.#goOn();
  }
}
