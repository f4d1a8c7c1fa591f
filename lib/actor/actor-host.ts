// What makes an agent's thread an actor thread: it hosts a share of every kind, and takes the calls to its actors, from
// links and from each other.
import type { AgentImpl } from '../agent/agent-impl.js';
import { AgentError, hasCode, quote } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import type { Connection, Delivery } from '../messaging/connection.js';
import type { Behavior } from '../messaging/endpoint.js';
import { pollUntil } from '../messaging/idle.js';
import { Response, SILENT } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { REQUEST_TIMEOUT_MS } from '../messaging/settings.js';
import { describeActor, type KindDefinition, type ActorCall, type WaitingTurn } from '../proxy/actor-kind.js';
import {
  DELIVER,
  FLUSH,
  LAST_CELL,
  type LocalActors,
  type Origin,
  type Route,
  type Shortcut,
} from '../proxy/actor-router.js';
import { COUNT, MOVED, PLACE, type RoutedCall } from '../proxy/routed-call.js';
import { now, until } from '../time/clock.js';
import { ExpiryList } from '../time/expiry-list.js';
import { SENT, type Turn } from '../turns/turn.js';
import type { Cell } from './cell.js';
import { checkRouted, ClusterCall } from './cluster-call.js';
import { Copier } from './copier.js';
import { chainOf, markWaiting, mayBeWaiting, refuseCycle } from './deadlock.js';
import { HostedKind, type HostParts } from './hosted-kind.js';
import type { Invocation } from './invocation.js';
import { AwaitedCall, OnewayCall, StreamCall } from './local-calls.js';
import { RemoteCall } from './remote-call.js';
import { RunQueue } from './run-queue.js';

/** With this many calls waiting in the thread, an awaited oneway call gives the others a round before it resolves. */
const CROWDED = 1024;

export class ActorHost implements LocalActors, Behavior {
  readonly tracesItself = true;
  readonly #thread: AgentImpl;
  readonly #runtime: MessagingRuntime;
  readonly #parts: HostParts;
  readonly #queue: RunQueue;
  readonly #copier: Copier;
  readonly #timeouts: ExpiryList<AwaitedCall>;
  readonly #kinds = new Map<string, HostedKind>();

  /** `index` is its place among the name server's actor threads. */
  constructor(thread: AgentImpl, index: number, makeDurable: HostParts['makeDurable']) {
    this.#thread = thread;
    this.#runtime = thread.runtime;
    this.#queue = new RunQueue(thread.mailbox);
    this.#parts = { thread, index, queue: this.#queue, makeDurable };
    this.#copier = new Copier(thread.runtime);
    this.#timeouts = new ExpiryList(thread.runtime.deadlines, REQUEST_TIMEOUT_MS, (call) =>
      call.expire(REQUEST_TIMEOUT_MS),
    );
    thread.runtime.accountsForUnsent = true;
    // One actor's forgotten promise must not cost all the others of the thread their state.
    thread.lifecycle.reportRejections();
  }

  host(definition: KindDefinition): HostedKind {
    let kind = this.#kinds.get(definition.name);
    if (kind?.definition.id !== definition.id) {
      this.#kinds.set(definition.name, (kind = new HostedKind(definition, this.#parts)));
    }
    return kind;
  }

  kindStarted(definition: KindDefinition): void {
    const [{ share }, { directory }] = [this.host(definition), this.#thread];
    if (share) share.placement = directory.router.known(directory.routeTo(definition.name));
    for (const { durable } of this.#kinds.values()) durable?.kindStarted();
  }

  activeIn(name: string): number {
    return this.#kinds.get(name)?.cells.size ?? 0;
  }

  async releaseKeys(name: string, ms: number): Promise<void> {
    await this.#kinds.get(name)?.share?.release(ms);
  }

  async stopKind(name: string, ms: number): Promise<void> {
    const kind = this.#kinds.get(name);
    await kind?.stop(ms);
    if (this.#kinds.get(name) === kind) this.#kinds.delete(name);
  }

  /**
   * Waits up to `ms` for the kind's actors to be idle, after deactivating them if `deactivate` is set. Resolves to a
   * count that differs between two answers if any of them has had a turn.
   */
  async drainKind(name: string, deactivate: boolean, ms: number): Promise<number> {
    const kind = this.#kinds.get(name);
    if (!kind) return 0;
    const deadline = now() + ms;
    kind.stopReminders();
    if (deactivate) await kind.deactivateAll(ms);
    await pollUntil(() => (this.#runtime.pollConnections(), kind.isIdle()), until(deadline));
    return kind.turns;
  }

  /** For a shutdown. Calls are still taken, and each actor that they activate leaves again when it has none. */
  async runDeactivationHooks(ms: number): Promise<void> {
    const hooked = [...this.#kinds.values()].filter((kind) => kind.hasDeactivationHook());
    await Promise.all(hooked.map((kind) => kind.deactivateAll(ms)));
  }

  /** Handles what has been sent so far, and then stops every kind. */
  async stop(drainMs: number, ms: number): Promise<void> {
    const deadline = now() + ms;
    await this.#thread.lifecycle.drain(drainMs);
    await Promise.all([...this.#kinds.keys()].map((name) => this.stopKind(name, until(deadline))));
  }

  chainOf(origin: Origin): WaitingTurn[] | undefined {
    const caller = origin as Cell;
    markWaiting(caller);
    return caller.current && chainOf(caller);
  }

  call(route: Route, key: string, method: string, given: unknown[], shortcut?: Shortcut): Promise<unknown> {
    const { timeout, signal, transfer, stream } = route.settings;
    const copier = this.#copier;
    signal?.throwIfAborted();
    const args = this.#copy(route, key, given, transfer);
    const { bytes, signals } = copier;
    const cell = this.#admit(route, key, bytes, shortcut);
    const caller = route.origin as Cell | undefined;
    if (caller) markWaiting(caller);
    if (caller && mayBeWaiting(cell)) refuseCycle(cell, method, chainOf(caller));
    const call = stream ? new StreamCall(method, args, copier, stream) : new AwaitedCall(method, args, copier);
    const { promise, resolve, reject } = deferred<unknown>();
    call.resolve = resolve;
    call.reject = reject;
    call.caller = caller;
    call.callerTurn = caller?.current;
    if (timeout !== undefined && timeout !== Infinity) call.expireAfter(timeout, cell, this.#timeouts);
    if (signal || signals) call.listenTo(signal, signals);
    this.#enqueue(cell, call, bytes);
    return stream ? promise : this.#runtime.turns.waitFor(promise);
  }

  cast(route: Route, key: string, method: string, given: unknown[], shortcut?: Shortcut): Promise<void> {
    const { signal, transfer } = route.settings;
    const copier = this.#copier;
    signal?.throwIfAborted();
    const call = new OnewayCall(method, this.#copy(route, key, given, transfer));
    const { bytes, signals } = copier;
    const cell = this.#admit(route, key, bytes, shortcut);
    if (signals) call.listenTo(signal, signals);
    this.#enqueue(cell, call, bytes);
    // A loop of awaited calls that all resolved at once would never let their receivers run.
    const crowded = this.#queue.calls >= CROWDED || cell.waiting * 2 > cell.kind.definition.maxQueue;
    return crowded ? this.#queue.afterRound() : SENT;
  }

  receive(delivery: Delivery, connection: Connection): Turn {
    if (connection.peer.remote || (delivery.message as RoutedCall).routing)
      return this.#receiveRouted(delivery, connection);
    const { kind, key, method } = delivery.message as ActorCall;
    if (method === FLUSH) return void new Response(connection, delivery, SILENT).succeed(undefined);
    return this.#accept(new RemoteCall(delivery, connection), kind, key, connection);
  }

  #receiveRouted(delivery: Delivery, connection: Connection): Turn {
    let answer: number;
    try {
      const { kind, key, method } = checkRouted(delivery);
      if (method === COUNT) answer = this.activeIn(kind);
      else if (method === PLACE) answer = this.#kindNamed(kind).share!.placement!.partitionOf(key);
      else return this.#accept(new ClusterCall(delivery, connection), kind, key, connection);
    } catch (error) {
      return void new Response(connection, delivery, SILENT).refuse(error);
    }
    return void new Response(connection, delivery, SILENT).succeed(answer);
  }

  /** Whether the call's actor is this thread's. Throws if the class has no such method. */
  #isOwn(call: ClusterCall): boolean {
    const { kind, key, insists } = call.routed;
    this.#runtime.syncNotices();
    const share = this.#kinds.get(kind)?.share;
    if (call.followsSentBack || !share?.ownsKey(key, !!insists)) return false;
    if (call.method !== DELIVER) share.placement!.checkMethod(call.method);
    return true;
  }

  #accept(call: RemoteCall, kind: string, key: string, connection: Connection): Turn {
    let cell: Cell | undefined;
    try {
      if (call instanceof ClusterCall && !this.#isOwn(call)) return void call.refuse(undefined, MOVED, 'shutdown');
      const hosted = this.#kindNamed(kind);
      cell = hosted.cells.get(key);
      if (cell && !call.awaited && this.#queue.backPressure.holdsFor(cell))
        return this.#holdBack(call, cell, connection);
      cell = hosted.admit(key, call.bytes, cell);
      const { chain } = call;
      if (chain && mayBeWaiting(cell)) refuseCycle(cell, call.method, chain);
    } catch (error) {
      return void call.refuse(undefined, error, hasCode(error, 'QUEUE_FULL', 'LIMIT') ? 'full' : 'shutdown');
    }
    call.accepted();
    if (cell.idle) {
      const turn = cell.startAtOnce(call);
      // It may be waiting for its actor to be activated.
      if (turn) call.track();
      return turn;
    }
    cell.enqueue(call);
    this.#letWait(call);
    return this.#runtime.turns.waitFor(call.whenEnded());
  }

  /** A backlog of quick calls for one actor must not look like a stuck turn. */
  #letWait(call: RemoteCall): void {
    call.markWaiting(true);
    this.#thread.mailbox.leaveCurrentTurnUntimed();
  }

  async #holdBack(call: RemoteCall, cell: Cell, connection: Connection): Promise<unknown> {
    const release = connection.pauseReading();
    this.#letWait(call);
    await new Promise<void>((resume) => this.#queue.backPressure.wait(cell, resume));
    call.markWaiting(false);
    const turn = this.#accept(call, cell.kind.name, cell.key, connection);
    release();
    return turn;
  }

  #copy({ kind }: Route, key: string, args: unknown[], transfer: object[] | undefined): unknown[] {
    try {
      return this.#copier.args(args, transfer);
    } catch (error) {
      if (!hasCode(error, 'UNSERIALIZABLE', 'TOO_LARGE')) throw error;
      throw new AgentError(
        error.code,
        `Actor ${describeActor(kind, key)}: ${error.message}`,
        'cause' in error ? error : undefined,
      );
    }
  }

  #admit(route: Route, key: string, bytes: number, shortcut: Shortcut | undefined): Cell {
    const kind = this.#kindNamed(route.kind);
    const last = shortcut?.[LAST_CELL] as Cell | undefined;
    if (last?.isActiveIn(kind.definition.id)) return kind.admit(key, bytes, last);
    const cell = kind.admit(key, bytes);
    if (shortcut) shortcut[LAST_CELL] = cell;
    return cell;
  }

  #enqueue(cell: Cell, call: Invocation, bytes: number): void {
    call.bytes = bytes;
    call.context = this.#runtime.tracer?.capture();
    cell.enqueue(call);
  }

  #kindNamed(name: string): HostedKind {
    // A call can overtake the notice of its kind, which comes another way.
    const kind = this.#kinds.get(name) ?? (this.#runtime.syncNotices() ? this.#kinds.get(name) : undefined);
    if (kind) return kind;
    throw new AgentError('NOT_FOUND', `There are no actors of kind ${quote(name)}: it has shut down`);
  }
}
