// One thread's share of a durable kind: loads its actors, and at its start picks up the messages and reminders that
// an earlier thread or process left in the store.
import type { Cell } from '../actor/cell.js';
import type { DurableKind } from '../actor/durability.js';
import type { HostedKind } from '../actor/hosted-kind.js';
import { hasCode, invalid, isError, quote, summarize } from '../base/errors.js';
import { type Deferred, deferred, ignore } from '../base/promises.js';
import { type ActorKind, DEFAULT_MAX_QUEUE } from '../proxy/actor-kind.js';
import type { Route } from '../proxy/actor-router.js';
import { noteWhetherRun } from '../proxy/routed-call.js';
import type { Message, SharedStore, StoredActor } from '../store/store.js';
import { SENT } from '../turns/turn.js';
import { currentTransaction, DurableActor, type DurableParts, type Loaded, type Transaction } from './durable-actor.js';
import { inTurn } from './in-turn.js';
import { MessageSender } from './message-sender.js';
import { Refusal } from './refusal.js';
import { parseReminders } from './stored-reminders.js';
import { StoredValues } from './stored-values.js';
import { WakeUps } from './wake-ups.js';

const MESSAGES_AT_ONCE = 1000;
/** For this long after a kind's start, another kind or an agent that is missing may only be started later. */
const STARTING_MS = 30_000;
/** How far down an error's causes to look. They may form a cycle. */
const DEEPEST_CAUSE = 8;

/** Whether a call failed because nobody was there to take it. */
function foundNobody(error: unknown, depth = DEEPEST_CAUSE): boolean {
  if (hasCode(error, 'STOPPED', 'NO_RESPONDER')) return true;
  if (hasCode(error, 'NOT_FOUND')) return !error.message.includes(' no method ');
  return depth > 0 && isError(error) && foundNobody(error.cause, depth - 1);
}

/** Keeps a oneway call for the commit of the turn that makes it. Returns nothing outside the turn of a durable actor. */
function deferToCommit(route: Route, key: string, method: string, args: unknown[]): Promise<void> | undefined {
  const transaction = currentTransaction.getStore();
  if (!transaction?.open) return undefined;
  try {
    transaction.sent.push(messageIn(transaction, route, key, method, args));
    return SENT;
  } catch (error) {
    const refusal = new Refusal(route.router.isSpread(route) ? noteWhetherRun(error, false) : error);
    (transaction.refusals ??= []).push(refusal);
    return refusal;
  }
}

function messageIn({ actor, sent }: Transaction, route: Route, key: string, method: string, args: unknown[]): Message {
  const { cell, parts } = actor;
  route.router.check(route, key, method);
  if (route.server !== cell.kind.thread.ref.server) {
    throw invalid(
      `A durable actor cannot commit a oneway call to ${quote(route.kind)}, of another name server; await it`,
    );
  }
  route.settings.signal?.throwIfAborted();
  const to = { kind: route.kind, key };
  parts.sender.checkRoom(cell.key, to, sent.length, route.router.find(route)?.info.maxQueue ?? DEFAULT_MAX_QUEUE);
  return { to, method, args: parts.values.encodeArguments(to, method, args) };
}

export class DurableKindImpl implements DurableKind<Cell>, DurableParts {
  /** Used as a shared store only in a cluster. */
  readonly store: SharedStore;
  readonly values: StoredValues;
  readonly sender: MessageSender;
  readonly #kind: HostedKind;
  readonly #startedAt: number;
  #wakeUps: WakeUps;
  /** The count of its share's gains when the store was last searched. */
  #gains = 0;
  /** Resolves when all threads know the kind. Before that its actors could not call each other. */
  readonly #announced: Deferred<void> = deferred();
  #placement: ActorKind | undefined;
  #recovery: Promise<void> | undefined;
  #recovered = false;

  constructor(kind: HostedKind, store: SharedStore, maxStateBytes: number) {
    this.#kind = kind;
    this.#startedAt = kind.runtime.deadlines.clock.monotonic();
    this.store = store;
    this.values = new StoredValues(kind.thread, maxStateBytes);
    this.sender = new MessageSender(kind, store, this.values);
    this.#wakeUps = new WakeUps(kind, store, this.#isOwn);
    kind.thread.directory.router.defer = deferToCommit;
  }

  get version(): number {
    return (this.#kind.type.version as number | undefined) ?? 1;
  }

  kindStarted(): void {
    const { thread, name, definition } = this.#kind;
    if (this.#placement) {
      this.#searchAfterGain();
      return this.sender.retryNow();
    }
    const known = thread.directory.router.known(thread.directory.routeTo(name));
    if (known?.info.id !== definition.id) return;
    this.#placement = known;
    this.#announced.resolve();
    if (this.#kind.share) return this.#searchAfterGain();
    this.#recover().catch(ignore);
    this.#wakeUps.start();
  }

  isUntimely(error: unknown): boolean {
    const { runtime, thread, remindersStopped } = this.#kind;
    const isStarting = runtime.deadlines.clock.monotonic() - this.#startedAt < STARTING_MS;
    return (isStarting || remindersStopped || thread.lifecycle.timersPaused) && foundNobody(error);
  }

  wakeAtChanged(key: string, wakeAt: number | undefined): void {
    this.#wakeUps.changed(key, wakeAt);
  }

  async load(cell: Cell): Promise<DurableActor> {
    const { share, name } = this.#kind;
    const actor = { kind: name, key: cell.key };
    // What an actor sent before must be on its way before it can send more.
    if (!share && !this.#recovered) await this.#announced.promise.then(() => this.#recover());
    const record = await this.store.load(actor);
    if (share) for (const message of await this.store.sentBy(actor)) this.sender.add(message, true);
    return new DurableActor(cell, this, record && (await this.#read(record)));
  }

  close(): void {
    this.#announced.resolve();
    this.sender.close();
    this.#wakeUps.close();
  }

  async #read({ revision, version, state, reminders }: StoredActor): Promise<Loaded> {
    const { type } = this.#kind;
    const stored = `its state was stored with version ${version}, and its class has version ${this.version}`;
    if (version > this.version) throw new Error(`${stored}; run the newer class`);
    const loaded = {
      revision,
      state: this.values.decode(state),
      reminders: parseReminders(reminders),
      migrated: false,
    };
    if (version === this.version) return loaded;
    if (typeof type.migrate !== 'function') throw new Error(`${stored}; give the class a static migrate(state, from)`);
    const migrated: unknown = await Reflect.apply(type.migrate, type, [loaded.state, version]);
    if (migrated === undefined && loaded.state !== undefined) throw new Error('migrate must return the new state');
    return { ...loaded, state: migrated, migrated: true };
  }

  /** A key for which `placeBy` throws belongs to no thread, and no call can reach it either. */
  readonly #isOwn = (key: string): boolean => {
    try {
      return this.#kind.share?.ownsKey(key, false) ?? this.#placement!.targetOf(key) === undefined;
    } catch (error) {
      this.#kind.reportError(key, error, 'placeBy');
      return false;
    }
  };

  /** In a cluster. The name server counts a failure of the store as a gain too, so a search that fails is made again. */
  #searchAfterGain(): void {
    const { share, remindersStopped } = this.#kind;
    if (!share || remindersStopped || share.gains === this.#gains) return;
    this.#gains = share.gains;
    this.#wakeUps.close();
    this.#wakeUps = new WakeUps(this.#kind, this.store, this.#isOwn);
    this.#wakeUps.start();
    inTurn(this.#kind, 'recovery', () => this.#resendPending()).catch(ignore);
  }

  /** After a failure, the next actor to be loaded tries again. */
  #recover(): Promise<void> {
    const { thread, name } = this.#kind;
    return (this.#recovery ??= inTurn(this.#kind, 'recovery', () => this.#resendPending()).catch((error: unknown) => {
      this.#recovery = undefined;
      thread.warn(`The committed calls of kind ${quote(name)} cannot be read: ${summarize(error)}`);
      throw error;
    }));
  }

  async #resendPending(): Promise<void> {
    await this.#kind.loaded();
    // In a cluster, a sender that is gained between two pages would have its later messages go first.
    const limit = this.#kind.share ? Infinity : MESSAGES_AT_ONCE;
    for (let after: string | undefined, more = true; more;) {
      const page = await this.store.pending(this.#kind.name, after, limit);
      for (const message of page) if (this.#isOwn(message.from.key)) this.sender.add(message, true);
      after = page.at(-1)?.id;
      more = page.length === limit;
    }
    this.#recovered = true;
  }
}
