// What durable actors need of a store. State, reminders and arguments are text that the store does not look into.
// Whatever a store cannot do rejects with `STORE_FAILED`. A commit that fails has happened wholly or not at all.

export interface ActorId {
  kind: string;
  key: string;
}

export interface ActorRecord {
  /** The `static version` of the class that wrote the state. */
  version: number;
  state: string;
  reminders: string | undefined;
  /** When its earliest reminder is due, in epoch milliseconds. */
  wakeAt: number | undefined;
}

export interface StoredActor extends ActorRecord {
  /** Above 0, and different after each write. */
  revision: number;
}

/** A oneway call that a turn has committed. */
export interface Message {
  to: ActorId;
  method: string;
  args: string;
}

/** A message that has not been consumed yet. Its id is never used again in that store. */
export interface PendingMessage extends Message {
  id: string;
  from: ActorId;
}

/** All of a commit happens, or none of it. */
export interface Commit extends ActorId {
  /** That of the record which the turn began with; 0 for none. If the store has another, the commit fails. */
  revision: number;
  /** `null` deletes the record, and `undefined` leaves it as it is. Neither touches the actor's pending messages. */
  record: ActorRecord | null | undefined;
  sent: Message[];
  /** The id of the message that the turn handled. */
  consumed: string | undefined;
}

export type CommitResult =
  /** `revision` is 0 if there is no record now. `ids` are those of `sent`, in order. */
  | { revision: number; ids: string[] }
  /** `consumed` was no longer pending, so nothing was written. */
  | 'duplicate';

export interface WakeUp {
  key: string;
  wakeAt: number;
}

/** Without its key, it passes all wake-ups of its time. */
export type WakeUpCursor = Pick<WakeUp, 'wakeAt'> & Partial<WakeUp>;

export function isAfter({ wakeAt, key }: WakeUp, after: WakeUpCursor | undefined): boolean {
  return !after || wakeAt > after.wakeAt || (wakeAt === after.wakeAt && after.key !== undefined && key > after.key);
}

export interface Store {
  /** Never gives what is not yet durable. A record that is damaged rejects, and stays as it is. */
  load(actor: ActorId): Promise<StoredActor | undefined>;
  /** Resolves once it is durable. */
  commit(commit: Commit): Promise<CommitResult>;
  isPending(id: string): Promise<boolean>;
  /** Consumes a message without a turn. Harmless if it is gone. */
  acknowledge(id: string): Promise<void>;
  /** The messages that actors of this kind have sent, in the order of their commits, from the one after id `after`. */
  pending(kind: string, after: string | undefined, limit: number): Promise<PendingMessage[]>;
  /** In order of time and then of key, from the one after `after`. */
  wakeUps(kind: string, after: WakeUpCursor | undefined, limit: number): Promise<WakeUp[]>;
  /** In an order that is always the same, from the one after `after`. */
  keys(kind: string, prefix: string, after: string | undefined, limit: number): Promise<string[]>;
}

/**
 * A store that several processes write, each for the actors that it owns: `pending` and `wakeUps` give only those. A
 * message stays with its sender until `acknowledge`, also once it has been consumed.
 */
export interface SharedStore extends Store {
  /** The messages that the actor had when it was last loaded, in order. */
  sentBy(actor: ActorId): Promise<PendingMessage[]>;
}

/** A store that can be copied into another. */
export interface FileStore extends Store {
  /** Those that have records or pending messages. */
  kinds(): Promise<string[]>;
}
