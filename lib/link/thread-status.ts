// A block of shared memory for each thread, through which others can see what it is doing, and unpark it, even while it
// is stuck.
import { TurnTimes } from './turn-times.js';

// 32-bit words.
/** 1 while parked. Set by the thread, cleared by it or a peer. Peers read it at each send, so it has a cache line. */
const PARKED = 0;
/** How many notices have been posted to the thread. Written by the name server. */
const NOTICES = 16;
/** The weight of log records and other output on their way. The thread adds, and the name server subtracts. */
const UNREAD_OUTPUT = 17;

// Written only by the thread itself: three more words, six doubles, two texts and the times of its turns.
const ACTIVITY_LENGTH = 18;
const PHASE = 19;
const STORE_FAILURE_LENGTH = 20;
const TURNS = 16;
const JOBS = 17;
const OLDEST_TURN = 18;
const HEAP_USED = 19;
const STORE_FAILED_AT = 20;
const STORE_COMMITTED_AT = 21;
const ACTIVITY_BYTE = 176;
const STORE_FAILURE_BYTE = 528;
const TURN_TIMES_BYTE = 1024;
const BYTES = TURN_TIMES_BYTE + TurnTimes.LENGTH * 8;

/** With this much output unread by the name server, a thread blocks, as it would for a slow terminal. */
const MOST_UNREAD_OUTPUT = 10_000;

/** How far an agent has got with stopping. From `stopping` on it refuses calls, and in `onStop` its turns are over. */
const PHASES = ['running', 'stopping', 'onStop'] as const;
export type Phase = (typeof PHASES)[number];

export class ThreadStatus {
  readonly memory: SharedArrayBuffer;
  /** Of all the agent's threads: the name server carries them over to the next one's status. */
  readonly turnTimes: TurnTimes;
  readonly #words: Int32Array;
  readonly #numbers: Float64Array;
  readonly #activity: Buffer;
  #lastActivity = '';
  #lastActivityLength = 0;

  static allocate(): SharedArrayBuffer {
    const memory = new SharedArrayBuffer(BYTES);
    // Just short of wrapping, so that a fault in that shows at once.
    new Int32Array(memory)[NOTICES] = 2 ** 31 - 5;
    return memory;
  }

  constructor(memory = ThreadStatus.allocate()) {
    this.memory = memory;
    this.#words = new Int32Array(memory);
    this.#numbers = new Float64Array(memory);
    this.#activity = Buffer.from(memory, ACTIVITY_BYTE, STORE_FAILURE_BYTE - ACTIVITY_BYTE);
    this.turnTimes = new TurnTimes(new Float64Array(memory, TURN_TIMES_BYTE));
  }

  /**
   * Blocks this thread until `unpark` or for `ms`. `ready` is checked after the flag is set, so no wake-up is missed.
   */
  park(ms: number, ready: () => boolean): void {
    Atomics.store(this.#words, PARKED, 1);
    if (!ready()) Atomics.wait(this.#words, PARKED, 1, ms);
    Atomics.store(this.#words, PARKED, 0);
  }

  /** Blocks this thread for `ms`. `unpark` does not end it. */
  pause(ms: number): void {
    Atomics.wait(this.#words, PARKED, 0, ms);
  }

  unpark(): void {
    if (Atomics.load(this.#words, PARKED) === 1 && Atomics.exchange(this.#words, PARKED, 0) === 1) {
      Atomics.notify(this.#words, PARKED);
    }
  }

  get notices(): number {
    return Atomics.load(this.#words, NOTICES);
  }

  countNotice(): void {
    Atomics.add(this.#words, NOTICES, 1);
  }

  outputPosted(weight: number): void {
    let unread = Atomics.add(this.#words, UNREAD_OUTPUT, weight);
    for (; unread >= MOST_UNREAD_OUTPUT; unread = Atomics.load(this.#words, UNREAD_OUTPUT)) {
      Atomics.wait(this.#words, UNREAD_OUTPUT, unread, 5);
    }
  }

  outputRead(weight: number): void {
    Atomics.sub(this.#words, UNREAD_OUTPUT, weight);
  }

  get phase(): Phase {
    return PHASES[Atomics.load(this.#words, PHASE)];
  }

  set phase(phase: Phase) {
    Atomics.store(this.#words, PHASE, PHASES.indexOf(phase));
  }

  get turns(): number {
    return this.#numbers[TURNS];
  }

  countTurn(): void {
    this.#numbers[TURNS]++;
  }

  /** Timer runs and other jobs that wait for a turn. */
  get jobs(): number {
    return this.#numbers[JOBS];
  }

  set jobs(count: number) {
    this.#numbers[JOBS] = count;
  }

  /** When the oldest turn in progress began, on the real monotonic clock; 0 for none. */
  get oldestTurn(): number {
    return this.#numbers[OLDEST_TURN];
  }

  set oldestTurn(time: number) {
    this.#numbers[OLDEST_TURN] = time;
  }

  /** In bytes, as last sampled. */
  get heapUsed(): number {
    return this.#numbers[HEAP_USED];
  }

  set heapUsed(bytes: number) {
    this.#numbers[HEAP_USED] = bytes;
  }

  /** When the store last took one of the thread's commits, on the real monotonic clock; 0 for never. */
  get storeCommittedAt(): number {
    return this.#numbers[STORE_COMMITTED_AT];
  }

  set storeCommittedAt(time: number) {
    this.#numbers[STORE_COMMITTED_AT] = time;
  }

  /** When one of its requests to the store last failed, and why. */
  get storeFailedAt(): number {
    return this.#numbers[STORE_FAILED_AT];
  }

  get storeFailure(): string {
    return Buffer.from(this.memory, STORE_FAILURE_BYTE, this.#words[STORE_FAILURE_LENGTH]).toString();
  }

  storeFailed(time: number, reason: string): void {
    const room = Buffer.from(this.memory, STORE_FAILURE_BYTE, TURN_TIMES_BYTE - STORE_FAILURE_BYTE);
    this.#words[STORE_FAILURE_LENGTH] = room.write(reason);
    this.#numbers[STORE_FAILED_AT] = time;
  }

  /** The job or hook in progress. Messages in progress are in the `InFlightStore`. */
  get activity(): string {
    return this.#activity.toString('utf8', 0, this.#words[ACTIVITY_LENGTH]);
  }

  set activity(label: string) {
    if (label !== '' && label !== this.#lastActivity) {
      this.#lastActivity = label;
      this.#lastActivityLength = this.#activity.write(label);
    }
    this.#words[ACTIVITY_LENGTH] = label === '' ? 0 : this.#lastActivityLength;
  }
}
