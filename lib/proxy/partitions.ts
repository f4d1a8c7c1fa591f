// In a cluster the keys of a kind hash to partitions, each of which one process owns. This has what threads know of
// that: the owners, and in shared memory which partitions are their own process's.
import { now } from '../time/clock.js';

/** Part of the protocol between processes, as is the hash. */
export const PARTITIONS = 1024;

/** A name server that runs the kind. */
export interface KindMember {
  server: string;
  /** The ids of its actor threads. A partition belongs to the one at its number, modulo their count. */
  threads: string[];
  methods: string[];
  /** It is shutting down, and takes no partitions while another member stays. */
  leaving: boolean;
}

export interface Assignment {
  durable: boolean;
  /** Whether the kind has a `placeBy`, which only its members can run. */
  placed: boolean;
  members: KindMember[];
  /** For each partition, its owner's index in `members`. Empty if there are none. */
  owners: number[];
}

export interface KindLocation {
  /** Absent if the kind has never run. */
  assignment: Assignment | undefined;
  leaseMs: number;
}

/** Not this process's, or drained and about to be handed over. */
export const CLOSED = 0;
export const OPEN = 1;
/** Its actors finish their calls and leave. */
export const DRAINING = 2;

/** The host writes all of it, except that a partition's thread moves it from DRAINING to CLOSED. */
export class Share {
  readonly states: Int32Array;
  /** When the process's lease may run out. Threads compare for themselves, since after a pause they may run first. */
  readonly #heldUntil: Float64Array;
  readonly #gains: Int32Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(12 + 4 * PARTITIONS);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#heldUntil = new Float64Array(memory, 0, 1);
    this.#gains = new Int32Array(memory, 8, 1);
    this.states = new Int32Array(memory, 12, PARTITIONS);
  }

  /** Changes when the threads should look in the store for reminders and messages that are now theirs. */
  get gains(): number {
    return Atomics.load(this.#gains, 0);
  }

  countGain(): void {
    Atomics.add(this.#gains, 0, 1);
  }

  holdUntil(time: number): void {
    this.#heldUntil[0] = time;
  }

  /** Without `evenDraining`, only if it also takes new calls. */
  owns(partition: number, evenDraining: boolean): boolean {
    const state = Atomics.load(this.states, partition);
    return (state === OPEN || (evenDraining && state === DRAINING)) && now() < this.#heldUntil[0];
  }
}
