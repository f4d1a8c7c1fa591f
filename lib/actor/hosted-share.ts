// The partitions of a kind that one thread owns in a cluster: whether it may take a call, and how it gives them up.
import { AgentError, quote } from '../base/errors.js';
import { pollUntil } from '../messaging/idle.js';
import type { ActorKind } from '../proxy/actor-kind.js';
import { CLOSED, DRAINING, OPEN, Share } from '../proxy/partitions.js';
import type { Cell } from './cell.js';
import type { HostedKind } from './hosted-kind.js';

export class HostedShare extends Share {
  /** The actors whose partition is not open, with that partition. Each leaves when no call waits for it. */
  readonly moving = new Map<Cell, number>();
  /** Absent until all threads know the kind. No partition is open before that. */
  placement: ActorKind | undefined;

  constructor(
    private readonly kind: HostedKind,
    memory: SharedArrayBuffer,
  ) {
    super(memory);
  }

  /** Whether the actor belongs in this thread just now. */
  ownsKey(key: string, evenDraining: boolean): boolean {
    const partition = this.placement?.partitionOf(key);
    return partition !== undefined && this.#isInThread(partition) && this.owns(partition, evenDraining);
  }

  /** Call for each new cell, since a draining partition still takes some calls. */
  noteCell(cell: Cell): void {
    const partition = this.placement!.partitionOf(cell.key);
    if (Atomics.load(this.states, partition) !== OPEN) this.moving.set(cell, partition);
  }

  /**
   * Has the actors of partitions that are not open leave, and after at most `ms` closes those that are empty. An actor
   * whose partition is closed already may have an instance elsewhere, so it is dropped without a last turn.
   */
  async release(ms: number): Promise<void> {
    const { kind, moving, placement, states } = this;
    if (!placement) return;
    const is = (partition: number, state: number): boolean => Atomics.load(states, partition) === state;
    // Taken first: the host may start to drain more meanwhile, whose actors this pass would not see.
    const draining = [...states.keys()].filter((partition) => this.#isInThread(partition) && is(partition, DRAINING));
    moving.clear();
    for (const cell of kind.cells.values()) this.noteCell(cell);
    const lost = new AgentError('STOPPED', `Actors ${quote(kind.name)}: this process no longer owns that key`);
    for (const [cell, partition] of moving) {
      if (is(partition, CLOSED)) kind.abandon(cell, lost);
      else if (cell.idle) cell.leave('deactivate');
    }
    await pollUntil(() => moving.size === 0, ms);
    const busy = new Set(moving.values());
    for (const partition of draining)
      if (!busy.has(partition)) Atomics.compareExchange(states, partition, DRAINING, CLOSED);
    const dropped = kind.reminders.cancelWhere((key) => is(placement.partitionOf(key), CLOSED));
    if (dropped === 0) return;
    kind.thread.warn(`The kind ${quote(kind.name)} is not durable, so ${dropped} reminders ended as their keys moved`);
  }

  #isInThread(partition: number): boolean {
    const { targets } = this.placement!;
    return targets[partition % targets.length] === undefined;
  }
}
