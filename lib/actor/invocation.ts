// What an actor's queue holds.
import type { DeadLetterReason } from '../messaging/protocol.js';
import type { WaitingTurn } from '../proxy/actor-kind.js';
import type { Turn } from '../turns/turn.js';
import type { Cell } from './cell.js';

/** Something that takes one turn of an actor: a call, a reminder, or a step of a stream. */
export abstract class Invocation {
  next: Invocation | undefined = undefined;
  /** The size of its arguments. */
  bytes = 0;
  /** The caller's trace context. */
  context: unknown = undefined;
  /** Numbers the turn once it has made a call that it may wait for; 0 before. */
  turn = 0;
  /** Set if it found no instance: how far the constructor and `onActivate` have got. */
  activation: 'running' | 'done' | undefined = undefined;

  constructor(readonly method: string) {}

  /** Names its turn. */
  get label(): string {
    return this.method;
  }

  /** Whether it runs a method, for which the actor must be active. */
  get isCall(): boolean {
    return true;
  }

  /** Asked when its turn has come, and again after an activation: whether it is no longer wanted. */
  skips(_cell: Cell): boolean {
    return false;
  }

  /** Never throws, and what it returns never rejects. */
  abstract run(cell: Cell): Turn;

  /** It will not run. An awaited call fails with `error`, and any other is a dead letter for `reason`. */
  abstract refuse(cell: Pick<Cell, 'kind' | 'key'>, error: unknown, reason: DeadLetterReason): void;

  /** Who waits for it: an actor of this thread, or the chain of turns that came with the call. */
  waiter(): Cell | WaitingTurn[] | undefined {
    return undefined;
  }

  /** Its turn is over, or it has been skipped. */
  ended(): void {}
}

/** A turn that is not a call: a step of a stream, or one that only lets the actor leave. */
export class Step extends Invocation {
  constructor(
    method: string,
    private readonly step?: () => Turn,
  ) {
    super(method);
  }

  override get isCall(): boolean {
    return false;
  }

  run(): Turn {
    return this.step?.();
  }

  refuse(): void {}
}
