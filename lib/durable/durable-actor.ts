// Makes each turn of one durable actor a transaction. Its state, its reminders and its oneway calls are committed
// together when it ends, and go back to what was last saved when it throws.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Actor, ReminderInfo } from '../actor/actor.js';
import type { Cell } from '../actor/cell.js';
import type { Durable, MessageCall } from '../actor/durability.js';
import { Step } from '../actor/invocation.js';
import { checkRoomFor, dueOnWall, type NewReminder } from '../actor/reminder-time.js';
import { AgentError, type ErrorCode, hasCode } from '../base/errors.js';
import { ignore, isThenable } from '../base/promises.js';
import { REQUEST_TIMEOUT_MS } from '../messaging/settings.js';
import { describeActor } from '../proxy/actor-kind.js';
import type { ActorRecord, Commit, CommitResult, Message, Store } from '../store/store.js';
import { SENT } from '../turns/turn.js';
import type { MessageSender } from './message-sender.js';
import type { Refusal } from './refusal.js';
import * as sets from './stored-reminders.js';
import type { StoredValues } from './stored-values.js';

/** What the durable actors of one kind share in a thread. */
export interface DurableParts {
  readonly store: Store;
  readonly values: StoredValues;
  readonly sender: MessageSender;
  /** The class's `static version`. */
  readonly version: number;
  /** Whether a turn threw this only because the program is still starting, or is shutting down. */
  isUntimely(error: unknown): boolean;
  /** The actor's earliest reminder has been committed for another time. */
  wakeAtChanged(key: string, wakeAt: number | undefined): void;
}

/** What was found in the store. `migrated` says that the state is not yet stored in this shape. */
export interface Loaded {
  revision: number;
  state: unknown;
  reminders: sets.ReminderSet;
  migrated: boolean;
}

export interface Transaction {
  readonly actor: DurableActor;
  open: boolean;
  sent: Message[];
  refusals?: Refusal[];
  /** The message that it handles, until that has been committed. */
  consumed: string | undefined;
}

/**
 * Follows a turn through its awaits, so that a oneway call on any reference finds it, and a timer that an earlier turn
 * set does not.
 */
export const currentTransaction = new AsyncLocalStorage<Transaction>();

/** Fails a turn whose message another delivery has consumed. It never reaches the user. */
const DUPLICATE = new Error('The message has been handled already');

export class DurableActor implements Durable {
  readonly cell: Cell;
  readonly parts: DurableParts;
  #actor: Actor | undefined;
  #loaded: Loaded | undefined;
  #revision: number;
  /** What a throw goes back to. For a new key it is the initial state, which is not stored. */
  #savedState = '';
  /** That of `#savedState`, while the actor is only being read. */
  #fingerprint: string | undefined;
  #savedReminders: sets.ReminderSet;
  #reminders: sets.ReminderSet;
  #migrated: boolean;
  #erasure: 'wanted' | 'done' | undefined;
  #transaction: Transaction | undefined;
  /** The commit in progress. */
  #committing: Promise<void> | undefined;
  #lastMessage: string | undefined;
  /** How many it has tried. */
  #writes = 0;
  /** How many throws have undone a change. */
  #rollbacks = 0;

  constructor(cell: Cell, parts: DurableParts, loaded: Loaded | undefined) {
    this.cell = cell;
    this.parts = parts;
    this.#loaded = loaded;
    this.#revision = loaded?.revision ?? 0;
    this.#savedReminders = this.#reminders = loaded?.reminders ?? sets.NO_REMINDERS;
    this.#migrated = loaded?.migrated ?? false;
  }

  get wakeAt(): number | undefined {
    const first = sets.earliest(this.#savedReminders);
    return first && sets.dueOf(first);
  }

  get erased(): boolean {
    return this.#erasure === 'done';
  }

  attach(construct: () => Actor): Actor {
    // In a transaction that is over, so that a timer which the constructor sets is part of no turn.
    const actor = currentTransaction.run({ actor: this, open: false, sent: [], consumed: undefined }, construct);
    if (this.#loaded) actor.state = this.#loaded.state;
    this.#loaded = undefined;
    this.#actor = actor;
    // Not the stored text: that may spell the same value otherwise, and the first turn would then count as a change.
    this.#savedState = this.#encodeState();
    return actor;
  }

  transact(action: () => unknown, consumed?: string): unknown {
    const transaction: Transaction = (this.#transaction = { actor: this, open: true, sent: [], consumed });
    let result: unknown;
    try {
      result = currentTransaction.run(transaction, action);
    } catch (error) {
      return this.#abort(transaction, error);
    }
    if (result === SENT || !isThenable(result)) return this.#complete(transaction, result);
    return Promise.resolve(result).then(
      (value) => this.#complete(transaction, value),
      (error) => this.#abort(transaction, error),
    );
  }

  answer(action: () => unknown): unknown {
    if (!this.cell.kind.share) return this.transact(action);
    const writes = this.#writes;
    let outcome: unknown;
    try {
      outcome = this.transact(action);
    } catch (error) {
      outcome = Promise.reject(error);
    }
    // A write fails if another process has changed the record. A turn that writes nothing has to ask.
    if (this.#writes !== writes) return outcome;
    return Promise.resolve(outcome).finally(() => this.#writes === writes && this.#confirm());
  }

  async save(): Promise<void> {
    const transaction = this.#transaction;
    const caller = currentTransaction.getStore();
    const isFromEarlierTurn = caller?.actor === this && caller !== transaction;
    if (transaction?.open && !isFromEarlierTurn) return this.#commit(transaction);
    const rollbacks = this.#rollbacks;
    await (transaction?.open ? this.#commitAfterTurn() : this.#commitInOwnTurn());
    if (this.#rollbacks === rollbacks) return;
    const problem = 'the turn that save() waited for has failed, which undid every change since the last commit';
    throw this.#cannotStore('STORE_FAILED', problem);
  }

  erase(): void {
    this.#erasure ??= 'wanted';
    this.#changed();
  }

  remind({ name, schedule, method, args, keepsDueRun }: NewReminder): void {
    checkRoomFor(name, this.#reminders);
    const { onWall, ...rest } = schedule;
    // With its failures, or one that always throws would be tried for ever by an actor that leaves between tries.
    const { due, failures, retryAt }: Partial<sets.StoredReminder> = keepsDueRun ? this.#reminders.get(name)! : {};
    const run = { due: due ?? dueOnWall(schedule, this.cell.kind.runtime.deadlines.clock), failures, retryAt };
    const reminder = { ...rest, ...run, name, method, args: this.parts.values.encode(args, 'args') };
    this.#reminders = sets.replacing(this.#reminders, name, reminder);
    this.#changed();
  }

  cancelReminder(name: string): boolean {
    if (!this.#reminders.has(name)) return false;
    this.#reminders = sets.replacing(this.#reminders, name, undefined);
    this.#changed();
    return true;
  }

  reminders(): ReminderInfo[] {
    return Array.from(this.#reminders.values(), (each) => ({ name: each.name, next: new Date(sets.dueOf(each)) }));
  }

  /** Rejects if the message is still pending afterwards, so that its sender tries again. */
  async receive({ id, previous, again, method, args }: MessageCall): Promise<boolean> {
    const { cell, parts } = this;
    if (again && !(await parts.store.isPending(id))) return true;
    if (previous !== undefined && previous !== this.#lastMessage && (await parts.store.isPending(previous))) {
      throw new AgentError('QUEUE_FULL', 'An earlier message of the same sender has yet to be handled');
    }
    // The method would throw for lack of an instance, and that would consume the message.
    if (this.#isGivenUp) throw cell.kind.givenUp(cell.key);
    try {
      await this.transact(() => cell.runToEnd(method, args), id);
    } catch (error) {
      if (error === DUPLICATE) return true;
      const { consumed } = this.#transaction!;
      if (consumed !== undefined && (this.#decidesNothing(error) || parts.isUntimely(error))) throw error;
      if (consumed !== undefined && cell.kind.share) {
        // The throw counts only if it came from the present state, and from the message's first run.
        await this.#confirm();
        if (!(await parts.store.isPending(id))) return true;
      }
      // Reported first: a kill before the commit then repeats the report, where the other order would lose it.
      cell.kind.deadLetter(cell.key, method, args, 'failed');
      if (consumed !== undefined) await parts.store.acknowledge(id);
      await cell.handleError(error, `oneway call ${method}()`);
    }
    this.#lastMessage = id;
    return true;
  }

  /** Runs the earliest reminder, if it is due. Rejects if the store fails, and the reminder is then still due. */
  async runReminder(): Promise<void> {
    const { cell, parts } = this;
    const { clock } = cell.kind.runtime.deadlines;
    const reminder = sets.earliest(this.#reminders);
    // In a cluster, the reminder may be one that an earlier owner wrote after this instance was loaded.
    if (!reminder || sets.dueOf(reminder) > clock.wall()) return void (cell.kind.share && (await this.#confirm()));
    const { name, method } = reminder;
    const replaceBy = (next: sets.StoredReminder | undefined): void =>
      void (this.#reminders = sets.replacing(this.#reminders, name, next));
    let args: unknown[] = [];
    try {
      await this.transact(() => {
        replaceBy(sets.passed(reminder, clock));
        return cell.runToEnd(method, (args = parts.values.decode(reminder.args) as unknown[]));
      });
    } catch (error) {
      // If it is gone, the turn has saved before it threw, and a retry would repeat what it saved.
      const isStillDue = this.#reminders.get(name) === reminder;
      if (isStillDue && this.#decidesNothing(error)) throw error;
      const retry = isStillDue ? sets.postponed(reminder, clock) : undefined;
      if (!retry) cell.kind.deadLetter(cell.key, method, args, 'failed');
      if (isStillDue) await this.transact(() => replaceBy(retry ?? sets.passed(reminder, clock)));
      if (!retry) await cell.handleError(error, `reminder ${name}`);
    }
  }

  /** Its key may have another instance by now, in a kind that was run again or in another process. */
  get #isGivenUp(): boolean {
    return this.cell.actor !== this.#actor;
  }

  /** Whether a turn's failure says nothing about the message or reminder that started it, which is then kept. */
  #decidesNothing(error: unknown): boolean {
    return this.#isGivenUp || hasCode(error, 'STORE_FAILED');
  }

  /** A change that a timer makes between turns gets a turn in which to be committed. */
  #changed(): void {
    if (this.#transaction?.open || !this.#actor) return;
    const { kind, key } = this.cell;
    this.#commitInOwnTurn().catch((error) => kind.reportError(key, error, 'a commit outside a turn'));
  }

  #commitInOwnTurn(): Promise<unknown> {
    return new Promise((resolve) => {
      // A deactivation that came first has committed the change.
      const commit = async (): Promise<unknown> => this.cell.stored === this && this.transact(ignore);
      const step = new Step('save', () => {
        const committed = commit();
        resolve(committed);
        return committed.catch(ignore);
      });
      // Ahead of the calls that wait, since an erasure would take their changes with it.
      this.cell.enqueue(step, true);
    });
  }

  /** For a timer that an earlier turn has set. The present turn is half done, and might be waiting for that timer. */
  #commitAfterTurn(): Promise<unknown> {
    const { kind, key } = this.cell;
    return new Promise((resolve, reject) => {
      const deadline = kind.runtime.deadlines.after(REQUEST_TIMEOUT_MS, () => {
        const problem = `save() was called outside the turn in progress, and has waited ${REQUEST_TIMEOUT_MS} ms for its end`;
        reject(new AgentError('TIMEOUT', `Actor ${describeActor(kind.name, key)}: ${problem}`));
      });
      this.#commitInOwnTurn()
        .finally(() => deadline.cancel())
        .then(resolve, reject);
    });
  }

  #complete(transaction: Transaction, result: unknown): unknown {
    transaction.open = false;
    let committing: Promise<void> | undefined;
    try {
      committing = this.#commit(transaction);
    } catch (error) {
      return this.#abort(transaction, error);
    }
    if (!committing) return result;
    return committing.then(
      () => result,
      (error) => this.#abort(transaction, error),
    );
  }

  #abort(transaction: Transaction, error: unknown): unknown {
    transaction.open = false;
    // A `save` that nobody awaited decides what there is to go back to.
    if (this.#committing) return this.#committing.catch(ignore).then(() => this.#abort(transaction, error));
    const stateHasChanged = this.#stateHasChanged();
    if (stateHasChanged || this.#reminders !== this.#savedReminders || this.#erasure === 'wanted') this.#rollbacks++;
    this.#reminders = this.#savedReminders;
    if (this.#erasure === 'wanted') this.#erasure = undefined;
    if (stateHasChanged) this.#actor!.state = this.parts.values.decode(this.#savedState);
    throw error;
  }

  /** State that is as it was keeps its objects, to which other fields may point. */
  #stateHasChanged(): boolean {
    try {
      return this.#encodeState() !== this.#savedState;
    } catch {
      return true;
    }
  }

  #encodeState(): string {
    const [{ values }, { state }] = [this.parts, this.#actor!];
    if (this.#fingerprint !== undefined && this.#fingerprint === values.fingerprint(state)) return this.#savedState;
    try {
      const text = values.encode(state, 'state');
      this.#fingerprint = text === this.#savedState ? values.fingerprint(state) : undefined;
      return text;
    } catch (error) {
      if (!(error instanceof AgentError)) throw error;
      throw this.#cannotStore(error.code, error.message, { cause: error.cause });
    }
  }

  #cannotStore(code: ErrorCode, problem: string, options?: { cause?: unknown }): AgentError {
    const actor = describeActor(this.cell.kind.name, this.cell.key);
    return new AgentError(code, `Actor ${actor} cannot be stored: ${problem}`, options);
  }

  /** Returns nothing if there is nothing to write. */
  #commit(transaction: Transaction): Promise<void> | undefined {
    if (this.#committing) return this.#committing.catch(ignore).then(() => this.#commit(transaction));
    for (const { heeded, error } of transaction.refusals ?? []) if (!heeded) throw error;
    const state = this.#erasure ? this.#savedState : this.#encodeState();
    const reminders = this.#erasure ? sets.NO_REMINDERS : this.#reminders;
    const changed = state !== this.#savedState || reminders !== this.#savedReminders || this.#migrated;
    // What an erased actor does in `onDeactivate` must not bring its record back.
    const record =
      this.#erasure === 'wanted' ? null : changed && !this.#erasure ? this.#recordOf(state, reminders) : undefined;
    if (record === undefined && transaction.sent.length === 0 && transaction.consumed === undefined) return undefined;
    if (this.#isGivenUp) throw this.#cannotStore('STORE_FAILED', 'its kind has shut down, or its key has moved');
    return (this.#committing = this.#write(transaction, record, state, reminders));
  }

  #recordOf(state: string, reminders: sets.ReminderSet): ActorRecord {
    const { version, values } = this.parts;
    const [first, text] = [sets.earliest(reminders), sets.remindersAsText(reminders)];
    if (text !== undefined && text.length > values.maxBytes) {
      throw this.#cannotStore('TOO_LARGE', 'its reminders pass store.maxStateBytes');
    }
    return { version, state, reminders: text, wakeAt: first && sets.dueOf(first) };
  }

  /** Rejects if the record is no longer the one that this instance knows. */
  async #confirm(): Promise<void> {
    try {
      await this.#store(undefined, [], undefined);
    } catch (error) {
      this.#failed(error);
    }
  }

  #store(record: Commit['record'], sent: Message[], consumed: string | undefined): Promise<CommitResult> {
    const { kind, key } = this.cell;
    return this.parts.store.commit({ kind: kind.name, key, revision: this.#revision, record, sent, consumed });
  }

  /** Nobody can say what the store has after a failed write, so the next instance reads it. */
  #failed(error: unknown): never {
    this.cell.leave('deactivate');
    throw error;
  }

  async #write(
    transaction: Transaction,
    record: ActorRecord | null | undefined,
    state: string,
    reminders: sets.ReminderSet,
  ): Promise<void> {
    const { cell, parts } = this;
    const { wakeAt } = this;
    const sent = transaction.sent.slice();
    this.#writes++;
    let result: CommitResult;
    try {
      result = await this.#store(record, sent, transaction.consumed);
    } catch (error) {
      this.#failed(error);
    } finally {
      this.#committing = undefined;
    }
    if (result === 'duplicate') throw DUPLICATE;
    transaction.sent.splice(0, sent.length);
    transaction.consumed = undefined;
    this.#revision = result.revision;
    if (state !== this.#savedState) this.#fingerprint = undefined;
    this.#savedState = state;
    this.#savedReminders = reminders;
    this.#migrated = false;
    if (record === null) {
      this.#erasure = 'done';
      cell.leave('deactivate');
    }
    if (this.wakeAt !== wakeAt) parts.wakeAtChanged(cell.key, this.wakeAt);
    const from = { kind: cell.kind.name, key: cell.key };
    sent.forEach((message, index) => parts.sender.add({ ...message, from, id: result.ids[index] }, false));
  }
}
