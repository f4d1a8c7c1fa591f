// Finds a call that comes back to an actor which is waiting for it, however many actors and threads lie between.
import { AgentError } from '../base/errors.js';
import { describeActor, type WaitingTurn } from '../proxy/actor-kind.js';
import type { Cell } from './cell.js';

/** A chain is followed this far back, since it travels with each call. A longer cycle ends in a timeout. */
const LONGEST_CHAIN = 1024;
/** An error names at most this many actors from each end of the cycle. */
const NAMED = 8;

/** Starts at random, so that a restarted thread does not use the numbers of its predecessor. */
let lastTurn = Math.floor(Math.random() * 2 ** 30);

/** Notes that the actor's present turn makes a call that it may wait for. */
export function markWaiting({ current }: Cell): void {
  if (current && current.turn === 0) current.turn = lastTurn = (lastTurn % 2 ** 30) + 1;
}

/** The turns that wait for a call which `caller` makes now, outermost first. */
export function chainOf(caller: Cell): WaitingTurn[] {
  const chain: WaitingTurn[] = [];
  let waiter: Cell | WaitingTurn[] | undefined = caller;
  while (waiter && !Array.isArray(waiter) && waiter.current && chain.length < LONGEST_CHAIN) {
    chain.push({ kind: waiter.kind.name, key: waiter.key, turn: waiter.current.turn });
    waiter = waiter.current.waiter();
  }
  chain.reverse();
  return Array.isArray(waiter) ? [...waiter, ...chain].slice(-LONGEST_CHAIN) : chain;
}

/** Whether the actor could be in a chain at all. Few are, so most calls need no chain to be built. */
export function mayBeWaiting({ current }: Cell): boolean {
  return current !== undefined && current.turn !== 0;
}

export function refuseCycle(target: Cell, method: string, chain: WaitingTurn[]): void {
  const { turn } = target.current!;
  const start = chain.findIndex(
    (each) => each.turn === turn && each.key === target.key && each.kind === target.kind.name,
  );
  if (start < 0) return;
  const names = [...chain.slice(start), chain[start]].map(({ kind, key }) => describeActor(kind, key));
  if (names.length > 2 * NAMED) names.splice(NAMED, names.length - 2 * NAMED, '…');
  throw new AgentError(
    'DEADLOCK',
    `${method}() would wait for a turn that waits for it: ${names.join(' → ')}. ` +
      'Make one of these calls oneway, or call an own method directly',
  );
}
