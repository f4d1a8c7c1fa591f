// One thread's share of a kind of actor: its class, its actors by key, and the limits on them.
import type { AgentImpl } from '../agent/agent-impl.js';
import { checkGuard } from '../agent/main-guard.js';
import { assign } from '../agent/members.js';
import { AgentError, quote } from '../base/errors.js';
import { type Deferred, deferred } from '../base/promises.js';
import { packThrown, unpack } from '../codec/packed.js';
import { loadSerializer } from '../codec/serializers.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { describeActor, type KindDefinition, noSuchMethod } from '../proxy/actor-kind.js';
import { ERRORS, KindCounters, QUEUED, TURNS } from '../proxy/kind-counters.js';
import { reviveClass } from '../shipping/classes.js';
import { within } from '../time/clock.js';
import { ExpiryList } from '../time/expiry-list.js';
import { Actor, constructActor } from './actor.js';
import { checkVersioning, methodsOf } from './actor-class.js';
import { SpareQueues } from './call-queue.js';
import { Cell } from './cell.js';
import { ContextImpl } from './context-impl.js';
import type { DurableKind, MessageCall } from './durability.js';
import { HostedShare } from './hosted-share.js';
import type { Invocation } from './invocation.js';
import { Reminders } from './reminders.js';
import { MAX_THREAD_QUEUE, type RunQueue } from './run-queue.js';

type ActorClass = (new () => Actor) & { version?: unknown; migrate?: unknown };

/** The parts of an actor thread that all its kinds share. */
export interface HostParts {
  thread: AgentImpl;
  /** Its place among the name server's actor threads. */
  index: number;
  queue: RunQueue;
  makeDurable(kind: HostedKind): DurableKind<Cell>;
}

type Method = (...args: unknown[]) => unknown;

/** Forgetting a message only has its successor sent again. */
const REMEMBERED_MESSAGES = 10_000;

export class HostedKind {
  readonly name: string;
  readonly definition: KindDefinition;
  readonly thread: AgentImpl;
  readonly runtime: MessagingRuntime;
  readonly queue: RunQueue;
  readonly cells = new Map<string, Cell>();
  readonly spareQueues = new SpareQueues<Invocation>();
  /** Absent if its actors stay for ever. */
  readonly idlers: ExpiryList<Cell> | undefined;
  readonly reminders: Reminders = new Reminders(this);
  readonly durable: DurableKind<Cell> | undefined;
  /** Present in a cluster. */
  readonly share: HostedShare | undefined;
  /** Set until the class has loaded, or failed to. It never rejects. */
  loading: Promise<void> | undefined;
  /** Once set, each actor leaves when no call waits for it. */
  stopping = false;
  remindersStopped = false;
  readonly #counters: KindCounters;
  readonly #row: Float64Array;
  /** For a durable kind: this thread's share of `maxActive`. */
  readonly #mostKept: number;
  #type: ActorClass | undefined;
  #loadError: unknown;
  #methods = new Map<string, Method>();
  /** Those that are leaving to make room. */
  readonly #evicted = new Set<Cell>();
  /** If it is not durable: the committed calls that have had their turn, until the next of the same sender has. */
  readonly #handled = new Set<string>();
  #closed = false;
  #emptied: Deferred<true> | undefined;

  constructor(definition: KindDefinition, parts: HostParts) {
    const { thread, index, queue } = parts;
    this.name = definition.name;
    this.definition = definition;
    this.thread = thread;
    this.runtime = thread.runtime;
    this.queue = queue;
    this.#counters = new KindCounters(definition.counters);
    this.#row = this.#counters.rows[index];
    const { idleTimeout, durable, maxActive } = definition;
    this.#mostKept = durable ? Math.max(1, Math.floor(maxActive / this.#counters.rows.length)) : Infinity;
    if (definition.share) this.share = new HostedShare(this, definition.share);
    if (durable) this.durable = parts.makeDurable(this);
    if (durable || idleTimeout !== Infinity) {
      this.idlers = new ExpiryList<Cell>(this.runtime.deadlines, idleTimeout, (cell) => cell.leave('deactivate'));
    }
    this.loading = this.#load();
  }

  /** Throws what kept the class from loading. */
  get type(): ActorClass {
    if (!this.#type) throw this.#loadError;
    return this.#type;
  }

  /** Resolves to the names of the class's methods, or rejects with the reason why it did not load. */
  async loaded(): Promise<string[]> {
    await this.loading;
    if (!this.#type) throw this.#loadError;
    return [...this.#methods.keys()];
  }

  methodNamed(name: string): Method {
    const method = this.#methods.get(name);
    if (method) return method;
    throw noSuchMethod(this.name, name, [...this.#methods.keys()]);
  }

  /** The cell that takes one more call, of `bytes`, for this key. Throws if a limit forbids that. */
  admit(key: string, bytes: number, cell = this.cells.get(key)): Cell {
    const { queue, definition } = this;
    if (this.#closed) throw this.#refusal('STOPPED', key, 'its kind is shutting down');
    if (cell && cell.waiting >= definition.maxQueue) {
      throw this.#refusal('QUEUE_FULL', key, `${cell.waiting} calls wait for it, which is maxQueue`);
    }
    const { queueBytes } = this.runtime.settings.limits;
    const fullness = Math.max(queue.calls / MAX_THREAD_QUEUE, queue.bytes > 0 ? (queue.bytes + bytes) / queueBytes : 0);
    // An idle actor is not what holds the others up, so it takes calls until twice the bound.
    if (fullness > (cell?.idle === false ? 1 : 2)) {
      const bound = queue.calls > MAX_THREAD_QUEUE ? 'the most there can be' : 'which fill limits.queueBytes';
      throw this.#refusal('QUEUE_FULL', key, `${queue.calls} calls wait in its thread, ${bound}`);
    }
    return cell ?? this.create(key);
  }

  /** For a kind that has no store to ask: throws if a committed call has overtaken one that was refused. */
  checkOrder({ id, previous }: MessageCall): void {
    const handled = this.#handled;
    if (previous !== undefined && !handled.delete(previous)) {
      throw new AgentError('QUEUE_FULL', 'An earlier message of the same sender has yet to be handled');
    }
    if (handled.add(id).size > REMEMBERED_MESSAGES) handled.delete(handled.values().next().value!);
  }

  create(key: string): Cell {
    const { maxActive, durable } = this.definition;
    if (this.cells.size >= this.#mostKept) this.#evict();
    if (!this.#counters.tryAdd(this.#row, durable ? Infinity : maxActive)) {
      throw this.#refusal('LIMIT', key, `${maxActive} of its kind are active, which is maxActive; set an idleTimeout`);
    }
    const cell = new Cell(this, key);
    this.cells.set(key, cell);
    this.share?.noteCell(cell);
    return cell;
  }

  /** A durable kind goes past `maxActive` while its actors are busy, and comes back to it as they finish. */
  noteIdle(cell: Cell): void {
    this.idlers?.add(cell);
    if (this.cells.size - this.#evicted.size > this.#mostKept) this.#evict();
  }

  #evict(): void {
    const cell = this.idlers?.oldest;
    if (!cell) return;
    this.#evicted.add(cell);
    cell.leave('deactivate');
  }

  /** Call when an instance has been deactivated. */
  deactivated(cell: Cell): void {
    if (this.durable) this.#evicted.delete(cell);
  }

  forget(cell: Cell): void {
    if (this.cells.get(cell.key) !== cell) return;
    this.cells.delete(cell.key);
    this.share?.moving.delete(cell);
    this.#counters.remove(this.#row);
    if (this.cells.size > 0) return;
    this.#emptied?.resolve(true);
    this.#emptied = undefined;
  }

  construct(cell: Cell): Actor {
    const actor = constructActor(this.type, cell.key, (cell.ctx = new ContextImpl(cell)));
    const { attributes } = this.definition;
    if (!attributes) return actor;
    // Unpacked each time, so that no two actors share an object.
    for (const [name, value] of Object.entries(unpack(attributes, this.thread.revive) as object)) {
      assign(actor, name, value);
    }
    return actor;
  }

  countQueued(calls: number, bytes: number): void {
    this.#row[QUEUED] += calls;
    this.queue.calls += calls;
    this.queue.bytes += bytes;
  }

  get turns(): number {
    return this.#row[TURNS];
  }

  isIdle(): boolean {
    if (this.#row[QUEUED] > 0) return false;
    for (const cell of this.cells.values()) if (!cell.idle) return false;
    return true;
  }

  stopReminders(): void {
    this.reminders.close();
    this.remindersStopped = true;
  }

  countTurn(): void {
    this.#row[TURNS]++;
  }

  reportError(key: string, error: unknown, source: string): void {
    this.#row[ERRORS]++;
    this.thread.output({ type: 'error', source, error: packThrown(error), actor: { kind: this.name, key } });
  }

  deadLetter(key: string, method: string, args: unknown[], reason: DeadLetterReason): void {
    this.thread.reportDeadLetter({ message: packThrown({ kind: this.name, key, method, args }), reason });
  }

  /** Lets each actor finish its waiting calls and deactivates it. Resolves to whether that was done within `ms`. */
  async deactivateAll(ms: number): Promise<boolean> {
    this.stopping = true;
    this.stopReminders();
    // A durable actor may have state that a timer changed after its last turn.
    const needsTurn = !!this.durable || this.hasDeactivationHook();
    for (const cell of this.cells.values()) {
      if (!cell.idle) continue;
      if (needsTurn || cell.streams) cell.leave('deactivate');
      else this.#drop(cell);
    }
    if (this.cells.size === 0) return true;
    this.#emptied ??= deferred<true>();
    return (await within(ms, this.#emptied.promise)) ?? false;
  }

  /** Takes no more calls, and deactivates all actors. Those that are not done within `ms` are given up. */
  async stop(ms: number): Promise<void> {
    this.#closed = true;
    const done = await this.deactivateAll(ms);
    this.idlers?.close();
    this.durable?.close();
    if (done) return;
    const keys = quote([...this.cells.keys()].slice(0, 11));
    this.thread.warn(`Actors of kind ${quote(this.name)} had not finished when its shutdown ran out of time: ${keys}`);
    for (const cell of this.cells.values())
      this.abandon(cell, this.#refusal('STOPPED', cell.key, 'its kind has shut down'));
  }

  /** Gives an actor up without a last turn. One that it has begun runs on. */
  abandon(cell: Cell, error: AgentError): void {
    cell.refuseWaiting(error, 'shutdown');
    for (const stream of cell.streams ?? []) stream.stop();
    this.#evicted.delete(cell);
    this.#drop(cell);
  }

  /** The error for a call that had its turn, but had not begun, when its actor was abandoned. */
  givenUp(key: string): AgentError {
    return this.#refusal('STOPPED', key, 'its kind has shut down, or its key has moved');
  }

  hasDeactivationHook(): boolean {
    for (const { actor } of this.cells.values())
      if (actor && actor.onDeactivate !== Actor.prototype.onDeactivate) return true;
    return false;
  }

  #drop(cell: Cell): void {
    this.idlers?.remove(cell);
    cell.actor = cell.ctx = undefined;
    this.forget(cell);
  }

  #refusal(code: AgentError['code'], key: string, problem: string): AgentError {
    return new AgentError(code, `Actor ${describeActor(this.name, key)} cannot take a call: ${problem}`);
  }

  async #load(): Promise<void> {
    try {
      const type = await reviveClass(this.definition.base, Actor);
      checkGuard();
      this.#methods = methodsOf(type, `runActors(${quote(this.name)})`);
      if (this.definition.durable) {
        checkVersioning(type, `runActors(${quote(this.name)})`);
        await loadSerializer('superjson');
      }
      this.#type = type as ActorClass;
    } catch (error) {
      this.#loadError = error;
    }
    this.loading = undefined;
  }
}
