// The model of what exists at each moment. Every agent, pool, endpoint and subscription has a counter in shared memory,
// which is moved before and after each change to it. If a counter is the same before and after a send, that thing was
// certainly there, or certainly not, throughout.

/** A counter goes through these, modulo 4. */
export const [OUT, JOINING, IN, LEAVING] = [0, 1, 2, 3];
/** In this order, `Math.min` is "and" and `Math.max` is "or". */
export const [NO, MAYBE, YES] = [0, 1, 2];

/** It counts the moves of all the others. */
const MOVES = 0;
export const FIRST_COUNTER = 1;

export class Presence {
  #counters;
  #snapshot;

  constructor(counters) {
    this.#counters = counters;
  }

  /** Advances each of these counters to its next value with that state. */
  moveTo(state, ...ids) {
    for (const id of ids) {
      const value = this.#counters[id];
      Atomics.store(this.#counters, id, value + ((state - value - 1) & 3) + 1);
    }
    Atomics.add(this.#counters, MOVES, 1);
  }

  /** A copy of all counters, which never changes. */
  snapshot() {
    const moves = Atomics.load(this.#counters, MOVES);
    if (moves === this.#snapshot?.[MOVES]) return this.#snapshot;
    this.#snapshot = [...this.#counters];
    this.#snapshot[MOVES] = moves;
    return this.#snapshot;
  }

  /** Runs `change` with the counters in between, and then moves them to `state`, which is IN or OUT. */
  async change(state, ids, change) {
    this.moveTo(state === IN ? JOINING : LEAVING, ...ids);
    await change();
    this.moveTo(state, ...ids);
  }
}

export const stateOf = (id, snapshot) => snapshot[id] & 3;

/** Whether it was there all the time from one snapshot to the other. */
export function wasThere(id, before, after = before) {
  if (before[id] !== after[id] || before[id] & 1) return MAYBE;
  return stateOf(id, before) === IN ? YES : NO;
}

export function allWereThere(ids, before, after = before) {
  let answer = YES;
  for (const id of ids) answer = Math.min(answer, wasThere(id, before, after));
  return answer;
}

/** How many times these have begun to join, together. */
export function joinsOf(ids, snapshot) {
  let joins = 0;
  for (const id of ids) joins += (snapshot[id] + 3) >> 2;
  return joins;
}
